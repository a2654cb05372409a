/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/live/trace.h"

#include "bridge/state/datapath-state.h"
#include "bridge/xlate/hooks.h"
#include "bridge/xlate/steps.h"
#include "live/megaflow.h"
#include "netlink.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "openvswitch/dynamic-string.h"
#include "tun-metadata.h"

/* Any TTL will do, since no flow can match on it. */
#define TUNNEL_TTL 64

static void
put_tunnel_with_ttl(struct ofpbuf *key, const struct nlattr *tunnel)
{
    size_t offset = nl_msg_start_nested(key, OVS_KEY_ATTR_TUNNEL);

    nl_msg_put(key, nl_attr_get(tunnel), nl_attr_get_size(tunnel));
    nl_msg_put_u8(key, OVS_TUNNEL_KEY_ATTR_TTL, TUNNEL_TTL);
    nl_msg_end_nested(key, offset);
}

/* If datapath 'key' has a path's ID, adds what a dump omits as unmatched but a
 * trace cannot do without: an Ethernet header, and a tunnel's TTL. */
void
live_trace_complete_key(struct ofpbuf *key)
{
    const struct nlattr *id = nl_attr_find(key, 0, OVS_KEY_ATTR_RECIRC_ID);
    const struct nlattr *type = nl_attr_find(key, 0, OVS_KEY_ATTR_PACKET_TYPE);
    const struct nlattr *a;
    struct ofpbuf complete;
    size_t left;

    if (!id || !live_is_path_id(nl_attr_get_u32(id))) {
        return;
    }

    ofpbuf_init(&complete, key->size);
    NL_ATTR_FOR_EACH (a, left, key->data, key->size) {
        if (nl_attr_type(a) == OVS_KEY_ATTR_TUNNEL
            && !nl_attr_find_nested(a, OVS_TUNNEL_KEY_ATTR_TTL)) {
            put_tunnel_with_ttl(&complete, a);
        } else {
            nl_msg_put(&complete, a, a->nla_len);
        }
    }
    if ((!type || nl_attr_get_be32(type) == htonl(PT_ETH))
        && !nl_attr_find(key, 0, OVS_KEY_ATTR_ETHERNET)) {
        nl_msg_put_unspec_zero(&complete, OVS_KEY_ATTR_ETHERNET,
                               sizeof(struct ovs_key_ethernet));
    }
    ofpbuf_uninit(key);
    *key = complete;
}

/* In place of xlate_lookup_ofproto(), for a datapath 'flow' whose input port
 * it turns into an OpenFlow port. */
struct ofproto_dpif *
live_trace_find_bridge(const struct dpif_backer *backer, struct flow *flow,
                       char **errorp)
{
    struct flow origin = *flow;

    origin.recirc_id = live_path_origin(&backer->tuplecls->live->paths,
                                        flow->recirc_id);
    if (live_is_path_id(origin.recirc_id)) {
        *errorp = xasprintf("no path has ID %#"PRIx32" (its megaflows have "
                            "gone, or it is a question: try tuplecls/path)",
                            flow->recirc_id);
        return NULL;
    }
    return xlate_lookup_ofproto(backer, &origin, &flow->in_port.ofp_port,
                                errorp);
}

/* The search for the megaflow that a traced flow stands for. */
struct candidates {
    const struct dpif_backer *backer;
    const struct flow *traced;

    const struct live_megaflow *best;
    struct flow example;
    unsigned int n_foreign;     /* Traced bits that 'example' lacks. */
    unsigned int n_unmatched;   /* Traced bits that the mask lacks. */
};

/* Stores the example and the mask of 'm' in the form that a trace uses.
 * Returns false if its port or a tunnel option has gone. */
static bool
expand(const struct dpif_backer *backer, const struct live_megaflow *m,
       struct flow *example, struct flow *mask)
{
    struct ofproto_dpif *ofproto;
    struct flow_tnl tunnel, tunnel_mask;
    ofp_port_t in_port;

    miniflow_expand(m->flow, example);
    miniflow_expand(&m->mask->masks, mask);
    ofproto = xlate_lookup_ofproto(backer, example, &in_port, NULL);
    if (!ofproto) {
        return false;
    }
    example->in_port.ofp_port = in_port;

    /* Without the ICMP type and code, a dump hides the mask of these. */
    if (is_icmpv6(example, NULL)
        && (mask->tp_src & mask->tp_dst & htons(0xff)) != htons(0xff)) {
        mask->nd_target = in6addr_any;
        mask->arp_sha = mask->arp_tha = eth_addr_zero;
    }

    tunnel = example->tunnel;
    tunnel_mask = mask->tunnel;
    if (tunnel.flags & FLOW_TNL_F_UDPIF) {
        const struct tun_table *tab = ofproto_get_tun_tab(&ofproto->up);

        if (tun_metadata_from_geneve_udpif(tab, &tunnel, &tunnel,
                                           &example->tunnel)
            || tun_metadata_from_geneve_udpif(tab, &tunnel, &tunnel_mask,
                                              &mask->tunnel)) {
            return false;
        }

        /* Nor does it name the options if it matches none. */
        if (is_all_zeros(&tunnel_mask.metadata.opts,
                         sizeof tunnel_mask.metadata.opts)) {
            mask->tunnel.metadata.present.map = 0;
        }
    }
    return true;
}

/* Makes 'm' the best candidate if it fits the traced flow better than those
 * before it.
 *
 * A dump of 'm' shows only bits of its example, so a flow with other bits did
 * not come from there.  If the flow could be the dump of several megaflows,
 * the one whose mask covers more of its bits wins. */
static void
consider(const struct live_megaflow *m, const ovs_u128 *ufid OVS_UNUSED,
         void *candidates_)
{
    unsigned int n_foreign = 0, n_unmatched = 0;
    struct candidates *c = candidates_;
    struct flow example, mask;

    if (!expand(c->backer, m, &example, &mask)) {
        return;
    }
    example.recirc_id = c->traced->recirc_id;
    example.tunnel.ip_ttl = c->traced->tunnel.ip_ttl;
    example.tunnel.metadata.tab = c->traced->tunnel.metadata.tab;
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t traced = flow_u64_value(c->traced, i);
        uint64_t own = flow_u64_value(&example, i);
        uint64_t bits = flow_u64_value(&mask, i);

        if ((traced ^ own) & bits) {
            return;
        }
        n_foreign += count_1bits(traced & ~own);
        n_unmatched += count_1bits(traced & ~bits);
    }

    if (!c->best || (n_foreign != c->n_foreign ? n_foreign < c->n_foreign
                     : n_unmatched < c->n_unmatched)) {
        c->best = m;
        c->example = example;
        c->n_foreign = n_foreign;
        c->n_unmatched = n_unmatched;
    }
}

/* Leaves in 'actions' what the megaflow with 'question' has. */
static void
end_at_question(const struct live_node *question, struct ofpbuf *actions,
                struct ds *output)
{
    ds_put_format(output, "The megaflow ends before table %"PRIu8", which the "
                  "datapath searches for each packet.  From there on, this "
                  "trace holds only for this packet.\n",
                  live_node_search(question)->table->id);
    ofpbuf_clear(actions);
    nl_msg_put_u32(actions, OVS_ACTION_ATTR_RECIRC, question->id);
}

static int
translate_path(const struct live_node *path, struct xlate_in *xin,
               struct xlate_out *xout, struct ds *output)
{
    const struct dpif_backer *backer = xin->ofproto->backer;
    const struct flow *traced = xin->upcall_flow;
    struct candidates c = { .backer = backer, .traced = traced };
    const struct live_node *question = NULL;
    const struct recirc_id_node *recirc;
    struct path_translation p;
    struct flow flow = *traced;
    int error;

    /* A real packet has all of its bits, and goes all of the way. */
    if (!xin->packet) {
        udpif_visit_path(backer->udpif, path, consider, &c);
    }
    if (c.best) {
        question = c.best->question;
        if (!c.n_foreign) {
            xin->flow = flow = c.example;
            xin->flow.actset_output = OFPP_UNSET;
            ds_put_cstr(output, "Example: ");
            flow_format(output, &flow, NULL);
            ds_put_char(output, '\n');
        }
    }

    flow.recirc_id = live_path_origin(&backer->tuplecls->live->paths,
                                      path->id);
    recirc = flow.recirc_id ? recirc_id_node_find(flow.recirc_id) : NULL;
    xin->frozen_state = recirc ? &recirc->state : NULL;
    xin->flow.recirc_id = flow.recirc_id;
    xin->upcall_flow = &flow;

    steps_init(&p, path, question ? STEPS_ASK_AT : STEPS_FINAL);
    if (question) {
        p.n_lookups_before = live_node_search(question)->n_lookups_before;
    }
    error = translation_run(&(struct translation) { .path = &p }, xin, xout);
    xin->upcall_flow = traced;
    xin->flow.recirc_id = traced->recirc_id;

    if (p.n_taken < p.n_steps) {
        const struct live_node *step = p.steps[p.n_taken];

        ds_put_format(output, "This packet leaves path %#"PRIx32" at or "
                      "before table %"PRIu8".  The trace shows where it goes "
                      "instead.\n", path->id,
                      live_node_search(step->question)->table->id);
    } else if (question && p.table) {
        end_at_question(question, xin->odp_actions, output);
        xout->slow = 0;
        error = XLATE_OK;
    }
    return error;
}

/* In place of xlate_actions().  Appends its remarks to 'output'. */
int
live_trace_translate(struct xlate_in *xin, struct xlate_out *xout,
                     struct ds *output)
{
    const struct live_paths *paths
        = &xin->ofproto->backer->tuplecls->live->paths;
    uint32_t id = xin->flow.recirc_id;
    const struct live_node *path = live_node_find_id(paths, id);

    if (!path || live_is_path_id(live_path_origin(paths, id))) {
        return xlate_actions(xin, xout);
    }
    return translate_path(path, xin, xout, output);
}
