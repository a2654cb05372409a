/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_SORT_H
#define TUPLECLS_SUPPORT_SORT_H 1

/* Sorts integers.  Builds spend most of their time on this, and qsort() takes
 * several times as long. */

#include <stddef.h>
#include <stdint.h>

void tcls_sort(uint64_t values[], size_t n);
size_t tcls_sort_unique(uint64_t values[], size_t n);
void tcls_sort_by_high_half(uint64_t values[], size_t n);

#endif /* tuplecls/support/sort.h */
