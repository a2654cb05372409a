/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_LIVE_MEGAFLOWS_H
#define BRIDGE_LIVE_MEGAFLOWS_H 1

/* Makes, revalidates and checks live megaflows.  Thread-safe. */

#include "bridge/state/datapath-state.h"
#include "live/megaflow.h"

struct ofproto_dpif;
struct recirc_id_node;
struct xlate_cache;
struct xlate_out;

extern const struct live_ofproto_class live_ofproto_class;

bool live_allows(const struct ofproto_dpif *, const struct flow *);
struct footprint *live_retranslate(struct datapath_state *,
                                   const struct live_megaflow *,
                                   const struct ofpbuf *actions,
                                   struct xlate_cache *);

/* What a live megaflow's ukey is made of. */
struct live_ukey {
    const struct live_order *order;
    struct ofproto_dpif *ofproto;
    const struct recirc_id_node *recirc;        /* At its path's root. */
    uint64_t reval_seq;

    /* The ukey takes these over, whether it is installed or not. */
    struct xlate_out *xout;
    struct xlate_cache *xcache;
    struct live_megaflow *megaflow;
};

/* Defined beside the ukeys. */
struct udpif;
bool udpif_add_live_ukey(struct udpif *, const struct live_ukey *);
uint64_t udpif_get_reval_seq(struct udpif *);

#endif /* bridge/live/megaflows.h */
