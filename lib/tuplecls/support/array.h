/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_ARRAY_H
#define TUPLECLS_SUPPORT_ARRAY_H 1

#include "util.h"

/* Evaluates to a new last element of ARRAY, which has N elements and room for
 * ALLOCATED.  Evaluates its arguments more than once. */
#define TCLS_APPEND(ARRAY, N, ALLOCATED)                                  \
    (*((ARRAY) = tcls_array_grow(ARRAY, N, &(ALLOCATED), sizeof *(ARRAY)), \
       &(ARRAY)[(N)++]))

static inline void *
tcls_array_grow(void *array, size_t n, size_t *allocated, size_t size)
{
    return n < *allocated ? array : x2nrealloc(array, allocated, size);
}

#endif /* tuplecls/support/array.h */
