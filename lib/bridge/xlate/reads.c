/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/reads.h"

#include "bridge/xlate/copies.h"
#include "dhcp.h"
#include "openvswitch/ofp-actions.h"

/* Actions that need nothing but their mask and the hooks in xlate_actions().
 * Left out are those that learn, those that need their flow, and those that
 * take a header away and so bring fields to light that no key has. */
static const bool understood[N_OFPACTS] = {
    [OFPACT_BUNDLE] = true,
    [OFPACT_CHECK_PKT_LARGER] = true,
    [OFPACT_CLEAR_ACTIONS] = true,
    [OFPACT_CLONE] = true,
    [OFPACT_CONTROLLER] = true,
    [OFPACT_CT] = true,
    [OFPACT_CT_CLEAR] = true,
    [OFPACT_DEBUG_RECIRC] = true,
    [OFPACT_DEC_MPLS_TTL] = true,
    [OFPACT_DEC_TTL] = true,
    [OFPACT_DELETE_FIELD] = true,
    [OFPACT_ENQUEUE] = true,
    [OFPACT_EXIT] = true,
    [OFPACT_GOTO_TABLE] = true,
    [OFPACT_GROUP] = true,
    [OFPACT_METER] = true,
    [OFPACT_MULTIPATH] = true,
    [OFPACT_NAT] = true,
    [OFPACT_NOTE] = true,
    [OFPACT_OUTPUT] = true,
    [OFPACT_OUTPUT_REG] = true,
    [OFPACT_OUTPUT_TRUNC] = true,
    [OFPACT_POP_QUEUE] = true,
    [OFPACT_PUSH_MPLS] = true,
    [OFPACT_PUSH_VLAN] = true,
    [OFPACT_REG_MOVE] = true,
    [OFPACT_RESUBMIT] = true,
    [OFPACT_SAMPLE] = true,
    [OFPACT_SET_ETH_DST] = true,
    [OFPACT_SET_ETH_SRC] = true,
    [OFPACT_SET_FIELD] = true,
    [OFPACT_SET_IP_DSCP] = true,
    [OFPACT_SET_IP_ECN] = true,
    [OFPACT_SET_IP_TTL] = true,
    [OFPACT_SET_IPV4_DST] = true,
    [OFPACT_SET_IPV4_SRC] = true,
    [OFPACT_SET_L4_DST_PORT] = true,
    [OFPACT_SET_L4_SRC_PORT] = true,
    [OFPACT_SET_MPLS_LABEL] = true,
    [OFPACT_SET_MPLS_TC] = true,
    [OFPACT_SET_MPLS_TTL] = true,
    [OFPACT_SET_QUEUE] = true,
    [OFPACT_SET_TUNNEL] = true,
    [OFPACT_SET_VLAN_PCP] = true,
    [OFPACT_SET_VLAN_VID] = true,
    [OFPACT_STACK_POP] = true,
    [OFPACT_STACK_PUSH] = true,
    [OFPACT_STRIP_VLAN] = true,
    [OFPACT_UNROLL_XLATE] = true,
    [OFPACT_WRITE_ACTIONS] = true,
    [OFPACT_WRITE_METADATA] = true,
};

static void
note_ct(struct translation *t, const struct ofpact_conntrack *ct)
{
    const struct ofpact *a;

    /* A helper takes the ports of the packet that made the megaflow for those
     * of its protocol. */
    if (ct->alg) {
        t->needs_upcall = true;
        t->reads |= READ_PORTS;
    }
    if (ct->zone_src.field) {
        copies_read(t, &ct->zone_src);
    }
    OFPACT_FOR_EACH (a, ct->actions, ofpact_ct_get_action_len(ct)) {
        if (a->type == OFPACT_REG_MOVE) {
            enum mf_field_id src = ofpact_get_REG_MOVE(a)->src.field->id;

            if (src == MFF_CT_MARK || src == MFF_CT_LABEL) {
                t->reads |= READ_CT_MARKS;
            }
        }
    }
}

/* Call before translating 'a'. */
void
reads_note_action(struct translation *t, const struct ofpact *a)
{
    if (OVS_UNLIKELY(!understood[a->type])) {
        t->needs_upcall = true;
        copies_read_all(t);
    } else if (a->type == OFPACT_RESUBMIT) {
        t->reads |= (ofpact_get_RESUBMIT(a)->with_ct_orig ? READ_CT_PROTOCOL
                     : 0);
    } else if (a->type == OFPACT_CT) {
        note_ct(t, ofpact_get_CT(a));
    } else if (a->type == OFPACT_CHECK_PKT_LARGER) {
        /* It writes a bit of any field without masking that. */
        const struct mf_field *mf = ofpact_get_CHECK_PKT_LARGER(a)->dst.field;

        t->needs_upcall |= !mf_is_pipeline_field(mf);
    }
}

/* Call before committing the difference between 'flow' and 'base'. */
void
reads_note_commit(struct translation *t, const struct flow *flow,
                  const struct flow *base)
{
    const size_t l3 = offsetof(struct flow, nw_src);
    struct flow changed;

    if (t->reads & READ_PROTOCOL
        || !memcmp(&flow->nw_src, &base->nw_src, sizeof *flow - l3)) {
        return;
    }

    /* Clearing the connection's tuple commits nothing. */
    changed = *flow;
    changed.ct_nw_src = base->ct_nw_src;
    changed.ct_nw_dst = base->ct_nw_dst;
    changed.ct_ipv6_src = base->ct_ipv6_src;
    changed.ct_ipv6_dst = base->ct_ipv6_dst;
    changed.ct_tp_src = base->ct_tp_src;
    changed.ct_tp_dst = base->ct_tp_dst;
    if (memcmp(&changed.nw_src, &base->nw_src, sizeof *flow - l3) != 0) {
        t->reads |= READ_PROTOCOL;
    }
}

/* Masks enough of 'port' to tell whether it is 'wanted', and returns true if
 * it is. */
static bool
port_is(ovs_be16 port, uint16_t wanted, ovs_be16 *mask)
{
    uint32_t diff = ntohs(port) ^ wanted;

    *mask |= diff ? htons(UINT16_MAX << log_2_floor(diff)) : OVS_BE16_MAX;
    return !diff;
}

static void
mask_tunnel(const struct translation *t, struct flow_wildcards *wc)
{
    struct flow_tnl *mask = &wc->masks.tunnel;

    if (t->arrived->tunnel.flags & FLOW_TNL_F_UDPIF
        && t->arrived->tunnel.metadata.present.len) {
        memset(mask->metadata.opts.u8, 0xff, sizeof mask->metadata.opts.u8);
        mask->metadata.present.map = UINT64_MAX;
    }

    /* An ordinary megaflow's mask must survive the trip through Netlink
     * attributes, which have room for one kind of tunnel only. */
    if (t->path) {
        mask->flags |= FLOW_TNL_F_OAM;
        memset(&mask->gbp_id, 0xff, (offsetof(struct flow_tnl, pad1)
                                     - offsetof(struct flow_tnl, gbp_id)));
    }
}

/* Adds 'reads' to 'wc', before xlate_actions() gives that its final form.
 * 'flow' is as the pipeline has left it. */
void
reads_add_to_mask(const struct translation *t, unsigned int reads,
                  const struct flow *flow, struct flow_wildcards *wc)
{
    const struct flow *arrived = t->arrived;

    /* A thawed packet has the tunnel that its recirculation ID stands for. */
    if (reads & READ_TUNNEL && !t->is_thawed
        && flow_tnl_dst_is_set(&arrived->tunnel)) {
        mask_tunnel(t, wc);
    }
    if (reads & READ_PROTOCOL && (is_ip_any(arrived) || is_arp(arrived))) {
        WC_MASK_FIELD(wc, nw_proto);
    }
    if (reads & READ_PORTS && (is_tcp(arrived, wc) || is_udp(arrived, wc))
        && !(arrived->nw_frag & FLOW_NW_FRAG_LATER)) {
        WC_MASK_FIELD(wc, tp_src);
        WC_MASK_FIELD(wc, tp_dst);
    }
    if (reads & READ_ETH_DST) {
        WC_MASK_FIELD(wc, dl_dst);
    }
    if (reads & READ_MARK) {
        WC_MASK_FIELD(wc, pkt_mark);
    }
    if (reads & READ_CT_PROTOCOL && (arrived->ct_nw_proto || t->path)) {
        WC_MASK_FIELD(wc, ct_nw_proto);
    }
    if (reads & READ_CT_MARKS) {
        WC_MASK_FIELD(wc, ct_mark);
        WC_MASK_FIELD(wc, ct_label);
    }
    if (reads & READ_DHCP_PORTS && arrived->dl_type == htons(ETH_TYPE_IP)) {
        WC_MASK_FIELD(wc, nw_proto);
        if (flow->nw_proto == IPPROTO_UDP
            && port_is(flow->tp_src, DHCP_SERVER_PORT, &wc->masks.tp_src)) {
            port_is(flow->tp_dst, DHCP_CLIENT_PORT, &wc->masks.tp_dst);
        }
    }
    if (reads & READ_NEIGHBOR) {
        if (is_arp(arrived)) {
            WC_MASK_FIELD(wc, nw_dst);
        } else if (is_nd(arrived, wc)) {
            WC_MASK_FIELD(wc, ipv6_dst);
        }
    }
}
