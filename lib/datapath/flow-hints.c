/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "datapath/flow-hints.h"

#include "bitmap.h"
#include "coverage.h"
#include "datapath/dpif-netdev-compat.h"
#include "datapath/prefetch.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/pages.h"

COVERAGE_DEFINE(flow_hint_hit);

/* A hint is the top of a hash above the number of a slot.  There are slots for
 * more megaflows than the default limit.  Slot 0 stays empty. */
#define SLOT_BITS 18
#define N_SLOTS (UINT32_C(1) << SLOT_BITS)

/* Up to a million hints, as in the SMC. */
#define MIN_BUCKETS 256
#define MAX_BUCKETS 65536
#define BUCKET_HINTS 16

/* One connection in so many always has hints.  The others do while that sample
 * shows that hints pay: a hit saves about three times what a miss costs. */
#define SAMPLE_RATE 16
#define SAMPLE_SIZE 1024
#define MIN_SAMPLE_HITS (SAMPLE_SIZE / 4)

/* What a lookup reads of a usual key, and of its megaflow. */
#define KEY_BYTES (16 * sizeof(uint64_t))
#define FLOW_BYTES (offsetof(struct dp_netdev_flow, cr.flow.buf) + KEY_BYTES \
                    - offsetof(struct dp_netdev_flow, stats))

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

/* The packet picks the bucket, so that its next pass finds that in the CPU's
 * cache.  The key's hash, which differs in each pass, gives the top bits. */
static uint32_t
hint_hash(const struct dp_packet *packet, const struct netdev_flow_key *key)
{
    return (spread(dp_packet_get_rss_hash(packet)) % N_SLOTS
            | ROUND_DOWN(spread(key->hash), N_SLOTS));
}

static struct hint_bucket *
bucket_of(const struct flow_hints *hints, uint32_t hash)
{
    return &hints->buckets[hash % N_SLOTS * hints->n_buckets / N_SLOTS];
}

static bool
is_sampled(uint32_t hash)
{
    return hash % N_SLOTS < N_SLOTS / SAMPLE_RATE;
}

/* Returns the slot that 'bucket' has for 'hash', or 0. */
static uint32_t
find_slot(const struct hint_bucket *bucket, uint32_t hash)
{
    uint32_t slot = 0;

    /* At most one matches, and without branches this is vector code. */
    for (size_t i = 0; i < BUCKET_HINTS; i++) {
        uint32_t hint = bucket->hints[i];

        slot |= (hint ^ hash) >> SLOT_BITS ? 0 : hint;
    }
    return slot % N_SLOTS;
}

static void
set_slot(struct hint_bucket *bucket, uint32_t hash, uint32_t slot)
{
    uint32_t hint = ROUND_DOWN(hash, N_SLOTS) | slot;

    for (size_t i = 0; i < BUCKET_HINTS; i++) {
        uint32_t older = bucket->hints[i];

        bucket->hints[i] = hint;
        if (!older || !((older ^ hash) >> SLOT_BITS)) {
            break;
        }
        hint = older;
    }
}

/* Announces a lookup of 'packet', which has its hash. */
void
flow_hints_prefetch(const struct flow_hints *hints,
                    const struct dp_packet *packet)
{
    if (hints->pay) {
        OVS_PREFETCH(bucket_of(hints, spread(dp_packet_get_rss_hash(packet))));
    }
}

/* Follows the hints for the keys in 'map', each step for all of them.  Returns
 * the map of those for which it has stored a rule. */
static uint32_t
follow_hints(const struct flow_hints *hints, odp_port_t in_port,
             const struct netdev_flow_key *keys[], const uint32_t hashes[],
             uint32_t map, struct dpcls_rule *rules[])
{
    const struct tcls_kernels *kernels = tcls_kernels;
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
        prefetch_bytes(&flows[i]->stats, FLOW_BYTES);
    }
    ULLONG_FOR_EACH_1 (i, map) {
        prefetch_bytes(flows[i]->cr.mask->buf, KEY_BYTES);
        OVS_PREFETCH(ovsrcu_get(struct dp_netdev_actions *,
                                &flows[i]->actions));
    }
    ULLONG_FOR_EACH_1 (i, map) {
        if (flows[i]->in_port == in_port
            && kernels->covers(&flows[i]->cr.flow.mf, &flows[i]->cr.mask->mf,
                               &keys[i]->mf)) {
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
    hints->n_sampled_misses += count_1bits(sample & ~hits);
    hints->n_sampled += count_1bits(sample);
    hints->n_sampled_hits += count_1bits(sample & hits);
    if (hints->n_sampled >= SAMPLE_SIZE) {
        hints->pay = hints->n_sampled_hits >= MIN_SAMPLE_HITS;
        hints->n_sampled = hints->n_sampled_hits = 0;
    }
}

/* Have there been enough new hints to fill half of the buckets? */
static bool
is_outgrown(const struct flow_hints *hints)
{
    return (hints->n_buckets < MAX_BUCKETS
            && (hints->n_sampled_misses * SAMPLE_RATE
                >= hints->n_buckets * BUCKET_HINTS / 2));
}

/* Fresh memory is dear, so it comes only as the traffic pays for it.  The old
 * hints stay, in each bucket that their hashes may now pick. */
static void
grow(struct flow_hints *hints)
{
    struct hint_bucket *old = hints->buckets;

    hints->n_buckets = old ? 2 * hints->n_buckets : MIN_BUCKETS;
    hints->buckets = tcls_alloc_pages(hints->n_buckets * sizeof *old);
    if (old) {
        for (size_t i = 0; i < hints->n_buckets; i++) {
            hints->buckets[i] = old[i / 2];
        }
        tcls_free_pages(old);
    } else {
        memset(hints->buckets, 0, MIN_BUCKETS * sizeof *old);
        hints->pay = true;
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

/* Like dpcls_lookup(), for the 'keys' of 'packets', all with their hashes.  A
 * hint counts as one probe. */
bool
flow_hints_lookup(struct flow_hints *hints, struct dpcls *cls,
                  struct dp_packet *const packets[],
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
    if (OVS_UNLIKELY(is_outgrown(hints))) {
        grow(hints);
    }

    for (size_t i = 0; i < n; i++) {
        hashes[i] = hint_hash(packets[i], keys[i]);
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
