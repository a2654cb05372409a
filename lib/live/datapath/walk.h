/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_WALK_H
#define LIVE_DATAPATH_WALK_H 1

/* A "walk" takes a batch of packets from the roots of their paths (see path.h)
 * to their final megaflows.  It changes no packet, counts none and makes no
 * upcall, so any packet can still be handled in the ordinary way afterward. */

#include "live/datapath/thread.h"

/* How far a packet has come. */
struct live_answer {
    struct dp_netdev_flow *flow;        /* The last megaflow that it met. */
    uint32_t cost;                      /* Of its searches. */
    uint32_t tenant;                    /* A hash of the bits they read. */

    /* Its last step: the path before it, the question there and the answer.
     * At the root, the first two are 0 and the last is the recirculation
     * ID. */
    uint32_t from, question, answer;

    uint8_t n_steps;
    uint8_t purchase;                   /* For input.c. */
    struct live_entry *entries[LIVE_MAX_STEPS];     /* NULL for a miss. */
};

/* Bitmaps of the packets.  The others need an ordinary upcall. */
struct live_result {
    uint32_t arrived;                   /* 'flow' is final. */
    uint32_t stuck;                     /* Its path has no megaflow for it. */
};

struct live_result live_walk(struct dp_netdev_pmd_thread *, odp_port_t in_port,
                             struct netdev_flow_key *const keys[],
                             uint32_t map, struct live_answer[]);

#endif /* live/datapath/walk.h */
