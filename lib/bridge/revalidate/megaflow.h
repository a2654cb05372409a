/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_REVALIDATE_MEGAFLOW_H
#define BRIDGE_REVALIDATE_MEGAFLOW_H 1

/* Decides when one megaflow is translated again, and does that.
 *
 * The caller must hold the mutex of the megaflow's ukey. */

#include "bridge/revalidate/masks.h"
#include "bridge/state/datapath-state.h"

struct dpif_flow_stats;
struct live_megaflow;

/* Part of a ukey. */
struct megaflow_state {
    struct watch_item item;
    struct live_megaflow *live;         /* NULL for an ordinary one. */
    uint64_t serial;                    /* The changes that it has seen. */
    long long int verify_at;

    /* Nonzero while it is translated only to show that nothing has changed,
     * up to that serial. */
    uint64_t verifying;
};

void megaflow_state_init(struct megaflow_state *, const struct xlate_out *);
void megaflow_state_set_live(struct megaflow_state *, struct live_megaflow *);
void megaflow_state_watch(struct datapath_state *, struct megaflow_state *,
                          const ovs_u128 *ufid, unsigned int pmd_id);
void megaflow_state_destroy(struct megaflow_state *);

bool megaflow_is_due(struct datapath_state *, struct megaflow_state *,
                     bool all_are_due);
void megaflow_translate(struct xlate_in *, struct xlate_out *,
                        struct megaflow_state *,
                        const struct stored_megaflow *);
bool megaflow_revalidate_live(struct datapath_state *, struct megaflow_state *,
                              const struct ofpbuf *actions, uint64_t reval_seq,
                              struct xlate_cache *, struct dpif_flow_stats *);

#endif /* bridge/revalidate/megaflow.h */
