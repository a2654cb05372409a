/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_INPUT_H
#define LIVE_DATAPATH_INPUT_H 1

/* The userspace datapath's way into live tables, for packets that have missed
 * the ordinary megaflows. */

#include "dpif.h"
#include "openvswitch/types.h"

struct dp_netdev_flow;
struct dp_netdev_pmd_thread;
struct dp_packet_batch;
struct dpcls;
struct dpcls_rule;
struct fat_rwlock;
struct live_thread;
struct match;
struct netdev_flow_key;

/* The datapath's functions of about the same names. */
struct live_datapath_class {
    struct dpcls *(*lookup_dpcls)(struct dp_netdev_pmd_thread *, odp_port_t);
    int (*upcall)(struct dp_netdev_pmd_thread *, struct dp_packet *,
                  struct flow *, struct flow_wildcards *, ovs_u128 *ufid,
                  enum dpif_upcall_type, const struct nlattr *userdata,
                  struct ofpbuf *actions, struct ofpbuf *put_actions);
    struct dp_netdev_flow *(*flow_add)(struct dp_netdev_pmd_thread *,
                                       struct match *, const ovs_u128 *ufid,
                                       const struct nlattr *actions,
                                       size_t actions_len,
                                       odp_port_t orig_in_port);
    int (*handle_packet_upcall)(struct dp_netdev_pmd_thread *,
                                struct dp_packet *,
                                const struct netdev_flow_key *,
                                struct ofpbuf *actions,
                                struct ofpbuf *put_actions);
};

/* A packet and its megaflow, at the packet's place in the order of arrival. */
struct dp_packet_flow_map {
    struct dp_packet *packet;
    struct dp_netdev_flow *flow;
    uint16_t tcp_flags;
};

/* In 'tcp_flags' above: the packet must not join a batch that its megaflow has
 * already, or it would overtake another of its connection. */
#define LIVE_NEW_BATCH 0x8000

/* The datapath's arrays, each with an element for each of 'packets'. */
struct live_input {
    const struct live_datapath_class *class;
    struct dp_netdev_pmd_thread *pmd;
    struct fat_rwlock *upcall_rwlock;
    struct dp_packet_batch *packets;
    struct netdev_flow_key **keys;
    struct dpcls_rule **rules;
    uint8_t *index_map;                 /* Places in 'flow_map'. */
    struct dp_packet_flow_map *flow_map;
};

bool live_goes_first(struct live_thread *, const struct dp_packet_batch *);
bool live_input(const struct live_input *, int *n_upcalls, int *n_lost);
void live_thread_destroy(struct live_thread *);

#endif /* live/datapath/input.h */
