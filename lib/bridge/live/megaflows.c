/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/live/megaflows.h"

#include "bridge/live/question.h"
#include "bridge/state/bridge-state.h"
#include "bridge/xlate/compare.h"
#include "bridge/xlate/hooks.h"
#include "coverage.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "tuplecls/support/compat.h"

COVERAGE_DEFINE(live_check);

/* A translation without a packet, and what comes of it. */
struct attempt {
    struct translation t;
    struct ofproto_dpif *ofproto;
    const struct recirc_id_node *recirc;
    struct xlate_out xout;
    struct xlate_cache xcache;
    struct flow_wildcards wc;
    struct ofpbuf actions;
    uint64_t actions_stub[512 / 8];
};

/* Returns true if packets like 'flow' may go live when they enter 'ofproto'.
 * A ukey could not hold a path's ID without recirculation. */
bool
live_allows(const struct ofproto_dpif *ofproto, const struct flow *flow)
{
    return (is_ip_any(flow) && !live_has_own_fields(flow->nw_proto,
                                                    flow->tp_src)
            && ofproto->backer->rt_support.odp.recirc
            && !tcls_flag(&ofproto->up.tuplecls->bars_live_tables));
}

static void
attempt_init(struct attempt *a, bool is_dry, struct path_translation *path)
{
    a->t = (struct translation) { .is_dry = is_dry, .path = path };
    a->xout = (struct xlate_out) { .recircs = RECIRC_REFS_EMPTY_INITIALIZER };
    xlate_cache_init(&a->xcache);
    ofpbuf_use_stub(&a->actions, a->actions_stub, sizeof a->actions_stub);
}

static void
attempt_destroy(struct attempt *a)
{
    xlate_out_uninit(&a->xout);
    xlate_cache_uninit(&a->xcache);
    ofpbuf_uninit(&a->actions);
}

/* Translates 'flow', which has its own recirculation ID.  Returns false if it
 * has no bridge to enter. */
static bool
attempt_run(struct attempt *a, const struct datapath_state *dp,
            const struct flow *flow)
{
    struct xlate_in xin;
    ofp_port_t in_port;

    a->ofproto = xlate_lookup_ofproto(dp->backer, flow, &in_port, NULL);
    if (!a->ofproto) {
        return false;
    }
    xlate_in_init(&xin, a->ofproto, OVS_VERSION_MAX, flow, in_port, NULL,
                  ntohs(flow->tcp_flags), NULL, &a->wc, &a->actions);
    xin.xcache = &a->xcache;
    a->recirc = (xin.frozen_state ? recirc_id_node_from_state(xin.frozen_state)
                 : NULL);
    translation_run(&a->t, &xin, &a->xout);
    return true;
}

/* Making. */

/* Adds the bits that each live megaflow for 'flow' needs in its mask, whatever
 * its lookups have read. */
static void
complete_mask(const struct path_translation *p, const struct flow *flow,
              struct flow_wildcards *wc)
{
    struct flow *mask = &wc->masks;

    WC_MASK_FIELD(wc, in_port);

    /* Translation counts the tags and tests this bit without masking them. */
    WC_MASK_FIELD(wc, vlans);
    mask->ct_state |= CS_TRACKED;

    /* The actions of an outcome rely on the protocol that its flows match. */
    if (p->n_steps) {
        WC_MASK_FIELD(wc, nw_proto);
    }

    /* These are zero in all packets of this Ethertype. */
    memset(&mask->nsh, 0, sizeof mask->nsh);
    if (flow->dl_type == htons(ETH_TYPE_IP)) {
        mask->nd_target = in6addr_any;
        mask->arp_sha = mask->arp_tha = eth_addr_zero;
    }
}

/* Returns the question that 'a' has come to, with a reference, or NULL. */
static struct live_node *
get_question(const struct attempt *a, struct datapath_state *dp,
             const struct flow *flow)
{
    const struct path_translation *p = a->t.path;
    struct live_node *question = NULL;
    struct path_translation probed;
    struct live_search search;
    struct attempt attempt;
    struct flow probe;

    steps_init(&probed, NULL, STEPS_PROBE);
    probed.original = p;
    probed.n_lookups_before = p->n_lookups_before;
    question_make_probe(flow, &a->wc, &probe);

    attempt_init(&attempt, true, &probed);
    if (attempt_run(&attempt, dp, &probe)
        && question_describe(p, &probed, flow, &probe, &search)) {
        question = live_node_get(&dp->live->paths, &(struct live_key) {
                                     .kind = LIVE_QUESTION,
                                     .data = &search,
                                     .size = sizeof search,
                                 });
    }
    attempt_destroy(&attempt);
    return question;
}

/* Translates 'flow' along its path, and leaves the live megaflow in 'a' and
 * its question, with a reference, or NULL in '*question'.  Returns its
 * footprint, or NULL if there can be no such megaflow.
 *
 * A question's action names it in the way that stock's tools can read. */
static struct footprint *
translate(struct attempt *a, struct datapath_state *dp,
          const struct flow *flow, struct live_node **question)
{
    const struct path_translation *p = a->t.path;
    struct footprint_recorder recorder;
    struct footprint *footprint = NULL;

    *question = NULL;
    footprint_recorder_init(&recorder);
    a->t.recorder = &recorder;
    if (attempt_run(a, dp, flow) && live_allows(a->ofproto, flow)
        && !a->t.needs_upcall && p->n_taken == p->n_steps
        && (p->table
            || (p->n_steps && !a->xout.slow && !a->xout.avoid_caching))) {
        complete_mask(p, flow, &a->wc);
        *question = p->table ? get_question(a, dp, flow) : NULL;
        if (*question || !p->table) {
            footprint = footprint_create(&recorder, &a->wc,
                                         a->xout.changes_serial);
        }
    }
    a->t.recorder = NULL;
    footprint_recorder_destroy(&recorder);

    if (*question) {
        recirc_refs_unref(&a->xout.recircs);
        xlate_cache_clear(&a->xcache);
        ofpbuf_clear(&a->actions);
        nl_msg_put_u32(&a->actions, OVS_ACTION_ATTR_RECIRC, (*question)->id);
    }
    return footprint;
}

static struct live_megaflow *
add_ukey(struct datapath_state *dp, struct live_order *order,
         struct attempt *a, struct live_megaflow *megaflow, uint64_t reval_seq)
{
    struct live_ukey ukey = {
        .order = order,
        .ofproto = a->ofproto,
        .recirc = a->recirc,
        .reval_seq = reval_seq,
        .xout = &a->xout,
        .xcache = xlate_cache_new(),
        .megaflow = megaflow,
    };

    *order->wc = a->wc;
    ofpbuf_put(order->actions, a->actions.data, a->actions.size);
    xlate_cache_steal_entries(ukey.xcache, &a->xcache);
    ovs_refcount_ref(&megaflow->ref_cnt);
    if (!udpif_add_live_ukey(dp->backer->udpif, &ukey)) {
        live_megaflow_unref(megaflow);
        return NULL;
    }
    return megaflow;
}

static struct live_megaflow *
make_megaflow(void *dp_, struct live_order *order)
{
    struct datapath_state *dp = dp_;
    uint64_t reval_seq = udpif_get_reval_seq(dp->backer->udpif);
    struct live_megaflow *megaflow = NULL;
    struct flow flow = *order->flow;
    struct footprint *footprint;
    struct path_translation p;
    struct live_node *question;
    struct attempt a;

    flow.recirc_id = live_path_origin(&dp->live->paths, order->path->id);
    steps_init(&p, order->path, STEPS_ASK_IF_VARIED);
    p.varied = order->varied;
    attempt_init(&a, true, &p);

    footprint = translate(&a, dp, &flow, &question);
    order->n_translations = p.table ? 2 : 1;
    if (footprint) {
        megaflow = live_megaflow_create(dp->live, order->path, question, &flow,
                                        &a.wc);
        ovsrcu_set(&megaflow->footprint, footprint);
        atomic_store(&megaflow->reval_seq, reval_seq);
        megaflow = add_ukey(dp, order, &a, megaflow, reval_seq);
    } else {
        live_node_unref(&dp->live->paths, question);
    }
    attempt_destroy(&a);
    return megaflow;
}

/* Revalidating. */

/* Translates 'm' again.  If it still has 'actions' and its mask will do, adds
 * to 'xcache' what its packets are counted on, and returns its new footprint.
 * Otherwise returns NULL. */
struct footprint *
live_retranslate(struct datapath_state *dp, const struct live_megaflow *m,
                 const struct ofpbuf *actions, struct xlate_cache *xcache)
{
    struct footprint *footprint;
    struct path_translation p;
    struct live_node *question;
    struct flow_wildcards mask;
    struct attempt a;
    struct flow flow;

    miniflow_expand(m->flow, &flow);
    minimask_expand(m->mask, &mask);
    steps_init(&p, m->path, m->question ? STEPS_ASK_AT : STEPS_FINAL);
    if (m->question) {
        p.n_lookups_before = live_node_search(m->question)->n_lookups_before;
    }

    /* A final megaflow asks for a lost neighbor, as an ordinary one does. */
    attempt_init(&a, m->question != NULL, &p);
    footprint = translate(&a, dp, &flow, &question);
    if (footprint && ofpbuf_equal(&a.actions, actions)
        && !flow_wildcards_has_extra(&mask, &a.wc)) {
        xlate_cache_steal_entries(xcache, &a.xcache);
    } else {
        free(footprint);
        footprint = NULL;
    }
    live_node_unref(&dp->live->paths, question);
    attempt_destroy(&a);
    return footprint;
}

/* Checking. */

static bool
check(void *dp_, const struct flow *flow, const struct live_megaflow *final,
      uint64_t serial, const struct nlattr *actions, size_t actions_len)
{
    struct datapath_state *dp = dp_;
    unsigned long long int reval_seq;
    struct attempt a;
    bool agrees;

    COVERAGE_INC(live_check);
    atomic_read(&CONST_CAST(struct live_megaflow *, final)->reval_seq,
                &reval_seq);
    attempt_init(&a, true, NULL);

    /* If the flows have changed since the packet met them, a difference proves
     * nothing. */
    agrees = (!attempt_run(&a, dp, flow)
              || !change_log_is_at(&dp->live->changes, serial)
              || (!a.xout.slow
                  && odp_actions_agree(flow, actions, actions_len,
                                       a.actions.data, a.actions.size)));
    if (!agrees) {
        suspicions_add(&dp->suspicions, &(struct difference) {
                           .flow = flow,
                           .cached = actions,
                           .cached_len = actions_len,
                           .right = a.actions.data,
                           .right_len = a.actions.size,
                           .reval_seq = reval_seq,
                           .tables = final->tables,
                           .n_tables = final->n_tables,
                       });
    }
    attempt_destroy(&a);
    return agrees;
}

const struct live_ofproto_class live_ofproto_class = {
    .make_megaflow = make_megaflow,
    .check = check,
};
