/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_PASS_H
#define LOOKAHEAD_PASS_H 1

/* Finds the megaflows for one pass of packets that have been regathered, and
 * so may differ in their input port and recirculation ID.  There is no upcall,
 * and no hit is counted. */

#include "live/datapath/walk.h"
#include "lookahead/datapath.h"

struct lookahead_hit {
    struct dp_netdev_flow *flow;        /* NULL for a miss. */
    const struct live_answer *live;     /* NULL for an ordinary megaflow. */
    enum pmd_stat_type counter;         /* For the cache that had it. */
    uint16_t tcp_flags;
};

/* Scratch space. */
struct lookahead_keys {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE)
        struct netdev_flow_key keys[NETDEV_MAX_BURST];
};

void lookahead_pass(const struct lookahead_datapath *,
                    struct dp_packet *packets[], size_t n,
                    struct lookahead_keys *, struct lookahead_hit hits[],
                    struct live_answer answers[]);

#endif /* lookahead/pass.h */
