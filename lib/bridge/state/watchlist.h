/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_WATCHLIST_H
#define BRIDGE_STATE_WATCHLIST_H 1

/* All of a datapath's megaflows, arranged so that those which a change may
 * affect are quick to find.  Each takes 40 bytes in an array, and a scan looks
 * at a footprint only if its summary there overlaps a change.
 *
 * Thread-safe.  The caller serializes the calls for one item. */

#include "changes/footprint.h"

/* Tells the revalidators which ukey is meant. */
struct megaflow_id {
    ovs_u128 ufid;
    unsigned int pmd_id;
};

/* All-zero at first. */
struct watch_item {
    struct watch_shard *shard;          /* NULL unless it is on a list. */
    uint32_t index;
    unsigned int pmd_id;
    const ovs_u128 *ufid;

    struct footprint *footprint;        /* Owned.  NULL: not known yet. */
    atomic_ullong touched_at;           /* The last change that a scan saw. */
};

struct watch_scan {
    struct megaflow_id *ids;            /* Room for 'max_ids'. */
    size_t max_ids;

    size_t n_ids;
    size_t n_touched;                   /* May be more than 'n_ids'. */
    size_t n_examined;                  /* Footprints. */
    size_t n_megaflows;
};

struct watchlist *watchlist_create(void);
void watchlist_unref(struct watchlist *);

void watchlist_add(struct watchlist *, struct watch_item *,
                   const ovs_u128 *ufid, unsigned int pmd_id);
void watch_item_set_footprint(struct watch_item *, struct footprint *);
void watch_item_destroy(struct watch_item *);

bool watchlist_scan(struct watchlist *, const struct change *const[], size_t n,
                    struct watch_scan *);

#endif /* bridge/state/watchlist.h */
