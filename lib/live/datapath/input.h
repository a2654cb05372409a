/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_INPUT_H
#define LIVE_DATAPATH_INPUT_H 1

/* The userspace datapath's way into live tables, for packets that have missed
 * the ordinary megaflows. */

#include "live/datapath/order.h"
#include "live/datapath/walk.h"

/* The datapath's arrays, each with an element for each of 'packets'. */
struct live_input {
    struct dp_netdev_pmd_thread *pmd;
    struct live_round *round;
    struct dp_packet_batch *packets;
    struct netdev_flow_key **keys;
    struct dpcls_rule **rules;
    uint8_t *index_map;                 /* Places in 'round'. */
};

bool live_input(const struct live_input *);
void live_start_next_round(struct dp_netdev_pmd_thread *, struct live_round *,
                           bool is_recirculated, struct dp_packet_batch *);

/* A live lookup in two steps: finding the answers, and counting the packets
 * that take them.  Both must be within one live_hold(). */
uint32_t live_foresee(struct dp_netdev_pmd_thread *, odp_port_t in_port,
                      struct netdev_flow_key *const keys[], uint32_t map,
                      struct live_answer[]);
void live_count(struct dp_netdev_pmd_thread *, const struct live_answer *,
                size_t n_bytes);

#endif /* live/datapath/input.h */
