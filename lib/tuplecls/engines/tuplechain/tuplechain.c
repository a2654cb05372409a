/* SPDX-License-Identifier: Apache-2.0 */

/* Extended TupleChain, after the published outline of Li, Ren, Wang, Chen,
 * Zhang, Guo and Xie, "TupleChain: Fast Lookup of OpenFlow Table with
 * Multifaceted Scalability", arXiv:2408.04390.
 *
 * The tuples are divided into groups.  A group's head tuple hashes its rules
 * on the bits that all of them match, so one miss there skips the group.  The
 * rules with one hash make up a head entry: a plain TupleChain of their own,
 * or just the rules if they are few.  Documentation/topics/tuplechain.rst has
 * an example. */

#include <config.h>

#include "tuplecls/engines/tuplechain/chains.h"
#include "tuplecls/engines/tuplechain/heads.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/remainder.h"

/* Comparing a rule costs less than probing a tuple, so a head entry gets
 * chains only when it has more rules than this. */
#define MAX_LOOSE 4

/* Chains and groups that updates may add, on top of half of those built,
 * before the cover is redone. */
#define CHAIN_DRIFT 64
#define GROUP_DRIFT 4

/* A sender can make megaflows with thousands of masks of which few nest.  A
 * build gives a tree those beyond this many groups, and those of a head entry
 * with more masks than this. */
#define MAX_UNRANKED_GROUPS 6
#define MAX_UNRANKED_MASKS 24

typedef OVSRCU_TYPE(struct group *) group_link;

struct group {
    group_link next;
    struct tcls_mask *head;
    tcls_atomic_rank bound;

    /* For each hash, loose rules or else one tagged "struct tcls_chains". */
    struct tcls_multimap entries;
};

struct tuplechain {
    struct tcls_index up;
    group_link groups;
    struct tcls_chain_store store;
    size_t n_groups;
    size_t n_chained;           /* Head entries that have chains. */
    size_t max_groups, max_chains;
    struct tcls_remainder overflow;     /* Empty if ranked. */
};

static struct tuplechain *
tuplechain_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct tuplechain, up);
}

static struct group *
group_at(const group_link *link)
{
    return ovsrcu_get(struct group *, link);
}

static const void *
tag_chains(const struct tcls_chains *chains)
{
    return (const char *) chains + 1;
}

/* Returns NULL if 'value' is a rule. */
static struct tcls_chains *
untag_chains(const void *value)
{
    return ((uintptr_t) value & 1
            ? ALIGNED_CAST(struct tcls_chains *, (char *) value - 1)
            : NULL);
}

/* Lookups. */

static void
tuplechain_search(const struct tcls_index *index, struct tcls_search *search)
{
    const struct tuplechain *tc = tuplechain_cast(index);

    for (const struct group *group = group_at(&tc->groups); group;
         group = group_at(&group->next)) {
        const void *value;
        uint32_t hash;

        if (tcls_rank_get(&group->bound) <= search->floor) {
            continue;
        }
        hash = tcls_hash(group->head, search->key);
        search->n_probes++;
        TCLS_MULTIMAP_FOR_EACH_WITH_HASH (value, hash, &group->entries) {
            const struct tcls_chains *chains = untag_chains(value);

            if (chains) {
                tcls_chains_search(&tc->store, chains, search);
            } else {
                tcls_search_offer(search, value);
            }
        }
    }
    tcls_remainder_search(&tc->overflow, search);
}

/* Each round takes the next value in the head entry of each pending key. */
static void
group_lookup(const struct tuplechain *tc, const struct group *group,
             struct tcls_batch *batch)
{
    struct tcls_multimap_cursor cursors[TCLS_MAX_BATCH];
    const struct tcls_chains *chains[TCLS_MAX_BATCH];
    uint32_t map = batch->pending;
    size_t i;

    tcls_multimap_start_batch(&group->entries, group->head, batch, map,
                              cursors);
    while (map) {
        uint32_t loose = 0, chained = 0;

        ULLONG_FOR_EACH_1 (i, map) {
            const void *value = tcls_multimap_next(&cursors[i]);

            if (value) {
                OVS_PREFETCH(value);
                batch->rules[i] = value;
                chains[i] = untag_chains(value);
                *(chains[i] ? &chained : &loose) |= UINT32_C(1) << i;
            }
        }
        if (loose) {
            batch->pending &= ~tcls_kernels->match(batch, loose);
        }
        if (chained) {
            tcls_chains_lookup(&tc->store, chains, chained, batch);
        }
        map = (loose | chained) & batch->pending;
    }
}

static void
tuplechain_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    const struct tuplechain *tc = tuplechain_cast(index);

    for (const struct group *group = group_at(&tc->groups);
         group && batch->pending; group = group_at(&group->next)) {
        group_lookup(tc, group, batch);
    }
    tcls_remainder_lookup(&tc->overflow, batch);
}

/* The heads' cache misses overlap, and those of the loose rules.  A key that
 * comes to chains bisects them alone. */
static void
group_search_batch(const struct tuplechain *tc, const struct group *group,
                   struct tcls_ranked_batch *batch, uint32_t map)
{
    struct tcls_multimap_cursor cursors[TCLS_MAX_BATCH];
    struct tcls_batch trial;
    size_t i;

    trial.keys = batch->up.keys;
    trial.key_lanes = batch->up.key_lanes;
    tcls_multimap_start_batch(&group->entries, group->head, &batch->up, map,
                              cursors);
    while (map) {
        uint32_t loose = 0, chained = 0;

        ULLONG_FOR_EACH_1 (i, map) {
            const void *value = tcls_multimap_next(&cursors[i]);

            OVS_PREFETCH(value);
            trial.rules[i] = value;
            chained |= (uint32_t) !!untag_chains(value) << i;
            loose |= (uint32_t) (value && !untag_chains(value)) << i;
        }
        ULLONG_FOR_EACH_1 (i, tcls_kernels->match(&trial, loose)) {
            tcls_batch_offer(batch, i, trial.rules[i], true);
        }
        ULLONG_FOR_EACH_1 (i, chained) {
            struct tcls_single_search search;

            tcls_single_search_start(&search, batch, i);
            tcls_chains_search(&tc->store, untag_chains(trial.rules[i]),
                               &search.up);
            tcls_single_search_finish(&search, batch, i);
        }
        map = loose | chained;
    }
}

static void
tuplechain_search_batch(const struct tcls_index *index,
                        struct tcls_ranked_batch *batch)
{
    const struct tuplechain *tc = tuplechain_cast(index);

    for (const struct group *group = group_at(&tc->groups); group;
         group = group_at(&group->next)) {
        uint32_t map = tcls_batch_below(batch, tcls_rank_get(&group->bound));

        if (map) {
            group_search_batch(tc, group, batch, map);
        }
    }
    tcls_remainder_search_batch(&tc->overflow, batch, batch->up.pending);
}

/* Groups. */

/* Takes ownership of 'head'. */
static struct group *
group_create(struct tuplechain *tc, struct tcls_mask *head, size_t n_values)
{
    struct group *group = xzalloc(sizeof *group);

    group->head = head;
    tcls_multimap_init(&group->entries, n_values);
    tc->n_groups++;
    return group;
}

static void
group_destroy(struct group *group)
{
    const void **values = xmalloc(group->entries.count * sizeof *values);

    tcls_multimap_list(&group->entries, values);
    for (size_t i = 0; i < group->entries.count; i++) {
        struct tcls_chains *chains = untag_chains(values[i]);

        if (chains) {
            tcls_chains_destroy(chains);
            free(chains);
        }
    }
    free(values);
    tcls_multimap_destroy(&group->entries);
    free(group->head);
    free(group);
}

static void
group_add_chains(struct tuplechain *tc, struct group *group, uint32_t hash,
                 const struct tcls_rule *rules[], size_t n)
{
    struct tcls_chains *chains = xzalloc(sizeof *chains);

    tcls_chains_build(&tc->store, chains, rules, n);
    tcls_multimap_insert(&group->entries, hash, tag_chains(chains));
    tc->n_chained++;
}

static void
group_insert(struct tuplechain *tc, struct group *group,
             const struct tcls_rule *rule)
{
    uint32_t hash = tcls_hash(group->head, rule->value);
    const struct tcls_rule *loose[MAX_LOOSE + 1] = { rule };
    const void *value;
    size_t n = 1;

    tcls_rank_raise(&group->bound, rule->rank);
    TCLS_MULTIMAP_FOR_EACH_WITH_HASH (value, hash, &group->entries) {
        if (untag_chains(value)) {
            tcls_chains_insert(&tc->store, untag_chains(value), rule);
            return;
        }
        loose[n++] = value;
    }

    if (n <= MAX_LOOSE) {
        tcls_multimap_insert(&group->entries, hash, rule);
    } else {
        group_add_chains(tc, group, hash, loose, n);
        tcls_index_note_move(&tc->up);
        for (size_t i = 0; i < n; i++) {
            tcls_multimap_remove(&group->entries, hash, loose[i]);
        }
    }
}

static bool
group_remove(struct tuplechain *tc, struct group *group,
             const struct tcls_rule *rule)
{
    uint32_t hash = tcls_hash(group->head, rule->value);
    const void *value;

    TCLS_MULTIMAP_FOR_EACH_WITH_HASH (value, hash, &group->entries) {
        struct tcls_chains *chains = untag_chains(value);

        if (chains && tcls_chains_remove(&tc->store, chains, rule)) {
            if (tcls_chains_is_empty(chains)) {
                tcls_multimap_remove(&group->entries, hash, value);
                ovsrcu_postpone(free, chains);
                tc->n_chained--;
            }
            return true;
        }
    }
    return tcls_multimap_remove(&group->entries, hash, rule);
}

/* Returns a head for a new group that takes 'mask': the most bits that it has
 * in common with another head, so that similar masks will fit too. */
static struct tcls_mask *
head_for_stray(const struct tuplechain *tc, const struct tcls_mask *mask)
{
    struct tcls_mask *best = NULL;

    if (tc->n_groups >= 2 * TCLS_MAX_HEADS) {
        static const uint32_t no_bits[TCLS_BLOCK_LANES];

        return tcls_mask_create(no_bits, TCLS_BLOCK_LANES);
    }

    for (const struct group *group = group_at(&tc->groups); group;
         group = group_at(&group->next)) {
        struct tcls_mask *common = tcls_mask_create(mask->bits, mask->n_lanes);

        tcls_mask_intersect(common, group->head);
        if (!best
            || tcls_mask_count_bits(common) > tcls_mask_count_bits(best)) {
            free(best);
            best = common;
        } else {
            free(common);
        }
    }
    return best ? best : tcls_mask_create(mask->bits, mask->n_lanes);
}

/* Updates. */

static void
tuplechain_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct tuplechain *tc = tuplechain_cast(index);
    group_link *link = &tc->groups;
    struct group *group;

    if (tc->overflow.n_rules) {
        tcls_remainder_insert(&tc->overflow, rule);
        return;
    }
    while ((group = group_at(link))
           && !tcls_mask_is_subset(group->head, rule->mask)) {
        link = &group->next;
    }
    if (!group) {
        group = group_create(tc, head_for_stray(tc, rule->mask), 1);
        ovsrcu_set(link, group);
    }
    group_insert(tc, group, rule);

    index->worn |= (tc->store.hints_lag || tc->n_groups > tc->max_groups
                    || tc->store.n_chains - tc->n_chained > tc->max_chains);
}

static void
tuplechain_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct tuplechain *tc = tuplechain_cast(index);
    group_link *link = &tc->groups;
    struct group *group;

    /* Groups join at the end, so the first that fits is still the same. */
    while ((group = group_at(link))
           && !tcls_mask_is_subset(group->head, rule->mask)) {
        link = &group->next;
    }
    if (!group || !group_remove(tc, group, rule)) {
        tcls_remainder_remove(&tc->overflow, rule);
    } else if (!group->entries.count) {
        ovsrcu_set(link, group_at(&group->next));
        ovsrcu_postpone(group_destroy, group);
        tc->n_groups--;
    }
}

/* Building. */

struct hashed_rule {
    const struct tcls_rule *rule;
    uint32_t tag;
};

static int
compare_tags(const void *a_, const void *b_)
{
    const struct hashed_rule *a = a_;
    const struct hashed_rule *b = b_;

    return a->tag < b->tag ? -1 : a->tag > b->tag;
}

static bool
has_too_many_masks(const struct tuplechain *tc,
                   const struct tcls_rule *rules[], size_t n)
{
    size_t n_masks = 1;

    if (tc->up.context.ranked || n <= MAX_UNRANKED_MASKS) {
        return false;
    }
    tcls_rules_sort_by_mask(rules, n);
    for (size_t i = 1; i < n; i++) {
        n_masks += rules[i]->mask != rules[i - 1]->mask;
    }
    return n_masks > MAX_UNRANKED_MASKS;
}

/* Appends the 'rules' that are to overflow to the '*n_left' in 'left',
 * which may be the same array but end no later. */
static struct group *
group_build(struct tuplechain *tc, struct tcls_mask *head,
            const struct tcls_rule *rules[], size_t n,
            const struct tcls_rule *left[], size_t *n_left)
{
    struct hashed_rule *hashed = xmalloc(n * sizeof *hashed);
    struct group *group = group_create(tc, head, n);

    for (size_t i = 0; i < n; i++) {
        hashed[i].rule = rules[i];
        hashed[i].tag = tcls_multimap_tag(tcls_hash(head, rules[i]->value));
        tcls_rank_raise(&group->bound, rules[i]->rank);
    }
    qsort(hashed, n, sizeof *hashed, compare_tags);

    for (size_t start = 0, end; start < n; start = end) {
        uint32_t tag = hashed[start].tag;

        for (end = start; end < n && hashed[end].tag == tag; end++) {
            rules[end] = hashed[end].rule;
        }
        if (has_too_many_masks(tc, &rules[start], end - start)) {
            memmove(left + *n_left, &rules[start],
                    (end - start) * sizeof *rules);
            *n_left += end - start;
        } else if (end - start > MAX_LOOSE) {
            group_add_chains(tc, group, tag, &rules[start], end - start);
        } else {
            for (size_t i = start; i < end; i++) {
                tcls_multimap_insert(&group->entries, tag, rules[i]);
            }
        }
    }
    free(hashed);
    return group;
}

static struct tcls_index *
tuplechain_build(const struct tcls_context *context,
                 const struct tcls_rule *rules[], size_t n)
{
    struct tuplechain *tc = xzalloc(sizeof *tc);
    struct tcls_head heads[TCLS_MAX_HEADS];
    size_t n_heads = tcls_choose_heads(context, rules, n, heads);
    const struct tcls_rule **next = rules;
    size_t n_left = 0;
    group_link *link = &tc->groups;

    tcls_index_init(&tc->up, &tcls_tuplechain, context);
    tcls_chain_store_init(&tc->store, n);
    for (size_t i = 0; i < n_heads; i++) {
        if (context->ranked || i < MAX_UNRANKED_GROUPS) {
            struct group *group = group_build(tc, heads[i].mask, next,
                                              heads[i].n_rules, rules,
                                              &n_left);

            if (group->entries.count) {
                ovsrcu_set(link, group);
                link = &group->next;
            } else {
                group_destroy(group);
                tc->n_groups--;
            }
        } else {
            memmove(&rules[n_left], next, heads[i].n_rules * sizeof *next);
            n_left += heads[i].n_rules;
            free(heads[i].mask);
        }
        next += heads[i].n_rules;
    }
    tcls_remainder_init_tree(&tc->overflow, &tc->up, rules, n_left);
    tc->max_groups = tc->n_groups * 3 / 2 + GROUP_DRIFT;
    tc->max_chains = ((tc->store.n_chains - tc->n_chained) * 3 / 2
                      + MAX(CHAIN_DRIFT, n / 16));
    return &tc->up;
}

static void
tuplechain_destroy(struct tcls_index *index)
{
    struct tuplechain *tc = tuplechain_cast(index);
    struct group *group, *next;

    for (group = group_at(&tc->groups); group; group = next) {
        next = group_at(&group->next);
        group_destroy(group);
    }
    tcls_chain_store_destroy(&tc->store);
    tcls_remainder_destroy(&tc->overflow);
    free(tc);
}

static void
tuplechain_get_stats(const struct tcls_index *index,
                     struct tcls_index_stats *stats)
{
    const struct tuplechain *tc = tuplechain_cast(index);

    tcls_remainder_get_stats(&tc->overflow, stats);
    stats->n_tables += tc->n_groups + tc->store.n_chains;
    stats->bytes += (sizeof *tc + tc->store.bytes
                     + tcls_multimap_bytes(&tc->store.entries)
                     + tc->n_chained * sizeof(struct tcls_chains));
    for (const struct group *group = group_at(&tc->groups); group;
         group = group_at(&group->next)) {
        stats->bytes += (sizeof *group + tcls_mask_size(group->head)
                         + tcls_multimap_bytes(&group->entries));
    }
}

const struct tcls_engine tcls_tuplechain = {
    .name = "tuplechain",
    .summary = "binary search along chains of nested masks",
    .build = tuplechain_build,
    .destroy = tuplechain_destroy,
    .insert = tuplechain_insert,
    .remove = tuplechain_remove,
    .lookup = tuplechain_lookup,
    .search = tuplechain_search,
    .get_stats = tuplechain_get_stats,
    .search_batch = tuplechain_search_batch,
};
