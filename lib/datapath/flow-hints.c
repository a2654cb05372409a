/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "datapath/flow-hints.h"

#include "bitmap.h"
#include "coverage.h"
#include "datapath/dpif-netdev-compat.h"
#include "tuplecls/key/batch.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/pages.h"

COVERAGE_DEFINE(flow_hint_hit);

/* A hint is the top of a hash above the number of a slot.  There are slots for
 * more megaflows than the default limit.  Slot 0 stays empty. */
#define SLOT_BITS 18
#define N_SLOTS (UINT32_C(1) << SLOT_BITS)

/* A million hints, as in the SMC. */
#define N_BUCKETS (UINT32_C(1) << 17)
#define BUCKET_HINTS 8

/* One connection in so many always has hints.  The others do while that sample
 * shows that hints pay: a hit saves about three times what a miss costs. */
#define SAMPLE_RATE 16
#define SAMPLE_SIZE 1024
#define MIN_SAMPLE_HITS (SAMPLE_SIZE / 4)

/* From a megaflow's statistics to the end of a usual key. */
#define FLOW_LINES 4

struct hint_bucket {
    uint32_t hints[BUCKET_HINTS];       /* The newest first. */
};

struct flow_slots {
    uint32_t n_used;                    /* Ever. */
    uint32_t n_free;
    uint32_t free[N_SLOTS];
    OVSRCU_TYPE(struct dp_netdev_flow *) flows[N_SLOTS];
};

static struct flow_slots *
get_slots(const struct flow_hints *hints)
{
    return ovsrcu_get(struct flow_slots *, &hints->slots);
}

void
flow_hints_destroy(struct flow_hints *hints)
{
    free(get_slots(hints));
    if (hints->buckets) {
        tcls_free_pages(hints->buckets);
    }
}

/* Returns the 'hint_slot' for a new megaflow, or 0 if all are taken. */
uint32_t
flow_hints_reserve(struct flow_hints *hints)
{
    struct flow_slots *slots = get_slots(hints);

    if (!slots) {
        slots = xzalloc(sizeof *slots);
        ovsrcu_set(&hints->slots, slots);
    }
    return (slots->n_free ? slots->free[--slots->n_free]
            : slots->n_used < N_SLOTS - 1 ? ++slots->n_used : 0);
}

/* Call once 'flow' is in its dpcls. */
void
flow_hints_add(struct flow_hints *hints, struct dp_netdev_flow *flow)
{
    if (flow->hint_slot) {
        ovsrcu_set(&get_slots(hints)->flows[flow->hint_slot], flow);
    }
}

void
flow_hints_remove(struct flow_hints *hints, const struct dp_netdev_flow *flow)
{
    struct flow_slots *slots = get_slots(hints);

    if (flow->hint_slot) {
        ovsrcu_set(&slots->flows[flow->hint_slot], NULL);
        slots->free[slots->n_free++] = flow->hint_slot;
    }
}

/* A NIC's hash has the same low bits for all packets of a queue. */
static uint32_t
spread(uint32_t hash)
{
    hash *= UINT32_C(0x9e3779b1);
    return hash ^ (hash >> 15);
}

static struct hint_bucket *
bucket_of(const struct flow_hints *hints, uint32_t spread_hash)
{
    return &hints->buckets[spread_hash % N_BUCKETS];
}

static bool
is_sampled(uint32_t spread_hash)
{
    return spread_hash % N_BUCKETS < N_BUCKETS / SAMPLE_RATE;
}

/* Returns the slot that 'bucket' has for 'spread_hash', or 0. */
static uint32_t
find_slot(const struct hint_bucket *bucket, uint32_t spread_hash)
{
    uint32_t slot = 0;

    /* At most one matches, and without branches this is vector code. */
    for (size_t i = 0; i < BUCKET_HINTS; i++) {
        uint32_t hint = bucket->hints[i];

        slot |= (hint ^ spread_hash) >> SLOT_BITS ? 0 : hint;
    }
    return slot % N_SLOTS;
}

static void
set_slot(struct hint_bucket *bucket, uint32_t spread_hash, uint32_t slot)
{
    uint32_t hint = ROUND_DOWN(spread_hash, N_SLOTS) | slot;

    for (size_t i = 0; i < BUCKET_HINTS; i++) {
        uint32_t older = bucket->hints[i];

        bucket->hints[i] = hint;
        if (!older || !((older ^ spread_hash) >> SLOT_BITS)) {
            break;
        }
        hint = older;
    }
}

/* Announces a lookup of a key with this 'hash'. */
void
flow_hints_prefetch(const struct flow_hints *hints, uint32_t hash)
{
    if (hints->pay) {
        OVS_PREFETCH(bucket_of(hints, spread(hash)));
    }
}

/* Like dpcls_rule_matches_key(), without a branch for each word. */
static bool
flow_matches(const struct dp_netdev_flow *flow, const struct miniflow *packet)
{
    const uint64_t *masks = miniflow_get_values(&flow->cr.mask->mf);
    const uint64_t *values = miniflow_get_values(&flow->cr.flow.mf);
    const uint64_t *words = miniflow_get_values(packet);
    uint64_t difference = 0;
    size_t unit;

    FLOWMAP_FOR_EACH_UNIT (unit) {
        map_t present = packet->map.bits[unit];

        for (map_t map = flow->cr.flow.mf.map.bits[unit]; map;
             map = zero_rightmost_1bit(map)) {
            map_t bit = rightmost_1bit(map);
            uint64_t word = words[count_1bits(present & (bit - 1))];
            uint64_t keep = -(uint64_t) !!(present & bit);

            difference |= (word & keep & *masks++) ^ *values++;
        }
        words += count_1bits(present);
    }
    return !difference;
}

/* Follows the hints for the keys in 'map', each step for all of them.  Returns
 * the map of those for which it has stored a rule. */
static uint32_t
follow_hints(const struct flow_hints *hints, odp_port_t in_port,
             const struct netdev_flow_key *keys[], const uint32_t hashes[],
             uint32_t map, struct dpcls_rule *rules[])
{
    const struct flow_slots *slots = get_slots(hints);
    struct dp_netdev_flow *flows[TCLS_MAX_BATCH];
    uint32_t numbers[TCLS_MAX_BATCH];
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        numbers[i] = find_slot(bucket_of(hints, hashes[i]), hashes[i]);
        OVS_PREFETCH(&slots->flows[numbers[i]]);
    }
    ULLONG_FOR_EACH_1 (i, map) {
        flows[i] = ovsrcu_get(struct dp_netdev_flow *,
                              &slots->flows[numbers[i]]);
        if (!flows[i]) {
            map &= ~(UINT32_C(1) << i);
            continue;
        }
        for (size_t line = 0; line < FLOW_LINES; line++) {
            OVS_PREFETCH((char *) &flows[i]->stats + line * CACHE_LINE_SIZE);
        }
    }
    ULLONG_FOR_EACH_1 (i, map) {
        const char *masks = (const char *) &flows[i]->cr.mask->buf;

        OVS_PREFETCH(masks);
        OVS_PREFETCH(masks + CACHE_LINE_SIZE);
        OVS_PREFETCH(ovsrcu_get(struct dp_netdev_actions *,
                                &flows[i]->actions));
    }
    ULLONG_FOR_EACH_1 (i, map) {
        if (flows[i]->in_port == in_port
            && flow_matches(flows[i], &keys[i]->mf)) {
            rules[i] = &flows[i]->cr;
        } else {
            map &= ~(UINT32_C(1) << i);
        }
    }
    return map;
}

static void
judge_sample(struct flow_hints *hints, uint32_t sample, uint32_t hits)
{
    hints->n_sampled += count_1bits(sample);
    hints->n_sampled_hits += count_1bits(sample & hits);
    if (hints->n_sampled >= SAMPLE_SIZE) {
        hints->pay = hints->n_sampled_hits >= MIN_SAMPLE_HITS;
        hints->n_sampled = hints->n_sampled_hits = 0;
    }
}

/* Looks up the keys in 'map' in 'cls', and leaves hints for those that are
 * also in 'to_hint'. */
static bool
ask_dpcls(const struct flow_hints *hints, struct dpcls *cls,
          const struct netdev_flow_key *keys[], const uint32_t hashes[],
          uint32_t map, uint32_t to_hint, struct dpcls_rule *rules[],
          int *n_probes)
{
    const struct netdev_flow_key *asked[TCLS_MAX_BATCH];
    struct dpcls_rule *found[TCLS_MAX_BATCH];
    size_t n = 0, i;
    bool all_found;

    ULLONG_FOR_EACH_1 (i, map) {
        asked[n++] = keys[i];
    }
    all_found = dpcls_lookup(cls, asked, found, n, n_probes);

    n = 0;
    ULLONG_FOR_EACH_1 (i, map) {
        rules[i] = found[n++];
        if (rules[i] && ULLONG_GET(to_hint, i)) {
            set_slot(bucket_of(hints, hashes[i]), hashes[i],
                     CONTAINER_OF(rules[i], struct dp_netdev_flow,
                                  cr)->hint_slot);
        }
    }
    return all_found;
}

/* Like dpcls_lookup(), for 'keys' that have their packets' hashes.  A hint
 * counts as one probe. */
bool
flow_hints_lookup(struct flow_hints *hints, struct dpcls *cls,
                  const struct netdev_flow_key *keys[],
                  struct dpcls_rule *rules[], size_t n, int *n_probes)
{
    uint32_t all = tcls_batch_map(n), sample = 0, tried, hits;
    uint32_t hashes[TCLS_MAX_BATCH];
    bool all_found = true;

    /* An operator who names an engine gets that engine's lookups. */
    if (!dpcls_index_is_large(cls)
        || dpcls_index_get_default() != &tcls_auto) {
        return dpcls_lookup(cls, keys, rules, n, n_probes);
    }
    if (OVS_UNLIKELY(!hints->buckets)) {
        hints->buckets = tcls_alloc_pages(N_BUCKETS * sizeof *hints->buckets);
        memset(hints->buckets, 0, N_BUCKETS * sizeof *hints->buckets);
        hints->pay = true;
    }

    for (size_t i = 0; i < n; i++) {
        hashes[i] = spread(keys[i]->hash);
        sample |= (is_sampled(hashes[i]) ? UINT32_C(1) : 0) << i;
        if (hints->pay) {
            OVS_PREFETCH(bucket_of(hints, hashes[i]));
        }
    }
    tried = hints->pay ? all : sample;
    hits = follow_hints(hints, cls->in_port, keys, hashes, tried, rules);
    judge_sample(hints, sample, hits);

    *n_probes = 0;
    if (hits != all) {
        all_found = ask_dpcls(hints, cls, keys, hashes, all & ~hits, tried,
                              rules, n_probes);
    }
    *n_probes += (int) count_1bits(hits);
    COVERAGE_ADD(flow_hint_hit, count_1bits(hits));
    return all_found;
}
