/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_BATCH_H
#define TUPLECLS_ENGINES_SMARTSPLIT_BATCH_H 1

/* The search for a batch of keys, of which each instruction set has a copy.
 *
 * All keys take each step before any takes the next, and each step starts to
 * fetch what the next needs.  Which keys go on is a coin toss, so they are
 * sorted into lists without a branch.
 *
 * A "probe" is a key in a tree, numbered as in 'slots' below. */

#include "tuplecls/engines/smartsplit/lookup.h"
#include "tuplecls/key/kernels.h"

#define MAX_PROBES (SMARTSPLIT_MAX_TREES * TCLS_MAX_BATCH)
BUILD_ASSERT_DECL(MAX_PROBES <= UINT8_MAX);

/* The steps that have a vector version, which is inlined into a copy of the
 * whole search. */
struct steps {
    size_t (*split_place)(const struct smartsplit_split *, uint32_t lane);
    uint32_t (*filter)(const struct smartsplit_filter[], size_t n,
                       const uint8_t offsets[], const uint32_t key[]);
    bool (*matches)(const struct tcls_rule *, const uint32_t key[]);
};

/* A key at a leaf. */
struct attempt {
    const struct smartsplit_entry *entries;
    uint32_t candidates;
    uint32_t idx;
};

/* Takes a cut and a split alike, to spare a branch. */
static inline ALWAYS_INLINE const struct smartsplit_slot *
step_down(struct steps steps, const struct smartsplit_slot *node,
          const uint32_t key[])
{
    static const struct smartsplit_split no_split;
    uintptr_t is_split = node->kind - SMARTSPLIT_CUT;
    uintptr_t none = (uintptr_t) &no_split;
    uintptr_t split = none ^ ((none ^ (uintptr_t) node->split) & -is_split);
    uint32_t lane = key[node->lane];

    return &node->cut[is_split * (sizeof no_split / sizeof *node)
                      + steps.split_place((const void *) split, lane)
                      + (lane >> node->shift & ((1u << node->n_bits) - 1))];
}

/* Stores each key's leaf in each tree in 'slots'. */
static inline ALWAYS_INLINE void
find_leaves(struct steps steps, const struct smartsplit_forest *forest,
            struct tcls_batch *batch, const struct smartsplit_slot *slots[])
{
    const uint32_t *keys = batch->keys;
    size_t key_lanes = batch->key_lanes;
    uint8_t moving[MAX_PROBES];
    size_t n = 0;
    size_t i;

    for (size_t tree = 0; tree < forest->n_roots; tree++) {
        const struct smartsplit_slot *root = &forest->roots[tree];

        ULLONG_FOR_EACH_1 (i, batch->pending) {
            const struct smartsplit_slot *slot = root;
            uint32_t lane = root->kind < SMARTSPLIT_CUT
                            ? 0 : keys[i * key_lanes + root->lane];

            if (root->kind == SMARTSPLIT_CUT) {
                slot = &root->cut[lane >> root->shift
                                  & ((1u << root->n_bits) - 1)];
            } else if (root->kind == SMARTSPLIT_SPLIT) {
                slot = &root->split->slots[steps.split_place(root->split,
                                                             lane)];
            }
            OVS_PREFETCH(slot);
            slots[tree * TCLS_MAX_BATCH + i] = slot;
            moving[n++] = tree * TCLS_MAX_BATCH + i;
        }
    }

    while (n) {
        size_t n_inner = 0;

        batch->n_probes += n;
        for (i = 0; i < n; i++) {
            size_t probe = moving[i];
            const struct smartsplit_slot *slot = slots[probe];
            uintptr_t next = (uintptr_t) slot->cut;

            OVS_PREFETCH((void *) next);
            OVS_PREFETCH((void *) (next + CACHE_LINE_SIZE));
            moving[n_inner] = probe;
            n_inner += slot->kind >= SMARTSPLIT_CUT;
        }
        n = n_inner;
        for (i = 0; i < n; i++) {
            size_t probe = moving[i];
            const uint32_t *key = &keys[probe % TCLS_MAX_BATCH * key_lanes];

            slots[probe] = step_down(steps, slots[probe], key);
            OVS_PREFETCH(slots[probe]);
        }
    }
}

/* Stores an attempt for each key whose leaf has rules that may be better than
 * its best so far, and returns their number. */
static inline ALWAYS_INLINE size_t
find_candidates(struct steps steps, const struct tcls_ranked_batch *batch,
                const struct smartsplit_slot *const leaves[],
                struct attempt attempts[])
{
    uint32_t hopeful = 0;
    size_t n = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, batch->up.pending) {
        hopeful |= (uint32_t) ((leaves[i]->kind != 0)
                               & (leaves[i]->level
                                  >= smartsplit_level(batch->floors[i]))) << i;
    }
    ULLONG_FOR_EACH_1 (i, hopeful) {
        const struct smartsplit_slot *leaf = leaves[i];
        struct attempt a = {
            .entries = smartsplit_entries(leaf),
            .candidates = steps.filter(leaf->filters, leaf->kind,
                                       leaf->offsets,
                                       tcls_batch_key(&batch->up, i)),
            .idx = i,
        };

        OVS_PREFETCH(&a.entries[raw_ctz(a.candidates | UINT64_C(1) << 32)
                                % SMARTSPLIT_MAX_LEAF]);
        attempts[n] = a;
        n += a.candidates != 0;
    }
    return n;
}

/* Tries each of the 'n' 'attempts' on its first candidate.  Keeps those that
 * need another try, and returns their number.  Adds to '*incomplete' the keys
 * for which rules that a leaf left out may matter. */
static inline ALWAYS_INLINE size_t
try_candidates(struct steps steps, const struct smartsplit *ss,
               struct tcls_ranked_batch *batch, struct attempt attempts[],
               size_t n, uint32_t *incomplete)
{
    const struct tcls_rule *rules[TCLS_MAX_BATCH];
    bool any_removed = tcls_flag(&ss->any_removed);
    size_t n_kept = 0;

    for (size_t i = 0; i < n; i++) {
        struct attempt a = attempts[i];
        const struct smartsplit_entry *entry
            = &a.entries[raw_ctz(a.candidates)];
        bool matters = entry->priority >= batch->floors[a.idx] >> 32;

        rules[n_kept] = entry->rule;
        if (OVS_UNLIKELY(!entry->rule
                         || (any_removed && is_removed(ss, entry->id)))) {
            if (matters && (!entry->rule || entry->hides)) {
                *incomplete |= UINT32_C(1) << a.idx;
            }
            rules[n_kept] = NULL;
        }
        OVS_PREFETCH((void *) ((uintptr_t) entry->rule
                               & -(uintptr_t) matters));
        attempts[n_kept] = a;
        n_kept += matters;
    }

    n = n_kept;
    n_kept = 0;
    for (size_t i = 0; i < n; i++) {
        struct attempt a = attempts[i];
        bool hit = false;

        if (OVS_LIKELY(rules[i])) {
            hit = steps.matches(rules[i], tcls_batch_key(&batch->up, a.idx));
            tcls_batch_offer(batch, a.idx, rules[i], hit);
        }
        a.candidates = zero_rightmost_1bit(a.candidates);
        attempts[n_kept] = a;
        n_kept += (a.candidates != 0) & !hit;
    }
    return n_kept;
}

static inline ALWAYS_INLINE void
search_batch(struct steps steps, const struct smartsplit *ss,
             struct tcls_ranked_batch *batch)
{
    const struct smartsplit_slot *slots[MAX_PROBES];
    uint32_t incomplete = 0;

    find_leaves(steps, &ss->forest, &batch->up, slots);
    for (size_t tree = 0; tree < ss->forest.n_roots; tree++) {
        struct attempt attempts[TCLS_MAX_BATCH];
        size_t n = find_candidates(steps, batch, &slots[tree * TCLS_MAX_BATCH],
                                   attempts);

        while (n) {
            n = try_candidates(steps, ss, batch, attempts, n, &incomplete);
        }
    }

    if (OVS_UNLIKELY(incomplete)) {
        tcls_remainder_search_batch(&ss->left_out, batch, incomplete);
    }
    tcls_remainder_search_batch(&ss->remainder, batch, batch->up.pending);
}

#ifdef TCLS_X86_KERNELS
void smartsplit_avx2_search_batch(const struct smartsplit *,
                                  struct tcls_ranked_batch *);
#endif

#endif /* tuplecls/engines/smartsplit/batch.h */
