/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/ofproto/question.h"

#include "classifier.h"
#include "netlink.h"
#include "odp-netlink.h"
#include "openvswitch/ofpbuf.h"

/* Returns true if 'actions' have added or removed a header other than a VLAN.
 * A nested action that is still open has its contents at the top level, and
 * one that is closed has had no effect on this packet. */
static bool
changes_headers(const struct ofpbuf *actions)
{
    static const uint16_t types[] = {
        OVS_ACTION_ATTR_TUNNEL_PUSH, OVS_ACTION_ATTR_PUSH_ETH,
        OVS_ACTION_ATTR_POP_ETH, OVS_ACTION_ATTR_PUSH_NSH,
        OVS_ACTION_ATTR_POP_NSH, OVS_ACTION_ATTR_PUSH_MPLS,
        OVS_ACTION_ATTR_POP_MPLS, OVS_ACTION_ATTR_ADD_MPLS,
    };
    const struct nlattr *a;
    size_t left;

    NL_ATTR_FOR_EACH (a, left, actions->data, actions->size) {
        for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
            if (nl_attr_type(a) == types[i]) {
                return true;
            }
        }
    }
    return false;
}

BUILD_ASSERT_DECL(FLOW_WC_SEQ == 42 || FLOW_WC_SEQ == 43);

/* Stores in 'wc' the bits that are as the packet had them unless the mask has
 * them. */
static void
get_keepable(const struct live_lookup *lookup, struct flow_wildcards *wc)
{
    flow_wildcards_init_catchall(wc);
    WC_MASK_FIELD(wc, packet_type);
    WC_MASK_FIELD(wc, dl_dst);
    WC_MASK_FIELD(wc, dl_src);
    WC_MASK_FIELD(wc, dl_type);
    WC_MASK_FIELD(wc, nw_src);
    WC_MASK_FIELD(wc, nw_dst);
    WC_MASK_FIELD(wc, ipv6_src);
    WC_MASK_FIELD(wc, ipv6_dst);
    WC_MASK_FIELD(wc, ipv6_label);
    WC_MASK_FIELD(wc, nw_frag);
    WC_MASK_FIELD(wc, nw_tos);
    WC_MASK_FIELD(wc, nw_ttl);
    WC_MASK_FIELD(wc, nw_proto);
    WC_MASK_FIELD(wc, nd_target);
    WC_MASK_FIELD(wc, arp_sha);
    WC_MASK_FIELD(wc, arp_tha);
    WC_MASK_FIELD(wc, tcp_flags);
    WC_MASK_FIELD(wc, igmp_group_ip4);
    if (!lookup->hides_ports) {
        WC_MASK_FIELD(wc, tp_src);
        WC_MASK_FIELD(wc, tp_dst);
    }
    if (lookup->context.conntracked) {
        WC_MASK_FIELD(wc, ct_mark);
        WC_MASK_FIELD(wc, ct_label);
        WC_MASK_FIELD(wc, ct_nw_proto);
        WC_MASK_FIELD(wc, ct_nw_src);
        WC_MASK_FIELD(wc, ct_nw_dst);
        WC_MASK_FIELD(wc, ct_ipv6_src);
        WC_MASK_FIELD(wc, ct_ipv6_dst);
        WC_MASK_FIELD(wc, ct_tp_src);
        WC_MASK_FIELD(wc, ct_tp_dst);
    }
}

/* Stores in 'kept' the bits that the datapath can take from the packet.
 * Returns false if an action has changed a bit that 'wc' lacks. */
static bool
get_kept(const struct live_lookup *lookup, const struct flow_wildcards *wc,
         struct flow *kept)
{
    struct flow arrived = *lookup->arrived;
    struct flow_wildcards keepable;
    uint64_t unexplained = 0;

    get_keepable(lookup, &keepable);
    if (lookup->context.swap_tuples) {
        live_swap_tuples(&arrived, arrived.dl_type == htons(ETH_TYPE_IP));
    }
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t bits = flow_u64_value(&keepable.masks, i);
        uint64_t changed = bits & (flow_u64_value(&arrived, i)
                                   ^ flow_u64_value(lookup->flow, i));

        *flow_u64_lvalue(kept, i) = bits & ~changed;
        unexplained |= changed & ~flow_u64_value(&wc->masks, i);
    }
    return !unexplained;
}

/* Returns false if the packet is no longer laid out as it arrived.  'wc' is
 * the translation's mask so far. */
bool
live_question_can_describe(const struct live_lookup *lookup,
                           const struct flow_wildcards *wc)
{
    struct flow kept;

    return (!lookup->context.pending_headers
            && lookup->flow->packet_type == lookup->arrived->packet_type
            && lookup->flow->dl_type == lookup->arrived->dl_type
            && !changes_headers(lookup->context.odp_actions)
            && get_kept(lookup, wc, &kept));
}

/* Adds to 'wc' those of the 'used' bits that are neither keepable nor zero for
 * a reason that the mask has already. */
static void
pin(const struct live_lookup *lookup, const struct flow_wildcards *used,
    struct flow_wildcards *wc)
{
    struct live_lookup widest = { .context.conntracked = true };
    const struct flow *flow = lookup->flow;
    struct flow_wildcards skip;

    get_keepable(&widest, &skip);
    if (flow->dl_type != htons(ETH_TYPE_NSH)) {
        WC_MASK_FIELD(&skip, nsh);
    }

    /* Snooping for tunnel neighbors reads these without masking them, and
     * relies on the flow that was hit. */
    if (is_icmpv6(flow, NULL) && !lookup->hides_ports) {
        skip.masks.tp_src = skip.masks.tp_dst = 0;
    }
    if (flow->dl_type == htons(ETH_TYPE_IPV6) || is_arp(flow)) {
        skip.masks.nw_proto = 0;
    }

    for (size_t i = 0; i < FLOW_U64S; i++) {
        *flow_u64_lvalue(&wc->masks, i) |= (flow_u64_value(&used->masks, i)
                                            & ~flow_u64_value(&skip.masks, i));
    }
}

/* Fills in 'search' for 'lookup' in 'table', and adds to 'wc' the bits that it
 * takes for granted.  live_question_can_describe() must have agreed.  Returns
 * false if 'table' has no index. */
bool
live_question_describe(const struct live_lookup *lookup,
                       struct live_table *table, struct flow_wildcards *wc,
                       struct live_search *search)
{
    const struct classifier *cls = ovsrcu_get(struct classifier *,
                                              &table->cls);
    const struct tcls_table *index = cls ? classifier_index_get_table(cls)
                                         : NULL;
    struct tcls_rewrite *rewrite = &search->rewrite;
    struct flow_wildcards used;

    if (!index) {
        return false;
    }

    memset(search, 0, sizeof *search);
    search->table = table;
    search->swap_tuples = lookup->context.swap_tuples;
    flow_wildcards_init_catchall(&used);
    search->used_serial = tcls_table_get_used(index, &used);

    get_kept(lookup, wc, &rewrite->kept);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t bits = flow_u64_value(&used.masks, i);
        uint64_t *kept = flow_u64_lvalue(&rewrite->kept, i);

        *kept &= bits;
        *flow_u64_lvalue(&rewrite->fixed, i)
            = flow_u64_value(lookup->flow, i) & bits & ~*kept;
    }
    pin(lookup, &used, wc);
    return true;
}
