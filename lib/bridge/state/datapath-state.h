/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_DATAPATH_STATE_H
#define BRIDGE_STATE_DATAPATH_STATE_H 1

/* What tuplecls keeps for a datapath, in its struct dpif_backer. */

#include "bridge/state/suspicion.h"
#include "bridge/state/watchlist.h"
#include "live/datapath.h"

struct dpif_backer;

/* The leading revalidator translates at most so many megaflows by itself.  A
 * round of all revalidators does the others. */
#define MAX_TOUCHED_MEGAFLOWS 1024

struct revalidation_counts {
    uint64_t n_changes;
    uint64_t n_megaflows;       /* That there were. */
    uint64_t n_examined;        /* Whose footprints were compared. */
    uint64_t n_translated;
};

struct datapath_state {
    struct dpif_backer *backer;
    struct live_datapath *live;
    struct suspicions suspicions;

    /* For the main thread. */
    size_t n_live_tables[LIVE_NEVER];   /* In each of the other modes. */
    size_t n_tss_bridges;               /* With that engine by name. */

    /* A megaflow whose 'reval_seq' is below this is replaced unless it has
     * just the mask that it would get now.  See masks_request_new(). */
    atomic_ullong remask_seq;
    atomic_ullong n_rounds;

    /* For selective revalidation.  Changes are named by their serials. */
    atomic_bool is_selective;
    struct watchlist *watchlist;
    atomic_ullong scanned;              /* The last change scanned for. */
    atomic_ullong anything_at;          /* The last that touched all. */
    atomic_ullong round_serial;         /* The last before the last round. */
    atomic_bool wants_round;
    struct ovs_rwlock modifying;        /* See rounds.h. */

    /* For the leading revalidator. */
    size_t n_touched, n_taken;
    struct megaflow_id touched[MAX_TOUCHED_MEGAFLOWS];

    struct ovs_mutex counts_mutex;
    struct revalidation_counts last, total;
    atomic_ullong n_verified;
};

#endif /* bridge/state/datapath-state.h */
