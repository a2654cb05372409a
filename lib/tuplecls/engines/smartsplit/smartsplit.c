/* SPDX-License-Identifier: Apache-2.0 */

/* SmartSplit with AutoPC, after chapters 3 and 4 of Peng He's thesis.
 * Documentation/topics/smartsplit.rst has the idea and an example.
 *
 * The trees never change.  A new rule waits in the remainder for the next
 * build, and a removed one is struck out in a bitmap. */

#include <config.h>
#include "tuplecls/engines/smartsplit/lookup.h"

#include "tuplecls/registry.h"

/* Updates. */

static void
smartsplit_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    tcls_remainder_insert(&smartsplit_cast(index)->remainder, rule);
}

static int
compare_members(const void *a_, const void *b_)
{
    const struct member *a = a_;
    const struct member *b = b_;

    return (a->rank != b->rank ? (a->rank > b->rank ? -1 : 1)
            : a->rule < b->rule ? -1 : a->rule > b->rule);
}

static void
smartsplit_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct smartsplit *ss = smartsplit_cast(index);
    const struct member target = { rule, rule->rank };
    const struct member *member = bsearch(&target, ss->members, ss->n_members,
                                          sizeof target, compare_members);
    size_t id = member ? member - ss->members : 0;

    /* A new rule may have the address of a removed member. */
    if (!member || is_removed(ss, id)) {
        tcls_remainder_remove(&ss->remainder, rule);
        return;
    }

    atomic_store(&ss->any_removed, true);
    atomic_store_explicit(&ss->removed[id / 32],
                          removed_word(ss, id) | UINT32_C(1) << id % 32,
                          memory_order_release);
    if (ss->fates[id] & (SMARTSPLIT_HIDDEN | SMARTSPLIT_SPILLED)) {
        tcls_remainder_remove(&ss->left_out, rule);
        ss->n_spilled -= (ss->fates[id] & SMARTSPLIT_SPILLED) != 0;
    }
}

/* Building. */

/* Numbers the 'n' 'rules' and puts them in that order. */
static void
enroll_members(struct smartsplit *ss, const struct tcls_rule *rules[],
               size_t n)
{
    ss->n_members = n;
    ss->members = xmalloc(n * sizeof *ss->members);
    ss->fates = xzalloc(n);
    ss->removed = xcalloc(DIV_ROUND_UP(n, 32), sizeof *ss->removed);
    for (size_t i = 0; i < n; i++) {
        ss->members[i] = (struct member) { rules[i], rules[i]->rank };
    }
    qsort(ss->members, n, sizeof *ss->members, compare_members);
    for (size_t i = 0; i < n; i++) {
        rules[i] = ss->members[i].rule;
    }
}

static struct tcls_index *
smartsplit_build(const struct tcls_context *context,
                 const struct tcls_rule *rules[], size_t n)
{
    struct smartsplit *ss = xzalloc(sizeof *ss);
    size_t n_boxes, n_left_out = 0;
    struct smartsplit_plan plan;
    struct tcls_dims dims;

    tcls_index_init(&ss->up, &tcls_smartsplit, context);
    tcls_dims_init(&dims, context->layout, rules, n);
    n_boxes = tcls_dims_boxes_first(&dims, rules, n);
    tcls_remainder_init(&ss->remainder, &ss->up, &rules[n_boxes], n - n_boxes,
                        n);

    enroll_members(ss, rules, n_boxes);
    smartsplit_plan_init(&plan, context->layout, &dims, rules, n_boxes);
    smartsplit_forest_init(&ss->forest, &plan, rules, n_boxes, ss->fates);
    tcls_dims_destroy(&dims);

    for (size_t i = 0; i < n_boxes; i++) {
        if (ss->fates[i] & (SMARTSPLIT_HIDDEN | SMARTSPLIT_SPILLED)) {
            tcls_rules_swap(rules, n_left_out++, i);
            ss->n_spilled += (ss->fates[i] & SMARTSPLIT_SPILLED) != 0;
        }
    }
    tcls_remainder_init(&ss->left_out, &ss->up, rules, n_left_out, n);
    return &ss->up;
}

static void
smartsplit_destroy(struct tcls_index *index)
{
    struct smartsplit *ss = smartsplit_cast(index);

    smartsplit_forest_destroy(&ss->forest);
    tcls_remainder_destroy(&ss->remainder);
    tcls_remainder_destroy(&ss->left_out);
    free(ss->removed);
    free(ss->members);
    free(ss->fates);
    free(ss);
}

static void
smartsplit_get_stats(const struct tcls_index *index,
                     struct tcls_index_stats *stats)
{
    const struct smartsplit *ss = smartsplit_cast(index);
    struct tcls_index_stats left_out = { .bytes = 0 };

    tcls_remainder_get_stats(&ss->remainder, stats);
    tcls_remainder_get_stats(&ss->left_out, &left_out);
    stats->n_tables += ss->forest.n_nodes;
    stats->n_remainder += ss->n_spilled;
    stats->bytes += (sizeof *ss + ss->forest.bytes + left_out.bytes
                     + ss->n_members * (sizeof *ss->members + 1)
                     + ss->n_members / CHAR_BIT);
}

const struct tcls_engine tcls_smartsplit = {
    .name = "smartsplit",
    .summary = "one or three decision trees, for tables that seldom change",
    .build = smartsplit_build,
    .destroy = smartsplit_destroy,
    .insert = smartsplit_insert,
    .remove = smartsplit_remove,
    .lookup = smartsplit_lookup,
    .search = smartsplit_search,
    .get_stats = smartsplit_get_stats,
    .search_batch = smartsplit_search_batch,
};
