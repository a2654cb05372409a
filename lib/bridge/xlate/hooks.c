/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/hooks.h"

#include "bridge/state/bridge-state.h"
#include "bridge/state/datapath-state.h"
#include "bridge/xlate/copies.h"
#include "bridge/xlate/sharing.h"
#include "bridge/xlate/steps.h"
#include "classifier.h"
#include "classifier-private.h"
#include "mac-learning.h"
#include "ofproto/connmgr.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "openflow/classifier-audit.h"
#include "openvswitch/ofp-actions.h"

/* Translates 'xin', as of the latest changes, whose serial it stores in
 * 'xout'.  Returns an "enum xlate_error". */
int
translation_run(struct translation *t, struct xlate_in *xin,
                struct xlate_out *xout)
{
    enum xlate_error error;
    uint64_t serial;

    t->datapath = xin->ofproto->backer->tuplecls;
    t->arrived = xin->upcall_flow;
    t->is_stock = tcls_flag(&xin->ofproto->up.tuplecls->is_stock);
    t->has_index = tcls_flag(&xin->ofproto->up.tuplecls->has_index);
    t->is_thawed = xin->frozen_state != NULL;
    t->needs_mask = xin->wc != NULL;
    t->counts_packet = xin->resubmit_stats != NULL;

    /* No flow can match on these two fields.  But a recirculation would save
     * them in its frozen state.  Each value would then get a recirculation ID
     * of its own, and so its own megaflows in all later passes. */
    if (!t->is_stock) {
        xin->flow.tunnel.tp_src = 0;
        xin->flow.tunnel.ip_ttl = 0;
    }

    serial = change_log_serial(&t->datapath->live->changes);
    xin->tables_version = ofproto_dpif_get_tables_version(xin->ofproto);
    xin->translation = t;
    error = xlate_actions(xin, xout);
    xin->translation = NULL;

    xout->changes_serial = serial;
    t->needs_upcall |= error != XLATE_OK;
    return error;
}

/* The mask. */

void
translation_start_mask(struct translation *t, struct flow_wildcards *wc)
{
    if (t) {
        t->wc = wc;
        if (t->start_mask) {
            flow_wildcards_or(wc, wc, t->start_mask);
        }
    }
}

/* Call before the mask loses its registers, or after an error. */
void
translation_finish_mask(struct translation *t, const struct flow *flow)
{
    if (!t || t->has_finished_mask) {
        return;
    }
    t->has_finished_mask = true;
    if (t->path && t->path->table) {
        steps_rewind_mask(t);
    } else {
        copies_settle(t);
    }

    /* Without an index, the lookups have masked what they do on stock. */
    if (t->has_index || t->met_index || t->path) {
        reads_add_to_mask(t, t->reads, flow, t->wc);
    }
}

/* Lookups. */

/* The table's flag saves most lookups two cache misses. */
static bool
matches_conj_id(const struct translation_lookup *l,
                const struct rule_dpif *rule)
{
    struct bridge_state *bridge = l->ofproto->up.tuplecls;

    return (tcls_flag(&bridge->tables[l->table_id].has_had_conj_id)
            && MINIFLOW_GET_U32(&rule->up.cr.match.mask->masks, conj_id));
}

static void
record_lookup(struct translation *t, const struct translation_lookup *l,
              const struct rule_dpif *rule)
{
    /* A conjunction depends on clauses that may rank below its flow. */
    footprint_record(t->recorder,
                     bridge_change_table(l->ofproto->up.tuplecls, l->table_id),
                     l->flow,
                     (l->wc != t->wc || t->swaps_tuples ? FOOTPRINT_NO_HEADERS
                      : FOOTPRINT_ALL),
                     (!rule || matches_conj_id(l, rule) ? 0
                      : rule->up.cr.priority));
}

/* Aborts unless all of the megaflow's packets hit 'rule' in lookup 'l', as far
 * as their addresses and ports go. */
static void
prove_mask(const struct translation *t, const struct translation_lookup *l,
           const struct rule_dpif *rule)
{
    const struct flow *flow = l->flow, *mask = &t->proven_mask->masks;
    struct flow_wildcards known;

    if (l->wc != t->wc || t->swaps_tuples
        || (rule && matches_conj_id(l, rule))
        || !is_ip_any(flow) || flow->dl_type != t->arrived->dl_type) {
        return;
    }
    memset(&known, 0xff, sizeof known);
    known.masks.nw_src = mask->nw_src;
    known.masks.nw_dst = mask->nw_dst;
    known.masks.ipv6_src = mask->ipv6_src;
    known.masks.ipv6_dst = mask->ipv6_dst;
    if (!flow->nw_frag && (is_tcp(flow, NULL) || is_udp(flow, NULL))) {
        known.masks.tp_src = mask->tp_src;
        known.masks.tp_dst = mask->tp_dst;
    }
    ovs_assert(!classifier_audit(l->cls, l->version, flow, &known,
                                 rule ? get_cls_match(&rule->up.cr) : NULL)
               || !change_log_is_at(&t->datapath->live->changes,
                                    t->proven_serial));
}

/* Does an ordinary lookup, and notes what it means for the megaflow. */
static struct rule_dpif *
look_up(struct translation *t, const struct translation_lookup *l)
{
    bool is_named = t->upcall && l->wc == t->wc;
    struct live_bits before;
    struct rule_dpif *rule;

    if (is_named) {
        translation_get_bits(t, l->wc, &before);
    }
    rule = translation_search(l, t->needs_mask && l->wc == t->wc ? l->wc
                                 : NULL);
    if (is_named) {
        sharing_note_lookup(t, l, &before, rule);
    }

    t->met_always |= live_table_mode(l->live) == LIVE_ALWAYS;
    t->met_index = (t->met_index || (classifier_index_get_state(l->cls)
                                     == CLASSIFIER_INDEX_ANSWERING));
    if (t->recorder) {
        record_lookup(t, l, rule);
    }
    if (t->path) {
        steps_note_rule(t, rule);
    }
    if (OVS_UNLIKELY(t->proven_mask)) {
        prove_mask(t, l, rule);
    }
    return rule;
}

/* In place of a lookup in the classifier. */
struct rule_dpif *
translation_lookup(struct translation *t, struct ofproto_dpif *ofproto,
                   ovs_version_t version, uint8_t table_id, struct flow *flow,
                   struct flow_wildcards *wc)
{
    const struct bridge_state *bridge = ofproto->up.tuplecls;
    const struct translation_lookup l = {
        .ofproto = ofproto,
        .table_id = table_id,
        .cls = &ofproto->up.tables[table_id].cls,
        .memo = ovsrcu_get(struct classifier_memo *, &bridge->memo),
        .version = version,
        .flow = flow,
        .wc = wc,
        .counts_packet = t->counts_packet,

        /* Once a tunnel header has been pushed, translation goes on with
         * another packet and another mask.  No table is live for that. */
        .live = (wc == t->wc ? table_state_live(&bridge->tables[table_id])
                 : NULL),
    };
    struct rule_dpif *rule;

    translation_look_ahead(t, &l);
    if (!t->path || !steps_lookup(t, &l, &rule)) {
        rule = look_up(t, &l);
    }
    t->n_lookups++;
    return rule;
}

/* Returns true if a table miss goes to the controllers.  That changes, with no
 * revalidation, whenever one with an old version of OpenFlow comes or goes. */
bool
translation_reports_miss(struct translation *t, struct ofproto_dpif *ofproto)
{
    if (t) {
        t->asked_controllers = true;

        /* What follows a question is no part of its megaflow. */
        if (t->path && !t->path->table) {
            atomic_store(&ofproto->up.tuplecls->has_live_miss, true);
        }
    }
    return connmgr_wants_packet_in_on_miss(ofproto->up.connmgr);
}

/* Actions. */

/* Call before translating 'a' in 'ofproto'. */
void
translation_note_action(struct translation *t, const struct ofpact *a,
                        const struct ofproto_dpif *ofproto)
{
    if (!t) {
        return;
    }
    reads_note_action(t, a);

    /* The translation cache holds the learned flow, and must let go of it once
     * that is deleted.  The limit and the result depend on its table too. */
    if (a->type == OFPACT_LEARN && t->recorder) {
        footprint_record(t->recorder,
                         bridge_change_table(ofproto->up.tuplecls,
                                             ofpact_get_LEARN(a)->table_id),
                         t->arrived, FOOTPRINT_NOTHING, 0);
    }
}

/* Returns true if it has done a "move" in 'flow', whose mask is 'wc'. */
bool
translation_copy(struct translation *t, const struct mf_subfield *src,
                 const struct mf_subfield *dst, struct flow *flow,
                 const struct flow_wildcards *wc)
{
    return t && !t->is_stock && wc == t->wc && copies_defer(t, src, dst, flow);
}

void
translation_note_commit(struct translation *t, const struct flow *flow,
                        const struct flow *base)
{
    if (t) {
        reads_note_commit(t, flow, base);
    }
}

/* Call when the tunnel and the registers go into a frozen state. */
void
translation_note_freeze(struct translation *t)
{
    if (t) {
        t->reads |= READ_TUNNEL;
        copies_read_all(t);
    }
}

/* Call when the cookie of 'rule' goes into the result.  Flows with one outcome
 * need not have one cookie. */
void
translation_note_cookie(struct translation *t, const struct rule_dpif *rule)
{
    for (size_t i = 0; t && rule && i < t->n_live_rules; i++) {
        t->needs_upcall |= t->live_rules[i] == rule;
    }
}

/* Call when "normal" would learn the source of 'flow' on 'in_bundle'.  A live
 * megaflow serves only while there is nothing to learn. */
void
translation_note_normal(struct translation *t, struct mac_learning *ml,
                        const struct flow *flow, uint16_t vlan,
                        const void *in_bundle)
{
    struct mac_entry *entry;

    if (!t || !t->path) {
        return;
    }
    if (t->recorder) {
        t->recorder->macs |= (change_mac_bit(flow->dl_src)
                              | change_mac_bit(flow->dl_dst));
    }

    ovs_rwlock_rdlock(&ml->rwlock);
    if (in_bundle && mac_learning_may_learn(ml, flow->dl_src, vlan)) {
        entry = mac_learning_lookup(ml, flow->dl_src, vlan);
        t->needs_upcall |= (!entry
                            || mac_entry_get_port(ml, entry) != in_bundle);
    }
    ovs_rwlock_unlock(&ml->rwlock);
}

/* Call when a MAC table of 'ofproto' has changed its entry for 'mac'. */
void
translation_note_learned_mac(struct ofproto_dpif *ofproto, struct eth_addr mac)
{
    struct live_datapath *live = ofproto->backer->tuplecls->live;

    if (live_datapath_mode(live) != LIVE_NEVER) {
        change_log_add_mac(&live->changes, mac);
    }
}

/* Call on output to a port with an IP address, where stock learns the
 * neighbors of tunnels. */
void
translation_note_local_output(struct translation *t, const struct flow *flow,
                              bool ends_tunnel)
{
    if (t) {
        t->reads |= READ_NEIGHBOR;
        t->needs_upcall |= ends_tunnel || is_nd(flow, NULL);
    }
}
