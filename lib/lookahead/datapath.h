/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_DATAPATH_H
#define LOOKAHEAD_DATAPATH_H 1

/* What looking ahead needs of the userspace datapath. */

#include "datapath/dpif-netdev-compat.h"

struct conntrack;

/* The datapath's functions of about the same names. */
struct lookahead_class {
    uint32_t (*get_rss_hash)(struct dp_packet *, const struct miniflow *);
    const struct cmap_node *(*smc_entry_get)(struct dp_netdev_pmd_thread *,
                                             uint32_t hash);
    void (*smc_insert)(struct dp_netdev_pmd_thread *,
                       const struct netdev_flow_key *, uint32_t ufid_hash);
    void (*emc_probabilistic_insert)(struct dp_netdev_pmd_thread *,
                                     const struct netdev_flow_key *,
                                     struct dp_netdev_flow *);
    struct dpcls *(*lookup_dpcls)(struct dp_netdev_pmd_thread *, odp_port_t);

    void (*flow_used)(struct dp_netdev_flow *, int n_packets, int n_bytes,
                      uint16_t tcp_flags, long long int now);
    void (*execute_actions)(struct dp_netdev_pmd_thread *,
                            struct dp_packet_batch *, bool should_steal,
                            const struct flow *, const struct nlattr *actions,
                            size_t actions_len);
    void (*recirculate)(struct dp_netdev_pmd_thread *,
                        struct dp_packet_batch *);

    /* Does tnl_pop() up to its recirculation.  Returns false, having done
     * nothing, if there is no such port. */
    bool (*pop_tunnel)(struct dp_netdev_pmd_thread *, struct dp_packet_batch *,
                       odp_port_t);

    uint32_t max_depth;         /* Of recirculation. */
};

struct lookahead_datapath {
    const struct lookahead_class *class;
    struct dp_netdev_pmd_thread *pmd;
    struct conntrack *conntrack;
    uint32_t *depth;            /* The thread's depth of recirculation. */
};

#endif /* lookahead/datapath.h */
