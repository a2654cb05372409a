/* SPDX-License-Identifier: Apache-2.0 */

/* PartitionSort, after Yingchareonthawornchai, Daly, Liu and Torng.
 * Documentation/topics/partitionsort.rst has the idea and an example. */

#include <config.h>

#include "pvector.h"
#include "tuplecls/engines/partitionsort/grind.h"
#include "tuplecls/registry.h"
#include "tuplecls/remainder.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/support/sort.h"

/* Rules that fit none of this many trees go to the remainder. */
#define MAX_TREES 32

/* A build makes no tree for less than this share of the rules that are left.
 * They are not sortable to speak of, and each try takes long. */
#define MIN_SHARE 16

/* A build splits a rule into at most this many pieces. */
#define MAX_FRAGMENTS 8

/* Up to this size, a tree's field order is chosen anew with each rule. */
#define YOUNG_TREE 10

struct partitionsort {
    struct tcls_index up;
    struct pvector trees;       /* Of "struct mitree", by best priority. */
    struct tcls_remainder remainder;
    struct tcls_dims dims;
};

static struct partitionsort *
partitionsort_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct partitionsort, up);
}

static void
partitionsort_search(const struct tcls_index *index,
                     struct tcls_search *search)
{
    const struct partitionsort *ps = partitionsort_cast(index);
    const struct mitree *tree;

    PVECTOR_FOR_EACH (tree, &ps->trees) {
        if (tcls_rank_get(&tree->bound) > search->floor) {
            mitree_search(tree, search);
        } else if (search->floor == TCLS_RANK_MAX) {
            return;
        }
    }
    tcls_remainder_search(&ps->remainder, search);
}

static struct mitree *
plant_tree(const struct mitree_order *order, const struct tcls_rule *rules[],
           size_t n)
{
    struct mitree *tree = mitree_create(order);

    for (size_t i = 0; i < n; i++) {
        mitree_insert(tree, rules[i]);
    }
    return tree;
}

static int
tree_priority(const struct mitree *tree)
{
    return tcls_rank_priority(tcls_rank_get(&tree->bound));
}

/* The caller must publish the trees. */
static void
add_tree(struct partitionsort *ps, struct mitree *tree)
{
    tree->heap.published = true;
    pvector_insert(&ps->trees, tree, tree_priority(tree));
}

static void
drop_tree(struct partitionsort *ps, struct mitree *tree)
{
    pvector_remove(&ps->trees, tree);
    pvector_publish(&ps->trees);
    ovsrcu_postpone(mitree_destroy, tree);
}

/* Replaces 'tree' if GrInd sorts all its rules in another field order. */
static void
reorder_tree(struct partitionsort *ps, struct mitree *tree)
{
    const struct tcls_rule *rules[YOUNG_TREE];
    size_t n = mitree_list(tree, rules);
    struct mitree_order order;

    if (partitionsort_grind(&ps->dims, rules, n, &order) == n
        && (order.n_dims != tree->order.n_dims
            || memcmp(order.dims, tree->order.dims,
                      order.n_dims * sizeof *order.dims) != 0)) {
        add_tree(ps, plant_tree(&order, rules, n));
        pvector_publish(&ps->trees);
        tcls_index_note_move(&ps->up);
        drop_tree(ps, tree);
    }
}

static struct mitree *
find_home(const struct partitionsort *ps, const struct tcls_rule *rule)
{
    struct mitree *tree;

    PVECTOR_FOR_EACH (tree, &ps->trees) {
        if (mitree_count_fragments(tree, rule, 1)) {
            return tree;
        }
    }
    return NULL;
}

static void
partitionsort_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct partitionsort *ps = partitionsort_cast(index);
    struct mitree *tree;
    bool is_box;

    tcls_dims_add(&ps->dims, index->context.layout, rule->mask);
    is_box = tcls_dims_is_box(&ps->dims, rule->mask);
    tree = is_box ? find_home(ps, rule) : NULL;
    if (tree) {
        mitree_insert(tree, rule);
        pvector_change_priority(&ps->trees, tree, tree_priority(tree));
        if (tree->n_rules <= YOUNG_TREE) {
            reorder_tree(ps, tree);
        }
    } else if (is_box && pvector_count(&ps->trees) < MAX_TREES) {
        struct mitree_order order;

        partitionsort_grind(&ps->dims, &rule, 1, &order);
        add_tree(ps, plant_tree(&order, &rule, 1));
    } else {
        tcls_remainder_insert(&ps->remainder, rule);
    }
    pvector_publish(&ps->trees);
}

static void
partitionsort_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct partitionsort *ps = partitionsort_cast(index);
    struct mitree *tree;

    PVECTOR_FOR_EACH (tree, &ps->trees) {
        if (mitree_remove(tree, rule)) {
            if (!tree->n_rules) {
                drop_tree(ps, tree);
            }
            return;
        }
    }
    tcls_remainder_remove(&ps->remainder, rule);
}

/* Adds to 'tree' those of the 'n' 'rules' that fit if they are split, the
 * cheapest first, for up to twice as many pieces as it has rules.  Moves them
 * to the front and returns their number. */
static size_t
add_split_rules(struct mitree *tree, const struct tcls_rule *rules[], size_t n)
{
    uint64_t *queue = xmalloc(n * sizeof *queue);
    size_t room = MAX(2 * tree->n_rules, MAX_FRAGMENTS);
    size_t n_queued = 0, n_added = 0;

    for (size_t i = 0; i < n; i++) {
        uint64_t cost = mitree_count_fragments(tree, rules[i], MAX_FRAGMENTS);

        if (cost) {
            queue[n_queued++] = cost << 32 | i;
        }
    }
    tcls_sort(queue, n_queued);

    /* Each rule that joins may change what the next one costs. */
    for (size_t i = 0; i < n_queued && room; i++) {
        uint32_t place = queue[i];
        size_t cost = mitree_count_fragments(tree, rules[place],
                                             MIN(room, MAX_FRAGMENTS));

        if (cost) {
            mitree_insert(tree, rules[place]);
            room -= cost;
            queue[n_added++] = place;
        }
    }

    tcls_sort(queue, n_added);
    for (size_t i = 0; i < n_added; i++) {
        tcls_rules_swap(rules, i, queue[i]);
    }
    free(queue);
    return n_added;
}

static struct tcls_index *
partitionsort_build(const struct tcls_context *context,
                    const struct tcls_rule *rules[], size_t n)
{
    struct partitionsort *ps = xmalloc(sizeof *ps);
    size_t n_boxes, n_placed = 0;

    tcls_index_init(&ps->up, &tcls_partitionsort, context);
    pvector_init(&ps->trees);
    tcls_dims_init(&ps->dims, context->layout, rules, n);
    n_boxes = tcls_dims_boxes_first(&ps->dims, rules, n);

    for (size_t i = 0; i < MAX_TREES && n_placed < n_boxes; i++) {
        size_t n_left = n_boxes - n_placed;
        struct mitree_order order;
        struct mitree *tree;
        size_t n_core;

        n_core = partitionsort_grind(&ps->dims, &rules[n_placed], n_left,
                                     &order);
        if (n_core < n_left / MIN_SHARE) {
            break;
        }
        tree = plant_tree(&order, &rules[n_placed], n_core);
        n_placed += n_core;
        n_placed += add_split_rules(tree, &rules[n_placed], n_left - n_core);
        add_tree(ps, tree);
    }
    pvector_publish(&ps->trees);
    tcls_rebuilder_quiesce();
    tcls_remainder_init(&ps->remainder, &ps->up, &rules[n_placed],
                        n - n_placed, n);
    return &ps->up;
}

static void
partitionsort_destroy(struct tcls_index *index)
{
    struct partitionsort *ps = partitionsort_cast(index);
    struct mitree *tree;

    PVECTOR_FOR_EACH (tree, &ps->trees) {
        mitree_destroy(tree);
    }
    pvector_destroy(&ps->trees);
    tcls_rebuilder_quiesce();
    tcls_remainder_destroy(&ps->remainder);
    tcls_dims_destroy(&ps->dims);
    free(ps);
}

static void
partitionsort_get_stats(const struct tcls_index *index,
                        struct tcls_index_stats *stats)
{
    const struct partitionsort *ps = partitionsort_cast(index);
    const struct mitree *tree;

    stats->bytes += sizeof *ps;
    PVECTOR_FOR_EACH (tree, &ps->trees) {
        stats->n_tables++;
        stats->bytes += tree->heap.bytes;
    }
    tcls_remainder_get_stats(&ps->remainder, stats);
}

const struct tcls_engine tcls_partitionsort = {
    .name = "partitionsort",
    .summary = "a few search trees, each of rules that can be sorted",
    .build = partitionsort_build,
    .destroy = partitionsort_destroy,
    .insert = partitionsort_insert,
    .remove = partitionsort_remove,
    .lookup = tcls_lookup_by_search,
    .search = partitionsort_search,
    .get_stats = partitionsort_get_stats,
};
