/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_ORDER_H
#define LIVE_DATAPATH_ORDER_H 1

/* Keeps the order within a connection.
 *
 * The datapath executes an upcall's packet at once, and the others megaflow by
 * megaflow, so a packet can overtake one of its connection that goes another
 * way.  Such a packet, and the rest of its connection, wait until the others
 * are done, and then go through the datapath again. */

#include "live/datapath/thread.h"

/* A packet and its megaflow, at the packet's place in the order of arrival. */
struct dp_packet_flow_map {
    struct dp_packet *packet;
    struct dp_netdev_flow *flow;
    uint16_t tcp_flags;
};

/* One pass of a batch through the datapath. */
struct live_round {
    /* The first packets, which have hit a cache and are sorted already. */
    const struct packet_batch_per_flow *batches;
    size_t n_batches;

    /* The places of the others. */
    struct dp_packet_flow_map *flow_map;
    size_t n_places;

    /* Those that are left for the next round. */
    struct dp_packet *waiting[TCLS_MAX_BATCH];
    size_t n_waiting;
};

uint32_t live_order_find_replies(struct netdev_flow_key *const keys[],
                                 uint32_t map);
uint64_t live_order_hold_back(struct live_thread *, struct live_round *,
                              uint64_t replies);

#endif /* live/datapath/order.h */
