/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/translation.h"

#include "ofproto/ofproto-dpif.h"
#include "openflow/classifier-memo.h"
#include "tuplecls/support/compat.h"

/* Returns the flow of 'cr', which may be null, and prefetches the parts of it
 * that 'l' will use.  Other threads may be counting on it. */
static struct rule_dpif *
fetch_rule(const struct translation_lookup *l, const struct cls_rule *cr)
{
    struct rule_dpif *rule;

    if (!cr) {
        return NULL;
    }
    rule = CONTAINER_OF(cr, struct rule_dpif, up.cr);
    OVS_PREFETCH(&rule->up.flow_cookie);
    OVS_PREFETCH(&rule->up.actions);
    if (l->counts_packet) {
        OVS_PREFETCH_WRITE(&rule->stats_mutex);
        OVS_PREFETCH_WRITE(&rule->stats.used);
    } else {
        OVS_PREFETCH_WRITE(&rule->up.ref_count);
    }
    return rule;
}

/* Does lookup 'l' with 'wc', which may be null, in place of its own mask. */
struct rule_dpif *
translation_search(const struct translation_lookup *l,
                   struct flow_wildcards *wc)
{
    return fetch_rule(
        l, l->memo
        ? classifier_memo_lookup(l->memo, l->cls, l->version, l->flow, wc)
        : tcls_classifier_lookup(l->cls, l->version, l->flow, wc));
}

/* A lookup waits for a slot of the memo, then for its flow, and then for that
 * flow's actions.  While a pipeline goes from each table to the next, this
 * starts those three steps for the three tables after that of 'l'. */
void
translation_look_ahead(struct translation *t,
                       const struct translation_lookup *l)
{
    const struct oftable *table = &l->ofproto->up.tables[l->table_id];

    if (t->guess) {
        const char *actions = (const char *) rule_get_actions(&t->guess->up);

        OVS_PREFETCH(actions);
        OVS_PREFETCH(actions + CACHE_LINE_SIZE);
        t->guess = NULL;
    }
    if (l->memo && table == t->next_table
        && l->table_id + 3 < l->ofproto->up.n_tables) {
        t->guess = fetch_rule(l, classifier_memo_guess(l->memo, &table[2].cls,
                                                       l->version, l->flow));
        classifier_memo_prefetch(l->memo, &table[3].cls, l->version, l->flow);
    }
    t->next_table = table + 1;
}

/* Stores the packet's searchable bits that 'wc', a lookup's mask, has. */
void
translation_get_bits(const struct translation *t,
                     const struct flow_wildcards *wc, struct live_bits *bits)
{
    if (OVS_UNLIKELY(t->swaps_tuples)) {
        struct flow mask = wc->masks;

        live_swap_tuples(&mask, t->arrived->dl_type == htons(ETH_TYPE_IP));
        live_bits_get(&mask, bits);
    } else {
        live_bits_get(&wc->masks, bits);
    }
}

void
translation_note_live_rule(struct translation *t, const struct rule_dpif *rule)
{
    if (t->n_live_rules < LIVE_MAX_STEPS) {
        t->live_rules[t->n_live_rules++] = rule;
    }
}
