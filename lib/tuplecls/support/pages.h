/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_PAGES_H
#define TUPLECLS_SUPPORT_PAGES_H 1

/* Memory that lookups read at random. */

#include <stddef.h>

#define TCLS_HUGE_PAGE_SIZE (2 * 1024 * 1024)

void *tcls_alloc_pages(size_t size);
void tcls_free_pages(void *);

#endif /* tuplecls/support/pages.h */
