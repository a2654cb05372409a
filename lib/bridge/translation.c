/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/translation.h"

#include "bridge/bridge-state.h"
#include "live/action.h"
#include "live/datapath/budget.h"
#include "live/ofproto/translate.h"
#include "live/tally.h"
#include "live/upcall.h"
#include "odp-util.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "seq.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/wildcards.h"

/* One upcall in so many tells the tables about their traffic. */
#define SAMPLE_INTERVAL 8

struct translation {
    bool is_sample;
    const struct flow_wildcards *start_mask;    /* Or NULL. */
    struct live_translation *live;              /* Or NULL. */

    bool met_index;             /* Did a table with our masks answer? */
    bool met_always;            /* Was one in LIVE_ALWAYS looked up? */
};

DEFINE_STATIC_PER_THREAD_DATA(struct translation *, current, NULL);
DEFINE_STATIC_PER_THREAD_DATA(unsigned int, n_upcalls, 0);

DEFINE_STATIC_PER_THREAD_DATA(bool, forbids_install, false);

/* Megaflows last translated before this must have just the mask that they
 * would get now. */
static atomic_ullong remask_seq;

static atomic_ullong n_rounds = 1;

/* Hooks within a translation. */

/* Returns 'flow', or if it is on a path, a 'copy' of it as it arrived. */
const struct flow *
translation_unmark(const struct flow *flow, struct flow *copy)
{
    if (!live_is_path_id(flow->recirc_id)) {
        return flow;
    }
    *copy = *flow;
    copy->recirc_id = live_origin(flow->recirc_id);
    return copy;
}

void
translation_in_init(struct xlate_in *xin)
{
    if (live_is_path_id(xin->flow.recirc_id)) {
        const struct recirc_id_node *node;

        xin->flow.recirc_id = live_origin(xin->flow.recirc_id);
        node = recirc_id_node_find(xin->flow.recirc_id);
        xin->frozen_state = node ? &node->state : NULL;
    }
}

void
translation_wc_init(struct flow_wildcards *wc)
{
    const struct translation *t = *current_get();

    if (t && t->start_mask) {
        flow_wildcards_or(wc, wc, t->start_mask);
    }
}

void
translation_before_lookup(const struct ofpbuf *odp_actions, bool conntracked,
                          bool with_ct_orig, bool pending_headers)
{
    const struct translation *t = *current_get();

    if (t && t->live) {
        t->live->context = (struct live_context) {
            odp_actions, conntracked, with_ct_orig, pending_headers
        };
    }
}

/* Returns true if it has stored the result of the lookup in '*rule'. */
bool
translation_lookup(struct ofproto_dpif *ofproto, ovs_version_t version,
                   uint8_t table_id, struct flow *flow,
                   struct flow_wildcards *wc, struct rule_dpif **rule)
{
    const struct classifier *cls = &ofproto->up.tables[table_id].cls;
    struct bridge_state *bridge = ofproto->up.tuplecls;
    struct table_state *state = &bridge->tables[table_id];
    struct live_table *live = table_state_live(state);
    struct translation *t = *current_get();

    if (!t) {
        return false;
    } else if (t->live && live_translation_lookup(t->live, &ofproto->up, live,
                                                  version, flow, wc, rule)) {
        return true;
    }

    t->met_always |= live && live_table_mode(live) == LIVE_ALWAYS;
    t->met_index |= (classifier_index_get_state(cls)
                     == CLASSIFIER_INDEX_ANSWERING);
    if (t->is_sample && table_id != TBL_INTERNAL
        && tcls_flag(&bridge->watches_traffic)
        && table_traffic_sample(&state->traffic, cls, version, flow)) {
        seq_change(classifier_index_seq());
    }
    return false;
}

/* Translating. */

static enum xlate_error
run(struct translation *t, struct xlate_in *xin, struct xlate_out *xout)
{
    struct translation *outer = *current_get();
    enum xlate_error error;

    *current_get() = t;
    error = xlate_actions(xin, xout);
    *current_get() = outer;
    return error;
}

/* Returns false if there should be no such megaflow. */
static bool
run_on_path(struct translation *t, struct xlate_in *xin,
            struct xlate_out *xout, bool may_ask)
{
    bool is_barred = tcls_flag(
        &xin->ofproto->up.tuplecls->bars_live_tables);
    struct live_translation live;
    enum xlate_error error;

    if (!live_translation_start(&live, xin, may_ask)) {
        *xout = (struct xlate_out) {
            .recircs = RECIRC_REFS_EMPTY_INITIALIZER,
        };
        return false;
    }
    t->live = &live;
    error = run(t, xin, xout);
    t->live = NULL;
    return live_translation_finish(&live, xin, xout, error) && !is_barred;
}

/* Returns an "enum xlate_error".
 *
 * A packet on a path is translated as a revalidator would, with no effects.
 * The datapath then gives it an ordinary upcall, or takes it further. */
int
translation_for_upcall(struct xlate_in *xin, struct xlate_out *xout)
{
    unsigned int *n_upcalls = n_upcalls_get();
    struct translation t = {
        .is_sample = (xin->resubmit_stats
                      && !(++(*n_upcalls) % SAMPLE_INTERVAL)),
    };
    struct xlate_cache xcache;

    /* The packet's actions may lead to further upcalls. */
    *forbids_install_get() = live_upcall_no_install();
    live_upcall_set_no_install(false);
    if (!live_is_path_id(xin->upcall_flow->recirc_id)) {
        return run(&t, xin, xout);
    }

    xlate_cache_init(&xcache);
    xin->xcache = &xcache;
    xin->packet = NULL;
    xin->allow_side_effects = false;
    xin->resubmit_stats = NULL;
    if (!run_on_path(&t, xin, xout, true)) {
        *forbids_install_get() = true;
        xout->slow = 0;
    }
    xin->xcache = NULL;
    xlate_cache_uninit(&xcache);
    return XLATE_OK;
}

/* Returns true if the thread's last translation_for_upcall() must leave no
 * megaflow. */
bool
translation_forbids_install(void)
{
    return *forbids_install_get();
}

/* Revalidating. */

static bool
get_mask(const struct nlattr *mask, size_t mask_len, const struct flow *flow,
         struct flow_wildcards *wc)
{
    return odp_flow_key_to_mask(mask, mask_len, wc, flow, NULL)
           != ODP_FIT_ERROR;
}

/* Stores in 'stored' the mask that 'megaflow', which has 'flow', would have if
 * a new translation wanted 'wc'. */
static bool
get_stored_mask(const struct translation_megaflow *megaflow,
                const struct odp_support *support, const struct flow *flow,
                const struct flow_wildcards *wc, struct flow_wildcards *stored)
{
    struct flow_wildcards wanted = *wc;
    struct odputil_keybuf stub;
    struct ofpbuf key, mask;

    WC_MASK_FIELD(&wanted, in_port.odp_port);
    ofpbuf_use_const(&key, megaflow->key, megaflow->key_len);
    ofpbuf_use_stack(&mask, &stub, sizeof stub);
    odp_flow_key_from_mask(&(struct odp_flow_key_parms) {
                               .flow = flow,
                               .mask = &wanted.masks,
                               .support = *support,
                               .key_buf = &key,
                           }, &mask);
    return get_mask(mask.data, mask.size, flow, stored);
}

/* A live megaflow may come to ask another question.  But a final one never
 * changes, so that a packet has one version of the tables throughout. */
static bool
may_become(const struct ofpbuf *old, const struct ofpbuf *new)
{
    uint32_t question;

    return (ofpbuf_equal(old, new)
            || (live_action_get(old->data, old->size, &question)
                && live_action_get(new->data, new->size, &question)));
}

static void
retranslate(struct translation *t, struct xlate_in *xin,
            struct xlate_out *xout,
            const struct translation_megaflow *megaflow)
{
    const struct ofpbuf *old = megaflow->actions;
    uint32_t question;
    struct flow flow;
    bool keep;

    if (!live_is_path_id(xin->upcall_flow->recirc_id)) {
        run(t, xin, xout);
        return;
    }

    keep = run_on_path(t, xin, xout,
                       old && live_action_get(old->data, old->size,
                                              &question));

    /* The caller would send a key that does not fit to the slow path. */
    xout->avoid_caching = (!keep || !old || !may_become(old, xin->odp_actions)
                           || (odp_flow_key_to_flow(megaflow->key,
                                                    megaflow->key_len, &flow,
                                                    NULL) != ODP_FIT_PERFECT));
}

static bool
must_remask(const struct translation_megaflow *megaflow)
{
    unsigned long long int seq;

    atomic_read(&remask_seq, &seq);
    return megaflow->reval_seq < seq;
}

/* Sets 'xout->avoid_caching' if 'megaflow' must go although its mask may be
 * right.
 *
 * Many masks are right for a packet, and a change to the flows can make a
 * lookup choose another.  If so, this tries again from the one that 'megaflow'
 * has, and the caller finds a bit missing only if that is wrong. */
void
translation_for_megaflow(struct xlate_in *xin, struct xlate_out *xout,
                         const struct translation_megaflow *megaflow)
{
    const struct flow *flow = xin->upcall_flow;
    struct translation t = { .is_sample = false };
    struct flow_wildcards has, would_have;
    struct xlate_in start = *xin;
    bool remask;

    retranslate(&t, xin, xout, megaflow);
    if (!xin->wc || !megaflow->mask_len || xout->avoid_caching) {
        return;
    }
    remask = must_remask(megaflow);
    if ((!remask && !t.met_index)
        || !get_mask(megaflow->mask, megaflow->mask_len, flow, &has)) {
        return;
    }

    if (remask) {
        xout->avoid_caching = (
            (t.met_always && !live_is_path_id(flow->recirc_id))
            || (get_stored_mask(megaflow,
                                &xin->ofproto->backer->rt_support.odp,
                                flow, xin->wc, &would_have)
                && flow_wildcards_has_extra(&would_have, &has)));
    } else if (flow_wildcards_has_extra(&has, xin->wc)) {
        xlate_out_uninit(xout);
        xlate_cache_clear(xin->xcache);
        ofpbuf_clear(xin->odp_actions);
        *xin = start;

        /* The options have another form in a datapath's mask. */
        memset(&has.masks.tunnel.metadata, 0,
               sizeof has.masks.tunnel.metadata);
        has.masks.tunnel.flags &= ~FLOW_TNL_F_UDPIF;
        t.start_mask = &has;
        tcls_wildcards_set_thorough(true);
        retranslate(&t, xin, xout, megaflow);
        tcls_wildcards_set_thorough(false);
    }
}

/* Call when 'megaflow', which has 'flow' and passes the tables in 'xcache', is
 * to be deleted because it lacks a bit of 'wc'. */
void
translation_note_deletion(const struct translation_megaflow *megaflow,
                          struct flow *flow, struct flow_wildcards *wc,
                          const struct xlate_cache *xcache)
{
    struct ofpbuf entries = xcache->entries;
    unsigned long long int round;
    struct xc_entry *entry;
    int will_recur = -1;

    atomic_read_relaxed(&n_rounds, &round);
    XC_ENTRY_FOR_EACH (entry, &entries) {
        struct ofproto_dpif *ofproto = entry->table.ofproto;
        struct flow_wildcards stored;
        struct bridge_state *bridge;

        if (entry->type != XC_TABLE || entry->table.id == TBL_INTERNAL) {
            continue;
        }
        bridge = ofproto->up.tuplecls;
        if (!tcls_flag(&bridge->watches_traffic)) {
            continue;
        }
        if (will_recur < 0) {
            will_recur = (get_stored_mask(megaflow,
                                          &ofproto->backer->rt_support.odp,
                                          flow, wc, &stored)
                          && flow_wildcards_has_extra(&stored, wc));
        }
        if (table_traffic_blame(&bridge->tables[entry->table.id].traffic,
                                round, will_recur)) {
            seq_change(classifier_index_seq());
        }
    }
}

/* Makes the next revalidation replace each megaflow that would now get a wider
 * mask or be live.  The caller must ask for that revalidation. */
void
translation_request_remask(void)
{
    /* All sequence numbers come from one counter. */
    struct seq *seq = seq_create();

    atomic_store(&remask_seq, seq_read(seq));
    seq_destroy(seq);
}

/* For the leading revalidator.  Quiesces. */
void
translation_round_start(void)
{
    unsigned long long int orig;

    atomic_add_relaxed(&n_rounds, 1, &orig);
    tcls_rebuilder_wait_for_urgent();
}

void
translation_round_end(size_t n_flows, unsigned int flow_limit,
                      unsigned int max_idle)
{
    live_budget_set_crowded(n_flows > flow_limit / 4 * 3);
    live_tallies_collect();
    live_nodes_sweep(max_idle);
}

/* Call after deleting all megaflows, which brings their counts in. */
void
translation_purged(void)
{
    live_tallies_collect();
}
