/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/state/flows.h"

#include "bitmap.h"
#include "live/tally.h"
#include "ofproto/ofproto-dpif.h"

static struct rule_dpif *
rule_dpif_of(const struct cls_rule *cr)
{
    return CONTAINER_OF(cr, struct rule_dpif, up.cr);
}

static void
flow_prefetch(const struct cls_rule *const rules[], uint32_t map)
{
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const struct rule *rule = &rule_dpif_of(rules[i])->up;

        OVS_PREFETCH(&rule->cr.priority);
        OVS_PREFETCH_WRITE(&rule->ref_count);
        OVS_PREFETCH(&rule->actions);
    }
    ULLONG_FOR_EACH_1 (i, map) {
        OVS_PREFETCH(rule_get_actions(&rule_dpif_of(rules[i])->up));
    }
}

static bool
flow_try_ref(const struct cls_rule *cr)
{
    return ofproto_rule_try_ref(&rule_dpif_of(cr)->up);
}

static void
flow_unref(const struct cls_rule *cr)
{
    ofproto_rule_unref(&rule_dpif_of(cr)->up);
}

static bool
flow_is_removed(const struct cls_rule *cr)
{
    return !cls_rule_visible_in_version(cr, OVS_VERSION_MAX);
}

static const void *
flow_get_actions(const struct cls_rule *cr, size_t *size)
{
    const struct rule_actions *actions
        = rule_get_actions(&rule_dpif_of(cr)->up);

    *size = actions->ofpacts_len;
    return actions->ofpacts;
}

/* Returns the flow that has taken over from 'rule', if any. */
static struct rule_dpif *
get_successor(struct rule_dpif *rule, bool *keeps_counts)
{
    struct rule_dpif *successor;

    ovs_mutex_lock(&rule->stats_mutex);
    successor = rule->new_rule;
    *keeps_counts = !successor || rule->forward_counts;
    ovs_mutex_unlock(&rule->stats_mutex);
    return successor;
}

/* rule_dpif_credit_stats() follows one modification, and there may have been
 * several since the packets came. */
static void
flow_credit(const struct cls_rule *cr, uint64_t n_packets, uint64_t n_bytes,
            long long int used)
{
    struct dpif_flow_stats stats = {
        .n_packets = n_packets, .n_bytes = n_bytes, .used = used,
    };
    struct rule_dpif *rule = rule_dpif_of(cr), *successor;
    bool keeps_counts;

    while ((successor = get_successor(rule, &keeps_counts))) {
        if (!keeps_counts) {
            stats.n_packets = stats.n_bytes = 0;
        }
        rule = successor;
    }
    rule_dpif_credit_stats(rule, &stats, false);
}

/* For the main thread, before any table is live. */
void
live_flows_init(void)
{
    static const struct live_flow_class class = {
        .prefetch = flow_prefetch,
        .try_ref = flow_try_ref,
        .unref = flow_unref,
        .is_removed = flow_is_removed,
        .get_actions = flow_get_actions,
        .credit = flow_credit,
    };

    if (!live_flow_class) {
        live_flow_class = &class;
    }
}
