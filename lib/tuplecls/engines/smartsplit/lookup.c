/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/lookup.h"

static inline ALWAYS_INLINE const struct smartsplit_slot *
cut_child(const struct smartsplit_slot *cut, uint32_t lane)
{
    return &cut->cut[lane >> cut->shift & ((1 << cut->n_bits) - 1)];
}

static inline ALWAYS_INLINE uint32_t
filter_leaf(const struct smartsplit_slot *leaf, const uint32_t key[])
{
    return smartsplit_filter_apply(leaf->filters, leaf->kind, leaf->offsets,
                                   key);
}

/* Returns true if rules that the leaf left out may matter. */
static inline ALWAYS_INLINE bool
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
static inline ALWAYS_INLINE const struct smartsplit_slot *
find_leaf(const struct smartsplit_slot *slot, struct tcls_search *search)
{
    while (slot->kind >= SMARTSPLIT_CUT) {
        uint32_t lane = search->key[slot->lane];

        if (slot->kind == SMARTSPLIT_CUT) {
            slot = cut_child(slot, lane);
        } else {
            OVS_PREFETCH(&slot->split->slots[0]);
            OVS_PREFETCH(&slot->split->slots[4]);
            slot = &slot->split->slots[smartsplit_split_place(slot->split,
                                                              lane)];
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
