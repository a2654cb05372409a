/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-batch.h"

#include "bitmap.h"
#include "classifier.h"
#include "classifier-private.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/table/table.h"

/* Applies 'rewrite', if nonnull, to 'flow' and looks that up. */
const struct cls_rule *
classifier_lookup_rewritten(const struct classifier *cls,
                            ovs_version_t version, struct flow *flow,
                            const struct tcls_rewrite *rewrite)
{
    for (size_t i = 0; rewrite && i < FLOW_U64S; i++) {
        uint64_t *word = flow_u64_lvalue(flow, i);

        *word = ((*word & flow_u64_value(&rewrite->kept, i))
                 | flow_u64_value(&rewrite->fixed, i));
    }
    return tcls_classifier_lookup(cls, version, flow, NULL);
}

static const struct cls_rule *
lookup_singly(const struct classifier *cls, ovs_version_t version,
              const struct miniflow *mini, const struct tcls_rewrite *rewrite)
{
    struct flow flow;

    miniflow_expand(mini, &flow);
    return classifier_lookup_rewritten(cls, version, &flow, rewrite);
}

/* Stores in 'heads' the best list, whatever the version, for each of the 'n'
 * 'flows', at most TCLS_MAX_BATCH.  Returns false if there is no index to ask.
 * Lock-free under RCU. */
bool
classifier_find_heads(const struct classifier *cls,
                      const struct miniflow *const flows[], size_t n,
                      const struct tcls_rewrite *rewrite, void *heads[])
{
    const struct tcls_table *table = classifier_index_get_table(cls);

    return table && tcls_table_search_batch(table, flows, n, rewrite, heads);
}

/* For each of the 'flows' in 'map', which have nonnull 'heads', stores its
 * rule in 'rules'.  Returns those for which that is the head's own, as it is
 * unless the head is a clause or belongs to another version. */
uint32_t
classifier_resolve_heads(const struct classifier *cls, ovs_version_t version,
                         const struct miniflow *const flows[],
                         const struct tcls_rewrite *rewrite,
                         void *const heads[], uint32_t map,
                         const struct cls_rule *rules[])
{
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const struct cls_match *head = heads[i];

        OVS_PREFETCH(&head->conj_set);
        OVS_PREFETCH(&head->cls_rule);
    }
    ULLONG_FOR_EACH_1 (i, map) {
        const struct cls_match *head = heads[i];

        if (OVS_LIKELY(cls_match_visible_in_version(head, version)
                       && !ovsrcu_get(struct cls_conjunction_set *,
                                      &head->conj_set))) {
            rules[i] = head->cls_rule;
        } else {
            rules[i] = lookup_singly(cls, version, flows[i], rewrite);
            map &= ~(UINT32_C(1) << i);
        }
    }
    return map;
}

/* Stores in 'rules' what classifier_lookup_rewritten() would return for each
 * of the 'n' 'flows', at most TCLS_MAX_BATCH. */
void
classifier_lookup_batch(const struct classifier *cls, ovs_version_t version,
                        const struct miniflow *const flows[], size_t n,
                        const struct tcls_rewrite *rewrite,
                        const struct cls_rule *rules[])
{
    void *heads[TCLS_MAX_BATCH];
    uint32_t hits = 0;

    if (!classifier_find_heads(cls, flows, n, rewrite, heads)) {
        for (size_t i = 0; i < n; i++) {
            rules[i] = lookup_singly(cls, version, flows[i], rewrite);
        }
        return;
    }
    for (size_t i = 0; i < n; i++) {
        hits |= (uint32_t) (heads[i] != NULL) << i;
        rules[i] = NULL;
    }
    classifier_resolve_heads(cls, version, flows, rewrite, heads, hits, rules);
}
