/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-batch.h"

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

/* Stores in 'rules' what classifier_lookup_rewritten() would return for each
 * of the 'n' 'flows', at most TCLS_MAX_BATCH.  Lock-free under RCU.
 *
 * The index finds the best list whatever the version.  That is the answer
 * unless its head is a clause or belongs to another version. */
void
classifier_lookup_batch(const struct classifier *cls, ovs_version_t version,
                        const struct miniflow *const flows[], size_t n,
                        const struct tcls_rewrite *rewrite,
                        const struct cls_rule *rules[])
{
    const struct tcls_table *table = classifier_index_get_table(cls);
    void *heads[TCLS_MAX_BATCH];

    if (!table || !tcls_table_search_batch(table, flows, n, rewrite, heads)) {
        for (size_t i = 0; i < n; i++) {
            rules[i] = lookup_singly(cls, version, flows[i], rewrite);
        }
        return;
    }

    for (size_t i = 0; i < n; i++) {
        uintptr_t head = (uintptr_t) heads[i];

        OVS_PREFETCH((void *) (head + offsetof(struct cls_match, conj_set)));
        OVS_PREFETCH((void *) (head + offsetof(struct cls_match, cls_rule)));
    }
    for (size_t i = 0; i < n; i++) {
        const struct cls_match *head = heads[i];

        if (!head) {
            rules[i] = NULL;
        } else if (OVS_LIKELY(cls_match_visible_in_version(head, version)
                              && !ovsrcu_get(struct cls_conjunction_set *,
                                             &head->conj_set))) {
            rules[i] = head->cls_rule;
        } else {
            rules[i] = lookup_singly(cls, version, flows[i], rewrite);
        }
    }
}
