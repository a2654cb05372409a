/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_SEARCH_H
#define LIVE_DATAPATH_SEARCH_H 1

/* Searches a live table for a batch, and finds the flows' entries in the
 * thread's tally. */

#include "live/path.h"
#include "live/tally.h"

struct live_finds {
    struct live_entry *entries[TCLS_MAX_BATCH];     /* NULL for a miss. */
    uint32_t gone;              /* Those whose flow has just been freed. */
};

bool live_search_run(const struct live_search *,
                     const struct miniflow *const flows[], size_t n,
                     struct live_tally *, struct live_finds *);

#endif /* live/datapath/search.h */
