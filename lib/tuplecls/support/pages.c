/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/support/pages.h"

#include <sys/mman.h>

#include "util.h"

/* Returns 'size' bytes on a cache line's boundary, and in huge pages if they
 * fill some.  That saves a lookup its misses in the TLB. */
void *
tcls_alloc_pages(size_t size)
{
#ifdef MADV_HUGEPAGE
    if (size >= TCLS_HUGE_PAGE_SIZE) {
        void *p = xmalloc_size_align(size, TCLS_HUGE_PAGE_SIZE);

        madvise(p, ROUND_DOWN(size, TCLS_HUGE_PAGE_SIZE), MADV_HUGEPAGE);
        return p;
    }
#endif
    return xmalloc_size_align(size, CACHE_LINE_SIZE);
}

void
tcls_free_pages(void *p)
{
    free_size_align(p);
}
