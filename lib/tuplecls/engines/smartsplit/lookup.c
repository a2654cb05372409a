/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/lookup.h"

#include "tuplecls/key/kernels.h"

/* Two rounds of three comparisons finish sooner than one round in vectors,
 * whose results must be summed across. */
static inline const struct smartsplit_slot *
split_child(const struct smartsplit_split *split, uint32_t lane)
{
    const uint32_t *limits = split->limits;
    uint32_t value = lane & split->bits;
    size_t n;

    BUILD_ASSERT(SMARTSPLIT_FANOUT == 16);
    n = 4 * ((value > limits[3]) + (value > limits[7]) + (value > limits[11]));
    limits += n;
    n += (value > limits[0]) + (value > limits[1]) + (value > limits[2]);
    return &split->slots[n];
}

static inline const struct smartsplit_slot *
cut_child(const struct smartsplit_slot *cut, uint32_t lane)
{
    return &cut->cut[lane >> cut->shift & ((1 << cut->n_bits) - 1)];
}

static inline uint32_t
filter_leaf(const struct smartsplit_slot *leaf, const uint32_t key[])
{
    return smartsplit_filter_apply(leaf->filters, leaf->kind, leaf->offsets,
                                   key);
}

/* Single keys. */

/* Returns true if rules that the leaf left out may matter. */
static inline bool
search_leaf(const struct smartsplit *ss, const struct smartsplit_slot *leaf,
            struct tcls_search *search)
{
    bool incomplete = false;
    size_t i;

    ULLONG_FOR_EACH_1 (i, filter_leaf(leaf, search->key)) {
        const struct smartsplit_entry *entry = &smartsplit_entries(leaf)[i];
        const struct tcls_rule *rule = entry->rule;

        if (entry->priority < search->floor >> 32) {
            break;
        } else if (OVS_UNLIKELY(!rule)) {
            return true;
        } else if (OVS_UNLIKELY(is_removed(ss, entry->id))) {
            incomplete |= entry->hides;
            continue;
        }

        search->n_offers++;
        if (tcls_rule_matches(rule, search->key)
            && rule->rank > search->floor) {
            search->visit(search, rule);
            if (OVS_LIKELY(search->floor >= rule->rank)) {
                break;
            }
            incomplete |= entry->hides;
        }
    }
    return incomplete;
}

/* Returns the leaf for the key below 'slot', and starts to fetch it. */
static inline const struct smartsplit_slot *
find_leaf(const struct smartsplit_slot *slot, struct tcls_search *search)
{
    while (slot->kind >= SMARTSPLIT_CUT) {
        uint32_t lane = search->key[slot->lane];

        if (slot->kind == SMARTSPLIT_CUT) {
            slot = cut_child(slot, lane);
        } else {
            OVS_PREFETCH(&slot->split->slots[0]);
            OVS_PREFETCH(&slot->split->slots[4]);
            slot = split_child(slot->split, lane);
        }
        search->n_probes++;
    }
    if (slot->kind) {
        ovs_prefetch_range(slot->filters, 3 * CACHE_LINE_SIZE);
    }
    return slot;
}

/* The thesis searches one tree after the other, so that a match can save the
 * next.  But the nodes are mostly in the cache and the leaves are not, so it
 * is faster to wait for all the leaves at once. */
void
smartsplit_search(const struct tcls_index *index, struct tcls_search *search)
{
    const struct smartsplit_slot *leaves[SMARTSPLIT_MAX_TREES];
    const struct smartsplit *ss = smartsplit_cast(index);
    size_t n_trees = ss->forest.n_roots;
    bool incomplete = false;

    for (size_t i = 0; i < n_trees; i++) {
        leaves[i] = find_leaf(&ss->forest.roots[i], search);
    }
    for (size_t i = 0; i < n_trees && search->floor != TCLS_RANK_MAX; i++) {
        if (leaves[i]->kind
            && leaves[i]->level >= smartsplit_level(search->floor)) {
            search->n_probes++;
            incomplete |= search_leaf(ss, leaves[i], search);
        }
    }

    if (OVS_UNLIKELY(incomplete)) {
        tcls_remainder_search(&ss->left_out, search);
    }
    tcls_remainder_search(&ss->remainder, search);
}

/* Batches.
 *
 * All keys take each step before any takes the next, and each step starts to
 * fetch what the next needs.  Which keys go on is a coin toss, so they are
 * sorted into lists without a branch. */

/* A key in one tree. */
struct probe {
    const struct smartsplit_slot *slot;
    const uint32_t *key;
    uint32_t candidates;        /* In its leaf. */
    uint32_t idx;               /* Of the key. */
};

/* One more than fits, for the store that is then not counted. */
#define MAX_PROBES (TCLS_MAX_BATCH + 1)

struct probes {
    struct probe cuts[MAX_PROBES], splits[MAX_PROBES];
    struct probe *next_cut, *next_split, *next_leaf;
};

/* Puts 'probe' on the list for its slot, and starts to fetch what that leads
 * to. */
static inline void
sort_probe(struct probes *p, struct probe probe)
{
    unsigned int kind = probe.slot->kind;

    OVS_PREFETCH(probe.slot->filters);
    *p->next_cut = *p->next_split = *p->next_leaf = probe;
    p->next_cut += kind == SMARTSPLIT_CUT;
    p->next_split += kind == SMARTSPLIT_SPLIT;
    p->next_leaf += kind - 1 < SMARTSPLIT_MAX_LEAF;
}

/* Stores a probe in 'leaves' for each key in 'map' that has rules in its leaf
 * below 'root'.  Returns their number. */
static size_t
find_leaves(const struct smartsplit_slot *root, struct tcls_batch *batch,
            uint32_t map, struct probe leaves[MAX_PROBES])
{
    struct probe moved[MAX_PROBES];
    struct probes p;
    size_t n = 0;
    size_t i;

    p.next_leaf = leaves;
    ULLONG_FOR_EACH_1 (i, map) {
        const uint32_t *key = tcls_batch_key(batch, i);

        moved[n++] = (struct probe) {
            .slot = (root->kind == SMARTSPLIT_CUT
                     ? cut_child(root, key[root->lane])
                     : root->kind == SMARTSPLIT_SPLIT
                     ? split_child(root->split, key[root->lane]) : root),
            .key = key,
            .idx = i,
        };
    }
    while (n) {
        batch->n_probes += n;
        p.next_cut = p.cuts;
        p.next_split = p.splits;
        for (i = 0; i < n; i++) {
            sort_probe(&p, moved[i]);
        }

        n = 0;
        for (const struct probe *c = p.cuts; c < p.next_cut; c++) {
            moved[n] = *c;
            moved[n].slot = cut_child(c->slot, c->key[c->slot->lane]);
            OVS_PREFETCH(moved[n++].slot);
        }
        for (const struct probe *s = p.splits; s < p.next_split; s++) {
            moved[n] = *s;
            moved[n].slot = split_child(s->slot->split, s->key[s->slot->lane]);
            OVS_PREFETCH(moved[n++].slot);
        }
    }
    return p.next_leaf - leaves;
}

static inline const struct smartsplit_entry *
first_candidate(const struct probe *probe)
{
    return &smartsplit_entries(probe->slot)[ctz32(probe->candidates)];
}

/* Keeps those of the 'n' 'probes' that have candidates.  Returns their
 * number. */
static size_t
find_candidates(const struct tcls_ranked_batch *batch, struct probe probes[],
                size_t n)
{
    size_t n_kept = 0;

    for (size_t i = 0; i < n; i++) {
        struct probe probe = probes[i];

        probes[n_kept] = probe;
        n_kept += (probe.slot->level
                   >= smartsplit_level(batch->floors[probe.idx]));
    }
    n = n_kept;
    n_kept = 0;
    for (size_t i = 0; i < n; i++) {
        struct probe probe = probes[i];

        probe.candidates = filter_leaf(probe.slot, probe.key);
        OVS_PREFETCH(first_candidate(&probe));
        probes[n_kept] = probe;
        n_kept += probe.candidates != 0;
    }
    return n_kept;
}

/* Tries each of the 'n' 'probes' on its first candidate.  Keeps those that
 * need another try, and returns their number.  Adds to '*incomplete' the keys
 * for which rules that a leaf left out may matter. */
static size_t
try_candidates(const struct smartsplit *ss, struct tcls_ranked_batch *batch,
               struct probe probes[], size_t n, uint32_t *incomplete)
{
    struct tcls_batch trial;
    uint32_t map = 0, done = 0, hits;
    size_t n_kept = 0;
    bool any_removed;
    size_t i;

    atomic_read(&CONST_CAST(struct smartsplit *, ss)->any_removed,
                &any_removed);
    trial.keys = batch->up.keys;
    trial.key_lanes = batch->up.key_lanes;
    for (i = 0; i < n; i++) {
        const struct smartsplit_entry *entry = first_candidate(&probes[i]);
        size_t idx = probes[i].idx;
        uint32_t matters = entry->priority >= batch->floors[idx] >> 32;

        done |= (matters ^ 1) << idx;
        if (OVS_UNLIKELY(!entry->rule
                         || (any_removed && is_removed(ss, entry->id)))) {
            *incomplete |= (matters & (!entry->rule || entry->hides)) << idx;
            continue;
        }
        trial.rules[idx] = entry->rule;
        OVS_PREFETCH(matters ? entry->rule : (void *) entry);
        map |= matters << idx;
    }

    hits = tcls_kernels->match(&trial, map);
    ULLONG_FOR_EACH_1 (i, hits) {
        tcls_batch_offer(batch, i, trial.rules[i], true);
    }
    done |= hits;

    for (i = 0; i < n; i++) {
        struct probe probe = probes[i];

        probe.candidates = zero_rightmost_1bit(probe.candidates);
        probes[n_kept] = probe;
        n_kept += (probe.candidates != 0) & ~done >> probe.idx;
    }
    return n_kept;
}

void
smartsplit_search_batch(const struct tcls_index *index,
                        struct tcls_ranked_batch *batch)
{
    struct probe probes[SMARTSPLIT_MAX_TREES][MAX_PROBES];
    const struct smartsplit *ss = smartsplit_cast(index);
    size_t n[SMARTSPLIT_MAX_TREES];
    uint32_t incomplete = 0;

    for (size_t i = 0; i < ss->forest.n_roots; i++) {
        n[i] = find_leaves(&ss->forest.roots[i], &batch->up, batch->up.pending,
                           probes[i]);
    }
    for (size_t i = 0; i < ss->forest.n_roots; i++) {
        n[i] = find_candidates(batch, probes[i], n[i]);
        while (n[i]) {
            n[i] = try_candidates(ss, batch, probes[i], n[i], &incomplete);
        }
    }

    if (OVS_UNLIKELY(incomplete)) {
        tcls_remainder_search_batch(&ss->left_out, batch, incomplete);
    }
    tcls_remainder_search_batch(&ss->remainder, batch, batch->up.pending);
}

void
smartsplit_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    struct tcls_ranked_batch ranked = {
        .up = {
            .keys = batch->keys,
            .key_lanes = batch->key_lanes,
            .pending = batch->pending,
        },
    };
    size_t i;

    smartsplit_search_batch(index, &ranked);
    batch->n_probes += ranked.up.n_probes;
    ULLONG_FOR_EACH_1 (i, ranked.up.pending) {
        if (ranked.up.rules[i]) {
            tcls_batch_resolve(batch, i, ranked.up.rules[i]);
        }
    }
}
