/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/ofproto/flows.h"

#include "bitmap.h"
#include "live/tally.h"
#include "openvswitch/ofp-actions.h"

/* For a stand-in. */
static struct cls_rule catchall;
static const struct rule_actions *exit_actions;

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
        OVS_PREFETCH(&rule->ofpacts_tlv_bitmap);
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

static uint64_t
flow_get_cookie(const struct cls_rule *cr)
{
    return ntohll(rule_dpif_of(cr)->up.flow_cookie);
}

static uint32_t
flow_get_outcome(const struct cls_rule *cr, long long int now)
{
    const struct rule *rule = &rule_dpif_of(cr)->up;
    const struct rule_actions *actions = rule_get_actions(rule);
    uint64_t stub[256 / 8];
    struct ofpbuf buf = OFPBUF_STUB_INITIALIZER(stub);
    struct live_outcome *outcome;
    struct rule_actions *copy;
    uint32_t id;

    outcome = ofpbuf_put_zeros(&buf, sizeof *outcome);
    outcome->is_table_miss = rule_is_table_miss(rule);
    outcome->uses_options = rule->ofpacts_tlv_bitmap;
    copy = ofpbuf_put_zeros(&buf, sizeof *copy);
    copy->ofpacts_len = actions->ofpacts_len;
    ofpbuf_put(&buf, actions->ofpacts, actions->ofpacts_len);

    id = live_node_get(&(struct live_key) {
                           .kind = LIVE_OUTCOME,
                           .data = buf.data,
                           .size = buf.size,
                       }, now)->id;
    ofpbuf_uninit(&buf);
    return id;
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
        .get_cookie = flow_get_cookie,
        .get_outcome = flow_get_outcome,
        .credit = flow_credit,
    };
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct ofpbuf ofpacts;

    if (live_flow_class) {
        return;
    }
    cls_rule_init(&catchall, &match, 0);
    ofpbuf_init(&ofpacts, 0);
    ofpact_put_EXIT(&ofpacts);
    exit_actions = rule_actions_create(ofpacts.data, ofpacts.size);
    ofpbuf_uninit(&ofpacts);
    live_flow_class = &class;
}

/* Makes 'rule' stand in for any flow with 'outcome' during one translation.
 * With a null 'outcome', it ends the translation. */
void
live_stand_in_init(struct rule_dpif *rule, struct ofproto *ofproto,
                   uint8_t table_id, const struct live_outcome *outcome,
                   ovs_be64 cookie)
{
    struct cls_rule *cr = CONST_CAST(struct cls_rule *, &rule->up.cr);

    memset(rule, 0, sizeof *rule);
    *CONST_CAST(struct ofproto **, &rule->up.ofproto) = ofproto;
    *CONST_CAST(uint8_t *, &rule->up.table_id) = table_id;
    *CONST_CAST(ovs_be64 *, &rule->up.flow_cookie) = cookie;
    *CONST_CAST(const struct rule_actions **, &rule->up.actions)
        = outcome ? (const void *) outcome->actions : exit_actions;
    *CONST_CAST(struct minimatch *, &cr->match) = catchall.match;
    *CONST_CAST(int *, &cr->priority) = !outcome || !outcome->is_table_miss;
    ovs_refcount_init(&rule->up.ref_count);
    ovs_mutex_init(&rule->up.mutex);
    ovs_mutex_init(&rule->stats_mutex);
}

void
live_stand_in_destroy(struct rule_dpif *rule)
{
    ovs_mutex_destroy(&rule->up.mutex);
    ovs_mutex_destroy(&rule->stats_mutex);
}
