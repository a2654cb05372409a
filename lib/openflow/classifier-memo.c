/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-memo.h"

/* A slot has the bits that one lookup read, their values and its result.  It
 * is right for any flow with those values, while the classifier keeps its
 * stamp, so it does not matter how that flow came to the slot.
 *
 * The first slot to try depends on "metadata", which is what pipelines tell
 * their parts apart by.  If that slot is for other values, its bits of the
 * flow lead to the next.  The slots thus grow into a tree for each table,
 * without any being linked. */

#include "classifier.h"
#include "classifier-private.h"
#include "coverage.h"
#include "hash.h"
#include "openflow/classifier-audit.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/pages.h"

COVERAGE_DEFINE(classifier_memo_hit);
COVERAGE_DEFINE(classifier_memo_miss);

/* With these, a slot fills two cache lines, and the memo at most 8 MB. */
#define MAX_WORDS 6
#define MAX_SLOTS 65536

#define MAX_PROBES 4

/* The words of "struct flow" that a lookup read, a byte for each. */
union shape {
    struct {
        uint8_t indexes[MAX_WORDS];
        uint8_t n_words;
        bool is_partial;        /* Did it read more?  Then it has no result. */
    };
    unsigned long long int u64;
};
BUILD_ASSERT_DECL(sizeof(union shape) == sizeof(uint64_t));

struct memo_slot {
    atomic_ullong seq;          /* Odd while a thread writes. */
    atomic_ullong stamp;
    atomic_ullong shape;
    ATOMIC(const struct cls_rule *) rule;
    struct {
        atomic_ullong mask, value;
    } words[MAX_WORDS];
};

/* What a reader takes from a slot. */
struct entry {
    union shape shape;
    const struct cls_rule *rule;
    unsigned long long int masks[MAX_WORDS];
};

/* Lookups that differ mostly find different rules. */
size_t
classifier_memo_slots_for(size_t n_rules)
{
    return (size_t) 1 << log_2_ceil(MIN(MAX(n_rules, 64), MAX_SLOTS));
}

struct classifier_memo *
classifier_memo_create(size_t n_slots)
{
    struct classifier_memo *memo = xmalloc(sizeof *memo);

    memo->n_slots = n_slots;
    memo->slots = tcls_alloc_pages(n_slots * sizeof *memo->slots);
    memset(memo->slots, 0, n_slots * sizeof *memo->slots);
    return memo;
}

void
classifier_memo_destroy(struct classifier_memo *memo)
{
    if (memo) {
        tcls_free_pages(memo->slots);
        free(memo);
    }
}

static uint32_t
first_hash(uint64_t stamp, const struct flow *flow)
{
    return hash_add64(hash_add64(0, stamp),
                      (OVS_FORCE uint64_t) flow->metadata);
}

static struct memo_slot *
get_slot(const struct classifier_memo *memo, uint32_t hash)
{
    return &memo->slots[hash_finish(hash, 0) & (memo->n_slots - 1)];
}

static void
prefetch_slot(const struct memo_slot *slot)
{
    OVS_PREFETCH(slot);
    OVS_PREFETCH((const char *) slot + CACHE_LINE_SIZE);
}

enum probe {
    PROBE_HIT,
    PROBE_NEXT,                 /* The slot is for other values. */
    PROBE_VACANT,               /* Or for other rules, or being written. */
};

/* Copies 'slot' to 'e', and adds to '*hash' its bits of 'flow'. */
static inline ALWAYS_INLINE enum probe
probe(struct memo_slot *slot, uint64_t stamp, const struct flow *flow,
      struct entry *e, uint32_t *hash)
{
    unsigned long long int before, after, its_stamp, diff = 0;

    atomic_read_explicit(&slot->seq, &before, memory_order_acquire);
    atomic_read_relaxed(&slot->stamp, &its_stamp);
    if (its_stamp != stamp || before & 1) {
        return PROBE_VACANT;
    }

    atomic_read_relaxed(&slot->shape, &e->shape.u64);
    atomic_read_relaxed(&slot->rule, &e->rule);
    for (size_t i = 0; i < e->shape.n_words; i++) {
        unsigned long long int value, its_value;

        atomic_read_relaxed(&slot->words[i].mask, &e->masks[i]);
        atomic_read_relaxed(&slot->words[i].value, &its_value);
        value = flow_u64_value(flow, e->shape.indexes[i]) & e->masks[i];
        diff |= value ^ its_value;
        *hash = hash_add64(*hash, value);
    }

    atomic_thread_fence(memory_order_acquire);
    atomic_read_relaxed(&slot->seq, &after);
    return before != after ? PROBE_VACANT : diff ? PROBE_NEXT : PROBE_HIT;
}

/* Gives up if another thread is writing. */
static void
write_slot(struct memo_slot *slot, uint64_t stamp, const struct flow *flow,
           const struct entry *e)
{
    unsigned long long int seq;

    atomic_read_relaxed(&slot->seq, &seq);
    if (seq & 1
        || !atomic_compare_exchange_strong(&slot->seq, &seq, seq + 1)) {
        return;
    }
    atomic_thread_fence(memory_order_release);

    atomic_store_relaxed(&slot->stamp, stamp);
    atomic_store_relaxed(&slot->shape, e->shape.u64);
    atomic_store_relaxed(&slot->rule, e->rule);
    for (size_t i = 0; i < e->shape.n_words; i++) {
        atomic_store_relaxed(&slot->words[i].mask, e->masks[i]);
        atomic_store_relaxed(
            &slot->words[i].value,
            flow_u64_value(flow, e->shape.indexes[i]) & e->masks[i]);
    }
    atomic_store_explicit(&slot->seq, seq + 2, memory_order_release);
}

/* Is it one of the words that differ from connection to connection? */
static bool
is_address_or_port(size_t index)
{
    return (index >= FLOW_U64_OFFSET(nw_src)
            && index != FLOW_U64_OFFSET(nw_proto));
}

static void
search(const struct classifier *cls, ovs_version_t version, struct flow *flow,
       struct entry *e)
{
    struct flow_wildcards read;

    flow_wildcards_init_catchall(&read);
    e->rule = tcls_classifier_lookup(cls, version, flow, &read);
    e->shape.u64 = 0;
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t mask = flow_u64_value(&read.masks, i);

        if (!mask) {
            continue;
        } else if (is_address_or_port(i) || e->shape.n_words == MAX_WORDS) {
            e->shape.is_partial = true;
        } else {
            e->masks[e->shape.n_words] = mask;
            e->shape.indexes[e->shape.n_words++] = i;
        }
    }
}

static bool
is_register(size_t index)
{
    return (index >= FLOW_U64_OFFSET(metadata)
            && index < FLOW_U64_OFFSET(skb_priority));
}

static bool
reads_registers(const struct entry *e)
{
    bool any = false;

    for (size_t i = 0; i < e->shape.n_words; i++) {
        any |= is_register(e->shape.indexes[i]);
    }
    return any;
}

/* A table that goes by addresses and not by registers will do so for most
 * packets, and they should not look here first. */
static void
find_or_add(const struct classifier_memo *memo, uint64_t stamp,
            const struct classifier *cls, ovs_version_t version,
            struct flow *flow, struct entry *e)
{
    uint32_t hash = first_hash(stamp, flow);
    enum probe result = PROBE_NEXT;
    struct memo_slot *slot;

    for (int i = 0; i < MAX_PROBES && result == PROBE_NEXT; i++) {
        slot = get_slot(memo, hash);
        prefetch_slot(slot);
        result = probe(slot, stamp, flow, e, &hash);
    }
    if (result == PROBE_HIT) {
        COVERAGE_INC(classifier_memo_hit);
    } else {
        COVERAGE_INC(classifier_memo_miss);
        search(cls, version, flow, e);
        if (e->shape.is_partial && !reads_registers(e)) {
            classifier_index_drop_stamp(&cls->index, stamp);
        } else {
            write_slot(slot, stamp, flow, e);
        }
    }
}

/* Returns true if 'e' has a bit of the packet itself that 'wc' lacks. */
static bool
narrows(const struct entry *e, const struct flow_wildcards *wc)
{
    for (size_t i = 0; i < e->shape.n_words; i++) {
        size_t index = e->shape.indexes[i];

        if (e->masks[i] & ~flow_u64_value(&wc->masks, index)
            && !is_register(index)) {
            return true;
        }
    }
    return false;
}

static void
add_to_mask(const struct entry *e, struct flow_wildcards *wc)
{
    for (size_t i = 0; i < e->shape.n_words; i++) {
        *flow_u64_lvalue(&wc->masks, e->shape.indexes[i]) |= e->masks[i];
    }
}

/* Of two rules with one priority, either may win. */
static void
audit(const struct entry *e, const struct classifier *cls,
      ovs_version_t version, struct flow *flow)
{
    const struct cls_rule *rule = tcls_classifier_lookup(cls, version, flow,
                                                         NULL);

    ovs_assert(rule == e->rule
               || (rule && e->rule && rule->priority == e->rule->priority
                   && cls_rule_visible_in_version(e->rule, version)));
}

/* Like classifier_lookup().  Without an index, 'wc' gets just the bits that it
 * would get from that. */
const struct cls_rule *
classifier_memo_lookup(const struct classifier_memo *memo,
                       const struct classifier *cls, ovs_version_t version,
                       struct flow *flow, struct flow_wildcards *wc)
{
    uint64_t stamp = classifier_index_get_stamp(&cls->index, version);
    struct entry e;

    if (stamp) {
        find_or_add(memo, stamp, cls, version, flow, &e);
    }

    /* An index may well make do with the bits that the mask has already. */
    if (!stamp || e.shape.is_partial
        || (wc && narrows(&e, wc) && classifier_index_get_table(cls))) {
        return tcls_classifier_lookup(cls, version, flow, wc);
    }
    if (OVS_UNLIKELY(classifier_audit_is_enabled())) {
        audit(&e, cls, version, flow);
    }
    if (wc) {
        add_to_mask(&e, wc);
    }
    return e.rule;
}

void
classifier_memo_prefetch(const struct classifier_memo *memo,
                         const struct classifier *cls, ovs_version_t version,
                         const struct flow *flow)
{
    uint64_t stamp = classifier_index_get_stamp(&cls->index, version);

    if (stamp) {
        prefetch_slot(get_slot(memo, first_hash(stamp, flow)));
    }
}

/* Returns the rule that the first slot has for 'flow'.  If there is none,
 * returns NULL and prefetches the second. */
const struct cls_rule *
classifier_memo_guess(const struct classifier_memo *memo,
                      const struct classifier *cls, ovs_version_t version,
                      const struct flow *flow)
{
    uint64_t stamp = classifier_index_get_stamp(&cls->index, version);
    uint32_t hash = first_hash(stamp, flow);
    struct entry e;

    switch (stamp ? probe(get_slot(memo, hash), stamp, flow, &e, &hash)
            : PROBE_VACANT) {
    case PROBE_HIT:
        return e.shape.is_partial ? NULL : e.rule;
    case PROBE_NEXT:
        prefetch_slot(get_slot(memo, hash));
        return NULL;
    case PROBE_VACANT:
    default:
        return NULL;
    }
}
