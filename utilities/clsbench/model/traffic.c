/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/traffic.h"

#include <math.h>

#include "packets.h"
#include "random.h"
#include "utilities/clsbench/model/rule-set.h"
#include "utilities/clsbench/model/trace.h"

static ovs_be16
random_port(struct port_range range)
{
    return htons(range.min + random_range(range.max - range.min + 1));
}

/* Gives the bits of 'flow' that 'match' examines the values that it wants. */
static void
impose_match(struct flow *flow, const struct minimatch *match)
{
    const uint64_t *value = miniflow_get_values(match->flow);
    const uint64_t *mask = miniflow_get_values(&match->mask->masks);
    size_t idx;

    FLOWMAP_FOR_EACH_INDEX (idx, match->flow->map) {
        uint64_t *word = flow_u64_lvalue(flow, idx);

        *word = (*word & ~*mask++) | *value++;
    }
}

/* Fills in the headers that the Ethertype and protocol of 'flow' call for. */
static void
randomize_headers(struct flow *flow, const struct rule_attrs *attrs)
{
    if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        random_bytes(&flow->ipv6_src, sizeof flow->ipv6_src);
        random_bytes(&flow->ipv6_dst, sizeof flow->ipv6_dst);
    } else if (flow->dl_type == htons(ETH_TYPE_IP) || is_arp(flow)) {
        flow->nw_src = htonl(random_uint32());
        flow->nw_dst = htonl(random_uint32());
    }

    if (!is_ip_any(flow)) {
        flow->nw_proto = is_arp(flow) ? ARP_OP_REQUEST : 0;
        flow->nw_ttl = 0;
    } else if (flow->nw_proto == IPPROTO_TCP) {
        flow->tcp_flags = htons(TCP_ACK);
    }
    flow->tp_src = random_port(attrs->src_ports);
    flow->tp_dst = random_port(attrs->dst_ports);
    trace_trim_ports(flow);
}

/* Adds what a real packet cannot lack if it has the other fields in 'flow'. */
static void
add_implied_fields(struct flow *flow)
{
    for (size_t i = 0; i < FLOW_MAX_VLAN_HEADERS; i++) {
        if (flow->vlans[i].tci && !flow->vlans[i].tpid) {
            flow->vlans[i].tci |= htons(VLAN_CFI);
            flow->vlans[i].tpid = htons(ETH_TYPE_VLAN);
        }
    }
    if (!is_all_zeros(&flow->tunnel, sizeof flow->tunnel)
        && !flow_tnl_dst_is_set(&flow->tunnel)) {
        flow->tunnel.ip_dst = htonl(0xc0000201);    /* 192.0.2.1. */
    }
}

/* A traffic_source that picks a rule, then a point in that rule. */
void
traffic_inside_rule(const struct rule_set *set, struct flow *flow)
{
    const struct bench_rule *rule = set->rules[random_range(set->n)];

    flow->nw_proto = random_range(2) ? IPPROTO_TCP : IPPROTO_UDP;
    impose_match(flow, &rule->match);
    randomize_headers(flow, &rule->attrs);
    impose_match(flow, &rule->match);
    add_implied_fields(flow);
    flow->conj_id = 0;
}

/* Returns a number below 'n', k with a probability close to 1 / (k + 1), up to
 * a constant, by inverting the integral of 1 / x from 1/2. */
static size_t
random_zipf(size_t n)
{
    double uniform = random_uint32() / (UINT32_MAX + 1.0);

    return (pow(2.0 * n + 1, uniform) - 1) / 2;
}

/* Fills the empty 'trace' with 'n_packets', at most TRACE_MAX_PACKETS, from
 * 'source'.  They arrive on 'in_port' unless a rule wants another port. */
void
traffic_draw(const struct rule_set *set, traffic_source *source,
             enum traffic_shape shape, size_t n_packets, ofp_port_t in_port,
             struct trace *trace)
{
    struct trace headers = TRACE_INITIALIZER;
    struct flow flow;

    for (size_t i = 0; i < n_packets; i++) {
        trace_init_flow(&flow, in_port);
        source(set, &flow);
        ovs_assert(!trace_add(&headers, &flow));
    }
    if (shape == TRAFFIC_UNIFORM) {
        *trace = headers;
        return;
    }

    for (size_t i = 0; i < n_packets; i++) {
        miniflow_expand(trace_at(&headers, random_zipf(n_packets)), &flow);
        ovs_assert(!trace_add(trace, &flow));
    }
    trace_destroy(&headers);
}
