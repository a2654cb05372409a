/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/input.h"

#include "coverage.h"
#include "datapath/dpcls-index.h"
#include "dp-packet.h"
#include "fat-rwlock.h"
#include "live/megaflow.h"
#include "openflow/classifier-audit.h"
#include "random.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/flag.h"

COVERAGE_DEFINE(live_rent_paid);
COVERAGE_DEFINE(live_trial_purchase);
COVERAGE_DEFINE(live_purchase_no_room);

/* Why a packet that could have gone live takes an upcall. */
enum { BUYS_NOTHING, BUYS_BY_RENT, BUYS_ON_TRIAL };

static size_t
pick_one(uint32_t map)
{
    for (size_t skip = random_range(count_1bits(map)); skip; skip--) {
        map = zero_rightmost_1bit(map);
    }
    return raw_ctz(map);
}

/* Returns those of the packets in 'map' that are to get ordinary megaflows. */
static uint32_t
pick_buyers(struct live_thread *thread, struct live_answer answers[],
            uint32_t map)
{
    struct live_policy *policy = thread->policy;
    uint32_t buyers = 0, cost = 0;
    unsigned int rent = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        struct live_answer *a = &answers[i];

        /* No rent is charged in tables with "live-tables=always". */
        map &= ~((uint32_t) !a->cost << i);
        a->tenant ^= hash_pointer(a->flow, 0);
        OVS_PREFETCH_WRITE(live_policy_tenant(policy, a->tenant));
    }
    ULLONG_FOR_EACH_1 (i, map) {
        struct live_answer *a = &answers[i];

        if (a->cost != cost) {
            cost = a->cost;
            rent = live_policy_rent(policy, cost);
        }
        if (OVS_UNLIKELY(live_policy_charge(policy, a->tenant, rent))) {
            a->purchase = BUYS_BY_RENT;
            buyers |= UINT32_C(1) << i;
        }
    }
    if (map && live_policy_wants_trial(policy)) {
        i = pick_one(map);
        answers[i].purchase = BUYS_ON_TRIAL;
        buyers |= UINT32_C(1) << i;
    }

    /* Near the flow limit, live packets stay live and add no megaflows. */
    if (buyers && tcls_flag(&thread->datapath->is_crowded)) {
        COVERAGE_ADD(live_purchase_no_room, count_1bits(buyers));
        return 0;
    }
    return buyers;
}

static void
note_purchase(struct live_policy *policy, const struct live_answer *a)
{
    if (a->purchase == BUYS_BY_RENT) {
        COVERAGE_INC(live_rent_paid);
        live_policy_note_purchase(policy, a->tenant);
    } else if (a->purchase == BUYS_ON_TRIAL) {
        COVERAGE_INC(live_trial_purchase);
        live_policy_note_trial(policy);
    }
}

/* The self-check.  Now and then, translates one of the packets in 'map' in the
 * ordinary way as well, or all of them under the audit.  Returns those for
 * which that gives other actions. */
static uint32_t
check_sample(struct dp_netdev_pmd_thread *pmd,
             struct netdev_flow_key *const keys[],
             const struct live_answer answers[], uint32_t map)
{
    struct live_thread *thread = pmd->live;
    struct live_datapath *dp = thread->datapath;
    uint32_t wrong = 0;
    size_t i;

    if (!classifier_audit_is_enabled()) {
        if (!live_policy_take_check(thread->policy)) {
            return 0;
        }
        map = UINT32_C(1) << pick_one(map);
        live_thread_count_translations(pmd, 1);
    }
    if (fat_rwlock_tryrdlock(thread->upcall_rwlock)) {
        return 0;
    }
    ULLONG_FOR_EACH_1 (i, map) {
        const struct dp_netdev_flow *final = answers[i].flow;
        const struct dp_netdev_actions *actions
            = ovsrcu_get(struct dp_netdev_actions *, &final->actions);
        struct flow flow;

        miniflow_expand(&keys[i]->mf, &flow);
        wrong |= (uint32_t) !dp->class->check(dp->aux, &flow, final->live,
                                              thread->walker->serial,
                                              actions->actions,
                                              actions->size) << i;
    }
    fat_rwlock_unlock(thread->upcall_rwlock);
    return wrong;
}

/* Returns those of the 'keys' in 'map' that go live, each to the final
 * megaflow in its answer.  They must have come in at 'in_port' and have missed
 * the ordinary megaflows.  Neither the EMC nor the SMC may learn the answers.
 *
 * This has no effect on a packet or a counter, so an answer may go unused. */
uint32_t
live_foresee(struct dp_netdev_pmd_thread *pmd, odp_port_t in_port,
             struct netdev_flow_key *const keys[], uint32_t map,
             struct live_answer answers[])
{
    struct live_thread *thread = pmd->live;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        answers[i].purchase = BUYS_NOTHING;
    }
    if (!map || !thread->walker
        || live_datapath_mode(thread->datapath) == LIVE_NEVER) {
        return 0;
    }
    map = live_walk(pmd, in_port, keys, map, answers).arrived;
    map &= ~pick_buyers(thread, answers, map);
    return map ? map & ~check_sample(pmd, keys, answers, map) : 0;
}

/* Counts a packet of 'n_bytes' that takes answer 'a' on its flows. */
void
live_count(struct dp_netdev_pmd_thread *pmd, const struct live_answer *a,
           size_t n_bytes)
{
    struct live_table *const *tables = a->flow->live->tables;
    struct live_walker *walker = pmd->live->walker;

    for (size_t i = 0; i < a->n_steps; i++) {
        struct live_entry *entry = a->entries[i];

        if (entry) {
            entry->n_packets++;
            entry->n_bytes += n_bytes;
            entry->used = pmd->ctx.now / 1000;
        }
        if (OVS_UNLIKELY(walker->uncounted[i].table != tables[i])) {
            live_thread_flush_count(pmd->live, i);
            walker->uncounted[i].table = tables[i];
        }
        walker->uncounted[i].n++;
    }
}

/* Returns a bitmap, by place in the round, of the 'live' packets that may be
 * replies to others in it.  They must not pass conntrack along with those. */
static uint64_t
find_replies(const struct live_input *in, const struct live_answer answers[],
             uint32_t live)
{
    uint32_t tracked = 0;
    uint64_t places = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, live) {
        tracked |= (uint32_t) answers[i].flow->live->may_track << i;
    }
    if (zero_rightmost_1bit(tracked)) {
        ULLONG_FOR_EACH_1 (i, live_order_find_replies(in->keys, tracked)) {
            places |= UINT64_C(1) << in->index_map[i];
        }
    }
    return places;
}

/* Call with a batch in which some packets have no rule.  Takes out of the
 * arrays those that go live, which get their places in the round, and those
 * that wait for the next round.  Returns true if a packet without a rule is
 * left. */
bool
live_input(const struct live_input *in)
{
    struct dp_packet_flow_map *flow_map = in->round->flow_map;
    struct dp_packet **packets = in->packets->packets;
    size_t n = dp_packet_batch_size(in->packets);
    struct live_answer answers[TCLS_MAX_BATCH];
    struct live_thread *thread = in->pmd->live;
    uint32_t misses = 0, live;
    bool any_miss = false;
    int n_held = 0;
    uint64_t held;

    if (dpcls_index_get_default() == &tcls_tss
        && live_datapath_mode(thread->datapath) == LIVE_NEVER) {
        return true;
    }
    for (size_t i = 0; i < n; i++) {
        misses |= (uint32_t) !in->rules[i] << i;
    }

    live_hold(in->pmd);
    live = live_foresee(in->pmd, packets[0]->md.in_port.odp_port, in->keys,
                        misses, answers);
    for (size_t i = 0; i < n; i++) {
        struct dp_packet_flow_map *place = &flow_map[in->index_map[i]];

        place->packet = packets[i];
        place->flow = (live >> i & 1 ? answers[i].flow
                       : misses >> i & 1 ? NULL
                       : CONTAINER_OF(in->rules[i], struct dp_netdev_flow,
                                      cr));
    }
    held = live_order_hold_back(thread, in->round,
                                find_replies(in, answers, live));

    in->packets->count = 0;
    for (size_t i = 0; i < n; i++) {
        if (OVS_UNLIKELY(held >> in->index_map[i] & 1)) {
            n_held++;
        } else if (live >> i & 1) {
            flow_map[in->index_map[i]].tcp_flags
                = miniflow_get_tcp_flags(&in->keys[i]->mf);
            live_count(in->pmd, &answers[i], dp_packet_size(packets[i]));
        } else {
            size_t to = in->packets->count++;

            if (misses >> i & 1) {
                note_purchase(thread->policy, &answers[i]);
                any_miss = true;
            }
            packets[to] = packets[i];
            in->keys[to] = in->keys[i];
            in->rules[to] = in->rules[i];
            in->index_map[to] = in->index_map[i];
        }
    }
    live_release(in->pmd);

    /* The caller counts each packet that leaves its arrays as a hit. */
    pmd_perf_update_counter(&in->pmd->perf_stats, PMD_STAT_MASKED_HIT,
                            -n_held);
    return any_miss;
}

/* Call when 'round' is done, if it has left packets for another.  Puts those
 * in the spent batch 'packets'. */
void
live_start_next_round(struct dp_netdev_pmd_thread *pmd,
                      struct live_round *round, bool is_recirculated,
                      struct dp_packet_batch *packets)
{
    size_t n = round->n_waiting;

    memcpy(packets->packets, round->waiting, n * sizeof *round->waiting);
    packets->count = n;

    /* They are about to be counted again. */
    pmd_perf_update_counter(&pmd->perf_stats,
                            is_recirculated ? PMD_STAT_RECIRC : PMD_STAT_RECV,
                            -(int) n);
}
