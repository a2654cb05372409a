/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DATAPATH_PREFETCH_H
#define DATAPATH_PREFETCH_H 1

#include "compiler.h"
#include "util.h"

/* Fetches 'size' bytes, at least one.  This must be inlined into a function
 * that has some effect, or GCC drops the call. */
static inline void ALWAYS_INLINE
prefetch_bytes(const void *start, size_t size)
{
    for (size_t i = 0; i < size; i += CACHE_LINE_SIZE) {
        OVS_PREFETCH((const char *) start + i);
    }
    OVS_PREFETCH((const char *) start + size - 1);
}

#endif /* datapath/prefetch.h */
