/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/megaflow.h"

#include "flow.h"
#include "openvswitch/match.h"
#include "packets.h"

static void
mask_tunnel(const struct flow_tnl *tunnel, struct flow_tnl *mask)
{
    if (!flow_tnl_dst_is_set(tunnel)) {
        memset(mask, 0, sizeof *mask);
        return;
    }

    mask->tun_id = OVS_BE64_MAX;
    mask->ip_tos = UINT8_MAX;
    mask->flags |= FLOW_TNL_F_DONT_FRAGMENT | FLOW_TNL_F_CSUM | FLOW_TNL_F_KEY;
    if (tunnel->ip_dst) {
        mask->ip_src = mask->ip_dst = OVS_BE32_MAX;
    } else {
        mask->ipv6_src = mask->ipv6_dst = in6addr_exact;
    }
}

/* Does to 'wc', from a lookup of 'flow', what xlate_wc_init() and
 * xlate_wc_finish() do, except that it leaves the input port alone. */
void
megaflow_finish_translation(const struct flow *flow, struct flow_wildcards *wc)
{
    struct flow *mask = &wc->masks;

    flow_wildcards_clear_non_packet_fields(wc);
    WC_MASK_FIELD(wc, packet_type);
    WC_MASK_FIELD(wc, dl_type);
    WC_MASK_FIELD(wc, recirc_id);
    mask_tunnel(&flow->tunnel, &mask->tunnel);

    if (is_ip_any(flow)) {
        mask->nw_frag |= FLOW_NW_FRAG_MASK;
    }
    if (flow->nw_frag & FLOW_NW_FRAG_LATER) {
        mask->tp_src = mask->tp_dst = 0;
    } else if (is_icmpv4(flow, NULL) || is_icmpv6(flow, NULL)) {
        mask->tp_src &= htons(UINT8_MAX);
        mask->tp_dst &= htons(UINT8_MAX);
    }

    for (size_t i = 0; i < FLOW_MAX_VLAN_HEADERS; i++) {
        if (!eth_type_vlan(flow->vlans[i].tpid)) {
            mask->vlans[i].qtag = 0;
        } else if (mask->vlans[i].tci) {
            mask->vlans[i].tci |= htons(VLAN_CFI);
        }
    }
}

/* Initializes 'match' as the userspace datapath would store a flow. */
void
megaflow_init(struct match *match, const struct flow *flow,
              const struct flow_wildcards *wc)
{
    struct flow_wildcards adjusted = *wc;
    struct flowmap relevant;

    if (!wc->masks.vlans[0].tci) {
        adjusted.masks.vlans[0].tci = htons(VLAN_VID_MASK | VLAN_CFI);
    }

    /* flow_wc_map() needs this to tell the two forms of metadata apart. */
    adjusted.masks.tunnel.flags |= flow->tunnel.flags & FLOW_TNL_F_UDPIF;
    match_init(match, flow, &adjusted);

    /* netdev_flow_mask_init() leaves out the rest, so the oracle must too. */
    flow_wc_map(&match->flow, &relevant);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        if (!flowmap_is_set(&relevant, i)) {
            *flow_u64_lvalue(&match->wc.masks, i) = 0;
            *flow_u64_lvalue(&match->flow, i) = 0;
        }
    }
}
