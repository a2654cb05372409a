/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tupletree/lookup.h"

#include "tuplecls/key/kernels.h"

static char *
root_of(const struct tcls_index *index)
{
    return tree_get(&CONTAINER_OF(index, struct tupletree, up)->root);
}

static void
search_subtree(char *ref, struct tcls_search *search)
{
    while (tree_kind(ref) != TREE_RULE) {
        const struct tree_node *node = tree_node(ref);
        enum tree_kind kind = tree_kind(ref);
        char *child;

        if (tcls_rank_get(&node->max_rank) <= search->floor) {
            return;
        }
        search->n_probes++;

        if (kind == TREE_LEAF) {
            for (size_t i = 0; i < node->n_children; i++) {
                const struct tcls_rule *rule
                    = tree_rule(tree_get(&node->children[i]));

                if (rule->rank <= search->floor) {
                    break;
                }
                tcls_search_offer(search, rule);
            }
            return;
        }

        child = tree_get(&node->children[tree_child(node, kind, search->key)]);
        ref = tree_get(&node->rest);
        if (!ref) {
            ref = child;
        } else if (child) {
            OVS_PREFETCH(ref);
            search_subtree(child, search);
        }
    }
    if (ref) {
        tcls_search_offer(search, tree_rule(ref));
    }
}

void
tree_search(const struct tcls_index *index, struct tcls_search *search)
{
    search_subtree(root_of(index), search);
}

/* Batches.
 *
 * Each key goes down its main path, a level at a time for the whole batch so
 * that the cache misses overlap.  The rests that it passes wait on a stack for
 * further rounds. */

struct descent {
    char *refs[TCLS_MAX_BATCH];
    uint32_t at[4];             /* The keys at each kind of subtree. */

    char *rests[TREE_MAX_DEPTH + 1][TCLS_MAX_BATCH];
    uint8_t n_rests[TCLS_MAX_BATCH];
};

static void
descent_start(struct descent *d, const struct tcls_index *index, uint32_t map)
{
    char *root = root_of(index);

    for (size_t i = 0; i < TCLS_MAX_BATCH; i++) {
        d->refs[i] = root;
    }
    memset(d->at, 0, sizeof d->at);
    memset(d->n_rests, 0, sizeof d->n_rests);
    d->at[tree_kind(root)] = root ? map : 0;
}

/* For each key that is at a node of 'kind', finds the slot of its child and
 * starts to fetch that.  With 'floors', passes over a node that cannot beat
 * the key's. */
static inline ALWAYS_INLINE void
pick_slots(struct descent *d, const struct tcls_batch *batch,
           const tcls_rank floors[], enum tree_kind kind,
           const tree_slot *slots[])
{
    static const tree_slot nothing;
    const uint32_t *keys = batch->keys;
    size_t key_lanes = batch->key_lanes;
    size_t i;

    ULLONG_FOR_EACH_1 (i, d->at[kind]) {
        const struct tree_node *node = ALIGNED_CAST(struct tree_node *,
                                                    d->refs[i] - kind);
        bool matters = !floors || tcls_rank_get(&node->max_rank) > floors[i];
        const tree_slot *slot
            = &node->children[tree_child(node, kind, &keys[i * key_lanes])];
        char *rest = tree_get(&node->rest);

        slots[i] = matters ? slot : &nothing;
        OVS_PREFETCH(slots[i]);
        d->rests[d->n_rests[i]][i] = rest;
        d->n_rests[i] += matters & (rest != NULL);
    }
}

/* Starts to fetch the subtree at 'address'.  An inner node gets a second line,
 * which holds all the children of a small one. */
static inline ALWAYS_INLINE void
prefetch_subtree(uintptr_t address)
{
    uintptr_t start = address + offsetof(struct tree_node, rest);

    OVS_PREFETCH((void *) start);
    OVS_PREFETCH((void *) (start + ((address | address >> 1) & 1)
                                   * CACHE_LINE_SIZE));
}

/* Moves each key in 'map' to the child in its slot and starts to fetch that.
 * Sorts the keys by kind without a branch, where a CPU could only guess. */
static void
follow_slots(struct descent *d, uint32_t map, const tree_slot *const slots[])
{
    uint32_t odd = 0, inner = 0, empty = 0;

    BUILD_ASSERT(TREE_LEAF == 1 && TREE_HASH == 2 && TREE_FORK == 3);
    for (uint32_t left = map; left; left = zero_rightmost_1bit(left)) {
        uint32_t bit = rightmost_1bit(left);
        size_t i = raw_ctz(left);
        uintptr_t address;

        d->refs[i] = tree_get(slots[i]);
        address = (uintptr_t) d->refs[i];
        prefetch_subtree(address);
        odd |= -(address & 1) & bit;
        inner |= -(address >> 1 & 1) & bit;
        empty |= -(uint32_t) !address & bit;
    }
    d->at[TREE_RULE] |= map & ~inner & ~odd & ~empty;
    d->at[TREE_LEAF] |= odd & ~inner;
    d->at[TREE_HASH] = inner & ~odd;
    d->at[TREE_FORK] = inner & odd;
}

/* Takes each key down to a rule, a leaf or nothing. */
static inline ALWAYS_INLINE void
descend(struct descent *d, struct tcls_batch *batch, const tcls_rank floors[])
{
    const tree_slot *slots[TCLS_MAX_BATCH];

    while (d->at[TREE_HASH] | d->at[TREE_FORK]) {
        uint32_t walking = d->at[TREE_HASH] | d->at[TREE_FORK];

        batch->n_probes += count_1bits(walking);
        pick_slots(d, batch, floors, TREE_HASH, slots);
        pick_slots(d, batch, floors, TREE_FORK, slots);
        follow_slots(d, walking, slots);
    }
    batch->n_probes += count_1bits(d->at[TREE_LEAF]);
}

/* Puts each key in 'map' at the last rest that it passed.  Returns false if
 * none has one left. */
static bool
next_round(struct descent *d, uint32_t map)
{
    uint32_t have_rests = 0;
    size_t i;

    for (i = 0; i < TCLS_MAX_BATCH; i++) {
        have_rests |= (uint32_t) (d->n_rests[i] != 0) << i;
    }
    memset(d->at, 0, sizeof d->at);
    ULLONG_FOR_EACH_1 (i, map & have_rests) {
        d->refs[i] = d->rests[--d->n_rests[i]][i];
        d->at[tree_kind(d->refs[i])] |= UINT32_C(1) << i;
    }
    return map & have_rests;
}

/* Returns the first rule in 'leaf' that matches 'key' and ranks above 'floor',
 * or NULL. */
static const struct tcls_rule *
search_leaf(char *leaf, const uint32_t key[], tcls_rank floor)
{
    const struct tree_node *node = tree_node(leaf);

    for (size_t i = 0; i < node->n_children; i++) {
        const struct tcls_rule *rule = tree_rule(tree_get(&node->children[i]));

        if (rule->rank <= floor) {
            break;
        } else if (tcls_rule_matches(rule, key)) {
            return rule;
        }
    }
    return NULL;
}

static void
prefetch_leaves(const struct descent *d)
{
    size_t i;

    ULLONG_FOR_EACH_1 (i, d->at[TREE_LEAF]) {
        const struct tree_node *leaf = tree_node(d->refs[i]);

        OVS_PREFETCH(tree_get(&leaf->children[0]));
        OVS_PREFETCH(tree_get(&leaf->children[1]));
    }
}

void
tree_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    struct descent d;
    size_t i;

    descent_start(&d, index, batch->pending);
    do {
        descend(&d, batch, NULL);
        prefetch_leaves(&d);
        ULLONG_FOR_EACH_1 (i, d.at[TREE_RULE]) {
            batch->rules[i] = tree_rule(d.refs[i]);
        }
        batch->pending &= ~tcls_kernels->match(batch, d.at[TREE_RULE]);
        ULLONG_FOR_EACH_1 (i, d.at[TREE_LEAF]) {
            const struct tcls_rule *rule
                = search_leaf(d.refs[i], tcls_batch_key(batch, i),
                              TCLS_RANK_NONE);

            if (rule) {
                tcls_batch_resolve(batch, i, rule);
            }
        }
    } while (batch->pending && next_round(&d, batch->pending));
}

void
tree_search_batch(const struct tcls_index *index,
                  struct tcls_ranked_batch *batch)
{
    struct tcls_batch trial = {
        .keys = batch->up.keys, .key_lanes = batch->up.key_lanes,
    };
    struct descent d;
    size_t i;

    descent_start(&d, index, batch->up.pending);
    do {
        descend(&d, &batch->up, batch->floors);
        prefetch_leaves(&d);
        ULLONG_FOR_EACH_1 (i, d.at[TREE_RULE]) {
            trial.rules[i] = tree_rule(d.refs[i]);
        }
        ULLONG_FOR_EACH_1 (i, tcls_kernels->match(&trial, d.at[TREE_RULE])) {
            tcls_batch_offer(batch, i, trial.rules[i], true);
        }
        ULLONG_FOR_EACH_1 (i, d.at[TREE_LEAF]) {
            const struct tcls_rule *rule
                = search_leaf(d.refs[i], tcls_batch_key(&trial, i),
                              batch->floors[i]);

            if (rule) {
                tcls_batch_offer(batch, i, rule, true);
            }
        }
    } while (next_round(&d, batch->up.pending));
}
