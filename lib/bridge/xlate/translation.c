/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/translation.h"

#include "ofproto/ofproto-dpif.h"
#include "tuplecls/support/compat.h"

/* Does lookup 'l' with 'wc', which may be null, in place of its own mask. */
struct rule_dpif *
translation_search(const struct translation_lookup *l,
                   struct flow_wildcards *wc)
{
    const struct cls_rule *cr = tcls_classifier_lookup(l->cls, l->version,
                                                       l->flow, wc);

    return cr ? CONTAINER_OF(cr, struct rule_dpif, up.cr) : NULL;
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
