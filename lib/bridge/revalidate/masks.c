/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/revalidate/masks.h"

#include "bridge/live/megaflows.h"
#include "bridge/state/bridge-state.h"
#include "bridge/xlate/hooks.h"
#include "odp-util.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "seq.h"
#include "tuplecls/table/wildcards.h"

static bool
parse_mask(const struct nlattr *mask, size_t mask_len, const struct flow *flow,
           struct flow_wildcards *wc)
{
    return odp_flow_key_to_mask(mask, mask_len, wc, flow, NULL)
           != ODP_FIT_ERROR;
}

/* Stores in 'wc' the mask of 'megaflow', which has 'flow'. */
bool
masks_get(const struct stored_megaflow *megaflow, const struct flow *flow,
          struct flow_wildcards *wc)
{
    return parse_mask(megaflow->mask, megaflow->mask_len, flow, wc);
}

/* Stores in 'stored' the mask that 'megaflow', which has 'flow', would have if
 * a new translation wanted 'wc'. */
static bool
get_stored_mask(const struct stored_megaflow *megaflow,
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
    return parse_mask(mask.data, mask.size, flow, stored);
}

/* Translates again, from the bits that the megaflow 'has'. */
static void
retry(struct translation *t, struct xlate_in *xin, struct xlate_out *xout,
      const struct flow_wildcards *has)
{
    struct flow_wildcards start = *has;

    xlate_out_uninit(xout);
    xlate_cache_clear(xin->xcache);
    ofpbuf_clear(xin->odp_actions);
    if (t->recorder) {
        footprint_recorder_destroy(t->recorder);
        footprint_recorder_init(t->recorder);
    }

    /* The options have another form in a datapath's mask. */
    memset(&start.masks.tunnel.metadata, 0,
           sizeof start.masks.tunnel.metadata);
    start.masks.tunnel.flags &= ~FLOW_TNL_F_UDPIF;
    *t = (struct translation) {
        .start_mask = &start, .recorder = t->recorder,
    };
    tcls_wildcards_set_thorough(true);
    translation_run(t, xin, xout);
    tcls_wildcards_set_thorough(false);
    t->start_mask = NULL;
}

/* Runs translation 't' for 'megaflow', whose mask is 'has'.  Sets
 * 'xout->avoid_caching' if the megaflow must be replaced although its mask may
 * be right (see masks_request_new()).
 *
 * Many masks are right for a packet, and after a change to the flows an index
 * may choose another one.  Stock's caller would then delete the megaflow for
 * lacking a bit.  So this translates again, starting from the bits in 'has',
 * and the caller finds a bit missing only if the megaflow really needs it. */
void
masks_translate(struct translation *t, struct xlate_in *xin,
                struct xlate_out *xout, const struct stored_megaflow *megaflow,
                const struct flow_wildcards *has)
{
    const struct dpif_backer *backer = xin->ofproto->backer;
    const struct flow *flow = xin->upcall_flow;
    unsigned long long int remask_seq;
    struct flow_wildcards would_have;
    struct xlate_in start = *xin;

    translation_run(t, xin, xout);
    if (!start.wc || !megaflow->mask_len || xout->avoid_caching) {
        return;
    }

    atomic_read(&backer->tuplecls->remask_seq, &remask_seq);
    if (megaflow->reval_seq < remask_seq) {
        xout->avoid_caching = (
            (t->met_always && !t->needs_upcall && !xout->slow
             && live_allows(start.ofproto, flow))
            || (get_stored_mask(megaflow, &backer->rt_support.odp, flow,
                                start.wc, &would_have)
                && flow_wildcards_has_extra(&would_have, has)));
    } else if (t->met_index && flow_wildcards_has_extra(has, start.wc)) {
        *xin = start;
        retry(t, xin, xout, has);
    }
}

static void
blame(struct datapath_state *dp, const struct ofproto *ofproto,
      uint8_t table_id, bool will_recur)
{
    struct bridge_state *bridge = ofproto->tuplecls;
    unsigned long long int round;

    atomic_read_relaxed(&dp->n_rounds, &round);
    if (table_id != TBL_INTERNAL && tcls_flag(&bridge->watches_traffic)
        && table_traffic_blame(&bridge->tables[table_id].traffic, round,
                               will_recur)) {
        seq_change(classifier_index_seq());
    }
}

/* Call when 'megaflow', which has 'flow' and passes the tables in 'xcache', is
 * to be deleted because it lacks a bit of 'wc'. */
void
masks_note_deletion(struct datapath_state *dp,
                    const struct stored_megaflow *megaflow, struct flow *flow,
                    struct flow_wildcards *wc,
                    const struct xlate_cache *xcache)
{
    struct ofpbuf entries = xcache->entries;
    struct flow_wildcards stored;
    struct xc_entry *entry;
    bool will_recur = (get_stored_mask(megaflow, &dp->backer->rt_support.odp,
                                       flow, wc, &stored)
                       && flow_wildcards_has_extra(&stored, wc));

    XC_ENTRY_FOR_EACH (entry, &entries) {
        if (entry->type == XC_TABLE) {
            blame(dp, &entry->table.ofproto->up, entry->table.id, will_recur);
        }
        for (size_t i = 0; entry->type == XC_RULES && i < entry->rules.n;
             i++) {
            const struct rule *rule = &entry->rules.rules[i]->up;

            blame(dp, rule->ofproto, rule->table_id, will_recur);
        }
    }
}

/* Makes the next revalidation replace each megaflow that would now get a wider
 * mask or be live.  The caller must ask for that revalidation. */
void
masks_request_new(struct datapath_state *dp)
{
    /* All sequence numbers come from one counter. */
    struct seq *seq = seq_create();

    atomic_store(&dp->remask_seq, seq_read(seq));
    seq_destroy(seq);
}
