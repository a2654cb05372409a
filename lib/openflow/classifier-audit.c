/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-audit.h"

#include <stdlib.h>

#include "classifier.h"
#include "classifier-private.h"
#include "ovs-thread.h"

/* Returns true if $TUPLECLS_AUDIT is set. */
bool
classifier_audit_is_enabled(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static bool enabled;

    if (ovsthread_once_start(&once)) {
        enabled = getenv("TUPLECLS_AUDIT") != NULL;
        ovsthread_once_done(&once);
    }
    return enabled;
}

/* Which of the flows in a megaflow a rule matches. */
enum reach {
    REACH_NONE,
    REACH_SOME,
    REACH_ALL,
};

static enum reach
get_reach(const struct cls_subtable *subtable, const struct cls_match *rule,
          const struct flow *flow, const struct flow_wildcards *wc)
{
    const uint64_t *masks = miniflow_get_values(&subtable->mask.masks);
    const uint64_t *values = miniflow_get_values(&rule->flow);
    enum reach reach = REACH_ALL;
    size_t idx;

    FLOWMAP_FOR_EACH_INDEX (idx, rule->flow.map) {
        uint64_t fixed = flow_u64_value(&wc->masks, idx);
        uint64_t mask = *masks++;

        if ((*values++ ^ flow_u64_value(flow, idx)) & mask & fixed) {
            return REACH_NONE;
        } else if (mask & ~fixed) {
            reach = REACH_SOME;
        }
    }
    return reach;
}

/* Checks that 'winner', or no rule if it is null, is the best certain match
 * for every flow that agrees with 'flow' on 'wc', and that all those flows
 * match the same conjunction clauses above it.  Returns a rule that shows
 * otherwise, or NULL. */
const struct cls_match *
classifier_audit(const struct classifier *cls, ovs_version_t version,
                 const struct flow *flow, const struct flow_wildcards *wc,
                 const struct cls_match *winner)
{
    const struct cls_subtable *subtable;
    const struct cls_match *head;

    CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
        CMAP_FOR_EACH (head, cmap_node, &subtable->rules) {
            const struct cls_match *rule = head;
            enum reach reach = get_reach(subtable, head, flow, wc);

            while (rule && !cls_match_visible_in_version(rule, version)) {
                rule = cls_match_next(rule);
            }
            if (!rule) {
                continue;
            }

            bool is_clause = ovsrcu_get(struct cls_conjunction_set *,
                                        &rule->conj_set) != NULL;
            bool outranks = !winner || rule->priority > winner->priority;

            if (rule == winner
                ? reach != REACH_ALL
                : (outranks && reach != REACH_NONE
                   && (reach == REACH_SOME || !is_clause))) {
                return rule;
            }
        }
    }
    return NULL;
}
