/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_WALK_H
#define LIVE_DATAPATH_WALK_H 1

/* Takes a batch of packets from the root of their paths (see path.h) to their
 * final megaflows.  This changes no packet and makes no upcall, and counts a
 * packet on its flows only if it arrives.  So a packet that does not can still
 * be handled the ordinary way. */

#include "datapath/dpif-netdev-compat.h"
#include "live/path.h"
#include "live/tally.h"

struct dp_netdev_flow;
struct dp_packet;

/* A step along a path that the thread has taken lately. */
struct live_hop {
    uint32_t from, question;            /* Both 0 for a root. */
    uint64_t answer;
    ovs_version_t generation;
    odp_port_t in_port;
    uint32_t to;                        /* 0 in a free hop. */
    long long int touched;

    /* A megaflow for 'to', with a reference, or NULL.  It 'fits' if all
     * packets of batch number 'batch' match it. */
    struct dp_netdev_flow *flow;
    uint64_t batch;
    bool fits;
    bool may_replace;
};

#define LIVE_N_HOPS 1024

/* For one thread. */
struct live_walker {
    struct live_tally tally;
    size_t stripe;
    uint64_t n_batches;
    struct live_hop hops[LIVE_N_HOPS];
    struct netdev_flow_key marked[TCLS_MAX_BATCH];
};

/* Packets with one input port and one recirculation ID. */
struct live_batch {
    struct dpcls *cls;                  /* May be NULL. */
    odp_port_t in_port;
    long long int now;
    bool only_always;                   /* Keep out of LIVE_AUTO tables? */
    struct dp_packet *const *packets;
    struct netdev_flow_key *const *keys;

    /* From live_batch_start(): the bits that any packet has, and that all do.
     * 'all' is zero outside 'common'. */
    uint64_t number;
    struct flowmap common;
    uint64_t any[FLOW_U64S], all[FLOW_U64S];

    /* From live_walk(), for each packet. */
    uint32_t paths[TCLS_MAX_BATCH];     /* How far it came. */
    struct dp_netdev_flow *flows[TCLS_MAX_BATCH];
};

/* Bitmaps of the packets.  The others need an ordinary megaflow. */
struct live_result {
    uint32_t arrived;                   /* Has a final megaflow in 'flows'. */
    uint32_t stuck;                     /* Has no megaflow for its path. */
};

void live_walker_init(struct live_walker *);
void live_walker_destroy(struct live_walker *);
void live_batch_start(struct live_walker *, struct live_batch *, uint32_t map);
struct live_result live_walk(struct live_walker *, struct live_batch *,
                             uint32_t map);
void live_key_mark(struct netdev_flow_key *dst,
                   const struct netdev_flow_key *src, uint32_t path);

#endif /* live/datapath/walk.h */
