/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplemerge/masks.h"

#include "pvector.h"
#include "tuplecls/containers/multimap.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/remainder.h"
#include "tuplecls/support/rebuilder.h"

/* TupleMerge, after Daly et al.  Documentation/topics/tuplemerge.rst has the
 * idea and an example.
 *
 * A "tuple" is a hash table with a mask.  It can hold any rule whose mask has
 * all the tuple's bits, so a few tuples serve many masks. */

/* Rules that may share a hash in one tuple.  Comparing with one more rule
 * costs about a third as much as probing one more tuple. */
#define COLLISION_LIMIT 8

/* A sender can make megaflows whose masks share too few bits for any small set
 * of tuples.  Those that need more tuples than this go to a tree, and so do
 * those left once a tuple would take less than this share of them. */
#define MAX_UNRANKED_TUPLES 8
#define MIN_SHARE_DIVISOR 8

struct tuple {
    struct tcls_mask *mask;
    struct tcls_multimap rules;
    tcls_atomic_rank max_rank;
};

struct tuplemerge {
    struct tcls_index up;

    /* By best priority if ranked, otherwise largest first as of the build. */
    struct pvector tuples;
    struct tcls_remainder overflow;     /* Empty if ranked. */
};

static struct tuplemerge *
tuplemerge_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct tuplemerge, up);
}

/* Takes ownership of 'mask'.  The caller must publish the tuples. */
static struct tuple *
tuple_create(struct tuplemerge *tm, struct tcls_mask *mask, size_t n_rules,
             tcls_rank max_rank)
{
    struct tuple *tuple = xmalloc(sizeof *tuple);

    tuple->mask = mask;
    tcls_multimap_init(&tuple->rules, n_rules);
    atomic_init(&tuple->max_rank, max_rank);
    pvector_insert(&tm->tuples, tuple, (tm->up.context.ranked
                                        ? tcls_rank_priority(max_rank)
                                        : (int) n_rules));
    return tuple;
}

static void
tuple_free(struct tuple *tuple)
{
    tcls_multimap_destroy(&tuple->rules);
    free(tuple->mask);
    free(tuple);
}

static void
tuple_add(struct tuplemerge *tm, struct tuple *tuple,
          const struct tcls_rule *rule)
{
    if (rule->rank > tcls_rank_get(&tuple->max_rank)) {
        tcls_rank_raise(&tuple->max_rank, rule->rank);
        if (tm->up.context.ranked) {
            pvector_change_priority(&tm->tuples, tuple,
                                    tcls_rank_priority(rule->rank));
        }
    }
    tcls_multimap_insert(&tuple->rules, tcls_hash(tuple->mask, rule->value),
                         rule);
}

static bool
tuple_remove(struct tuple *tuple, const struct tcls_rule *rule)
{
    return (tcls_mask_is_subset(tuple->mask, rule->mask)
            && tcls_multimap_remove(&tuple->rules,
                                    tcls_hash(tuple->mask, rule->value),
                                    rule));
}

static void
tuple_drop_if_empty(struct tuplemerge *tm, struct tuple *tuple)
{
    if (!tuple->rules.count) {
        pvector_remove(&tm->tuples, tuple);
        pvector_publish(&tm->tuples);
        ovsrcu_postpone(tuple_free, tuple);
    }
}

/* Stores the rules in 'tuple' that 'rule' would collide with, up to the limit,
 * in 'colliders', and returns their number. */
static size_t
find_colliders(const struct tuple *tuple, const struct tcls_rule *rule,
               const struct tcls_rule *colliders[COLLISION_LIMIT])
{
    uint32_t hash = tcls_hash(tuple->mask, rule->value);
    const struct tcls_rule *other;
    size_t n = 0;

    TCLS_MULTIMAP_FOR_EACH_WITH_HASH (other, hash, &tuple->rules) {
        colliders[n++] = other;
        if (n == COLLISION_LIMIT) {
            break;
        }
    }
    return n;
}

static bool
tuple_has_room(const struct tuple *tuple, const struct tcls_rule *rule)
{
    const struct tcls_rule *colliders[COLLISION_LIMIT];

    return (tcls_mask_is_subset(tuple->mask, rule->mask)
            && find_colliders(tuple, rule, colliders) < COLLISION_LIMIT);
}

/* Returns the tuple with 'mask', which it takes ownership of. */
static struct tuple *
tuple_for_mask(struct tuplemerge *tm, struct tcls_mask *mask)
{
    struct tuple *tuple;

    PVECTOR_FOR_EACH (tuple, &tm->tuples) {
        if (tcls_mask_equal(tuple->mask, mask)) {
            free(mask);
            return tuple;
        }
    }
    tuple = tuple_create(tm, mask, 0, TCLS_RANK_NONE);
    pvector_publish(&tm->tuples);
    return tuple;
}

/* Moves to 'to' those of the 'n' 'rules' in 'from' that it has room for. */
static void
move_rules(struct tuplemerge *tm, struct tuple *from, struct tuple *to,
           const struct tcls_rule *rules[], size_t n)
{
    size_t n_moved = 0;

    for (size_t i = 0; i < n; i++) {
        if (tuple_has_room(to, rules[i])) {
            tuple_add(tm, to, rules[i]);
            rules[n_moved++] = rules[i];
        }
    }
    pvector_publish(&tm->tuples);
    tcls_index_note_move(&tm->up);
    for (size_t i = 0; i < n_moved; i++) {
        tuple_remove(from, rules[i]);
    }
}

/* Adds 'rule', for which 'full' has no room, by splitting that tuple. */
static void
split_and_add(struct tuplemerge *tm, struct tuple *full,
              const struct tcls_rule *rule)
{
    const struct tcls_rule *rules[TCLS_INLINE_RULES];
    size_t n = find_colliders(full, rule, rules);
    struct tuple *finer = full, *home;
    struct tcls_mask *mask;

    rules[n] = rule;
    mask = tuplemerge_separate(tm->up.context.layout, rules, n + 1);
    if (mask) {
        finer = tuple_for_mask(tm, mask);
    }
    if (finer != full) {
        /* A large tuple gives up only the colliders, until the next build. */
        if (full->rules.count <= ARRAY_SIZE(rules)) {
            n = full->rules.count;
            tcls_multimap_list(&full->rules, (const void **) rules);
        }
        move_rules(tm, full, finer, rules, n);
    }

    /* Only identical rules collide under their own mask. */
    home = (tuple_has_room(finer, rule) ? finer
            : tuple_has_room(full, rule) ? full
            : tuple_for_mask(tm, tcls_mask_create(rule->mask->bits,
                                                  rule->n_lanes)));
    tuple_add(tm, home, rule);
    tuple_drop_if_empty(tm, full);
    if (finer != full) {
        tuple_drop_if_empty(tm, finer);
    }
}

static void
tuplemerge_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct tuplemerge *tm = tuplemerge_cast(index);
    struct tuple *tuple, *home = NULL, *full = NULL;

    PVECTOR_FOR_EACH (tuple, &tm->tuples) {
        if (tcls_mask_is_subset(tuple->mask, rule->mask)) {
            if (tuple_has_room(tuple, rule)) {
                home = tuple;
                break;
            } else if (!full || tcls_mask_is_subset(full->mask, tuple->mask)) {
                full = tuple;
            }
        }
    }

    if (home) {
        tuple_add(tm, home, rule);
    } else if (!index->context.ranked
               && (tm->overflow.n_rules
                   || pvector_count(&tm->tuples) >= MAX_UNRANKED_TUPLES)) {
        tcls_remainder_insert(&tm->overflow, rule);
    } else if (full) {
        split_and_add(tm, full, rule);
    } else {
        struct tcls_mask *mask = tuplemerge_relax(index->context.layout,
                                                  rule->mask);

        tuple_add(tm, tuple_create(tm, mask, 0, rule->rank), rule);
    }
    pvector_publish(&tm->tuples);
}

static void
tuplemerge_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct tuplemerge *tm = tuplemerge_cast(index);
    struct tuple *tuple;

    PVECTOR_FOR_EACH (tuple, &tm->tuples) {
        if (tuple_remove(tuple, rule)) {
            tuple_drop_if_empty(tm, tuple);
            return;
        }
    }
    tcls_remainder_remove(&tm->overflow, rule);
}

static struct tcls_index *
tuplemerge_build(const struct tcls_context *context,
                 const struct tcls_rule *rules[], size_t n)
{
    struct tuplemerge *tm = xmalloc(sizeof *tm);

    tcls_index_init(&tm->up, &tcls_tuplemerge, context);
    pvector_init(&tm->tuples);
    if (context->ranked) {
        tcls_rules_sort(rules, n);
    }
    for (size_t n_tuples = 0;
         n && (context->ranked || n_tuples < MAX_UNRANKED_TUPLES);
         n_tuples++) {
        struct tcls_mask *mask;
        struct tuple *tuple;
        size_t n_taken;

        mask = tuplemerge_select(rules, n, context->ranked, COLLISION_LIMIT,
                                 &n_taken);
        if (!context->ranked && n_taken < n / MIN_SHARE_DIVISOR) {
            free(mask);
            break;
        }
        n -= n_taken;
        tuple = tuple_create(tm, mask, n_taken, rules[n]->rank);
        for (size_t i = n; i < n + n_taken; i++) {
            tuple_add(tm, tuple, rules[i]);
        }
    }
    pvector_publish(&tm->tuples);
    tcls_rebuilder_quiesce();
    tcls_remainder_init_tree(&tm->overflow, &tm->up, rules, n);
    return &tm->up;
}

static void
tuplemerge_destroy(struct tcls_index *index)
{
    struct tuplemerge *tm = tuplemerge_cast(index);
    struct tuple *tuple;

    PVECTOR_FOR_EACH (tuple, &tm->tuples) {
        tuple_free(tuple);
    }
    pvector_destroy(&tm->tuples);
    tcls_rebuilder_quiesce();
    tcls_remainder_destroy(&tm->overflow);
    free(tm);
}

/* Stores the next rule under its hash for each key in 'map', and starts to
 * fetch it.  Returns the keys that have one. */
static uint32_t
next_rules(struct tcls_multimap_cursor cursors[], uint32_t map,
           const struct tcls_rule *rules[])
{
    uint32_t found = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        rules[i] = tcls_multimap_next(&cursors[i]);
        OVS_PREFETCH(rules[i]);
        found |= (uint32_t) (rules[i] != NULL) << i;
    }
    return found;
}

/* Compares each pending key with the first rule under its hash, then with the
 * second, and so on, so that the cache misses of the keys overlap. */
static void
tuple_lookup(const struct tuple *tuple, struct tcls_batch *batch)
{
    struct tcls_multimap_cursor cursors[TCLS_MAX_BATCH];
    uint32_t probing = batch->pending;

    tcls_multimap_start_batch(&tuple->rules, tuple->mask, batch, probing,
                              cursors);
    while ((probing = next_rules(cursors, probing, batch->rules))) {
        batch->pending &= ~tcls_kernels->match(batch, probing);
        probing &= batch->pending;
    }
}

static void
tuplemerge_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    const struct tuple *tuple;

    PVECTOR_FOR_EACH (tuple, &tuplemerge_cast(index)->tuples) {
        tuple_lookup(tuple, batch);
        if (!batch->pending) {
            break;
        }
    }
    tcls_remainder_lookup(&tuplemerge_cast(index)->overflow, batch);
}

static void
tuplemerge_search(const struct tcls_index *index, struct tcls_search *search)
{
    const struct tuple *tuple;

    PVECTOR_FOR_EACH_PRIORITY (tuple, (index->context.ranked
                                       ? tcls_rank_priority(search->floor)
                                       : INT_MIN),
                               2, sizeof *tuple,
                               &tuplemerge_cast(index)->tuples) {
        if (tcls_rank_get(&tuple->max_rank) > search->floor) {
            uint32_t hash = tcls_hash(tuple->mask, search->key);
            const struct tcls_rule *rule;

            search->n_probes++;
            TCLS_MULTIMAP_FOR_EACH_WITH_HASH (rule, hash, &tuple->rules) {
                tcls_search_offer(search, rule);
            }
        }
    }
    tcls_remainder_search(&tuplemerge_cast(index)->overflow, search);
}

/* Compares each key in 'probing' with all the rules under its hash. */
static void
tuple_search_batch(const struct tuple *tuple, struct tcls_ranked_batch *batch,
                   uint32_t probing)
{
    struct tcls_multimap_cursor cursors[TCLS_MAX_BATCH];
    struct tcls_batch trial;
    size_t i;

    trial.keys = batch->up.keys;
    trial.key_lanes = batch->up.key_lanes;
    tcls_multimap_start_batch(&tuple->rules, tuple->mask, &batch->up, probing,
                              cursors);
    while ((probing = next_rules(cursors, probing, trial.rules))) {
        ULLONG_FOR_EACH_1 (i, tcls_kernels->match(&trial, probing)) {
            tcls_batch_offer(batch, i, trial.rules[i], true);
        }
    }
}

static void
tuplemerge_search_batch(const struct tcls_index *index,
                        struct tcls_ranked_batch *batch)
{
    const struct tuple *tuple;

    PVECTOR_FOR_EACH (tuple, &tuplemerge_cast(index)->tuples) {
        uint32_t map = tcls_batch_below(batch,
                                        tcls_rank_get(&tuple->max_rank));

        if (map) {
            tuple_search_batch(tuple, batch, map);
        }
    }
    tcls_remainder_search_batch(&tuplemerge_cast(index)->overflow, batch,
                                batch->up.pending);
}

static void
tuplemerge_get_stats(const struct tcls_index *index,
                     struct tcls_index_stats *stats)
{
    const struct tuplemerge *tm = tuplemerge_cast(index);
    const struct tuple *tuple;

    tcls_remainder_get_stats(&tm->overflow, stats);
    stats->bytes += sizeof *tm;
    PVECTOR_FOR_EACH (tuple, &tm->tuples) {
        stats->n_tables++;
        stats->bytes += (sizeof *tuple + sizeof(struct pvector_entry)
                         + tcls_mask_size(tuple->mask)
                         + tcls_multimap_bytes(&tuple->rules));
    }
}

const struct tcls_engine tcls_tuplemerge = {
    .name = "tuplemerge",
    .summary = "a few hash tables, each shared by many masks",
    .build = tuplemerge_build,
    .destroy = tuplemerge_destroy,
    .insert = tuplemerge_insert,
    .remove = tuplemerge_remove,
    .lookup = tuplemerge_lookup,
    .search = tuplemerge_search,
    .get_stats = tuplemerge_get_stats,
    .search_batch = tuplemerge_search_batch,
};
