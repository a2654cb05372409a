/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/plan.h"

#include <math.h>

#include "tuplecls/support/sort.h"

/* A range is "large" if it is a prefix of at most this many bits, which is the
 * thesis's 5% of a field.  The memory model's subspaces are as fine. */
#define LARGE_BITS 4
#define GRID (1 << LARGE_BITS)

/* One tree will do if the model gives it at most this many copies of a rule,
 * on top of a number that any cache holds. */
#define SINGLE_TREE_COPIES 8
#define FREE_COPIES 4096

/* The ranges that the interval tree tells apart. */
#define MAX_SAMPLE 16384

static unsigned int
prefix_bits(struct tcls_dim dim, const struct tcls_rule *rule)
{
    return count_1bits(tcls_mask_lane(rule->mask, dim.lane) & dim.bits);
}

static bool
is_small(struct tcls_dim dim, const struct tcls_rule *rule)
{
    unsigned int n_bits = prefix_bits(dim, rule);

    return n_bits > LARGE_BITS || n_bits == count_1bits(dim.bits);
}

/* The memory model.
 *
 * To tell apart rules that are small on one axis, a tree must cut through all
 * that are large on it.  Counting the four kinds of rule thus gives the number
 * of copies.  That is done in each cell of a grid, where "large" comes closer
 * to meaning "all the way across". */

struct cell {
    double n[2][2];             /* Rules, by whether small on each axis. */
};

/* Returns the columns of the grid that 'rule' lies in. */
static struct tcls_range
grid_columns(struct tcls_dim dim, const struct tcls_rule *rule)
{
    struct tcls_range range = tcls_dim_range(dim, rule);
    int shift = MAX(log_2_floor(dim.bits) + 1 - LARGE_BITS, 0);

    return (struct tcls_range) { range.low >> shift, range.high >> shift };
}

/* 'share' of the rules that are small both ways are told apart on axis 0. */
static double
cell_copies(const struct cell *cell, double share)
{
    double ss = cell->n[1][1], sl = cell->n[1][0];
    double ls = cell->n[0][1], ll = cell->n[0][0];
    double per_strip = SMARTSPLIT_LEAF_RULES / 2.0;
    double strips0 = MAX(1, (sl + ss * share) / per_strip);
    double strips1 = MAX(1, (ls + ss * (1 - share)) / per_strip);

    return ss + ls * strips0 + sl * strips1 + ll * strips0 * strips1;
}

static double
estimate_copies(const struct tcls_dim axes[2],
               const struct tcls_rule *const rules[], size_t n)
{
    struct cell *grid = xcalloc(GRID * GRID, sizeof *grid);
    double n_ranges0 = tcls_dim_count_ranges(axes[0], rules, n);
    double n_ranges1 = tcls_dim_count_ranges(axes[1], rules, n);
    double copies = 0;

    for (size_t i = 0; i < n; i++) {
        struct tcls_range xs = grid_columns(axes[0], rules[i]);
        struct tcls_range ys = grid_columns(axes[1], rules[i]);
        bool small0 = is_small(axes[0], rules[i]);
        bool small1 = is_small(axes[1], rules[i]);

        for (size_t x = xs.low; x <= xs.high; x++) {
            for (size_t y = ys.low; y <= ys.high; y++) {
                grid[x * GRID + y].n[small0][small1]++;
            }
        }
    }
    for (size_t i = 0; i < GRID * GRID; i++) {
        copies += cell_copies(&grid[i], n_ranges0 / (n_ranges0 + n_ranges1));
    }
    free(grid);
    return copies;
}

/* Coverage uniformity.
 *
 * Halving a field again and again, while a half has enough ranges to be worth
 * it, gives the "interval tree".  A part of it in which each level has half as
 * many nodes again as the one above is "quasi-balanced", and one equal-sized
 * cut can stand for it. */

/* A node of the interval tree: the sorted ranges within its span. */
struct span {
    const uint64_t *begin, *end;
    unsigned int depth;
};

/* Appends the children of 'span' to 'children' and returns their number. */
static size_t
halve(struct span span, struct span children[])
{
    const uint64_t *middle = span.begin;
    size_t n = 0;

    if (span.end - span.begin <= SMARTSPLIT_LEAF_RULES || span.depth == 32) {
        return 0;
    }
    while (middle < span.end && !(*middle << span.depth >> 63)) {
        middle++;
    }
    if (middle > span.begin) {
        children[n++] = (struct span) { span.begin, middle, span.depth + 1 };
    }
    if (middle < span.end) {
        children[n++] = (struct span) { middle, span.end, span.depth + 1 };
    }
    return n;
}

static unsigned int
count_balanced_parts(struct span root)
{
    struct span pair[2], *level;
    unsigned int deepest = 0;
    size_t n;

    while ((n = halve(root, pair)) == 1) {
        root = pair[0];
    }
    if (!n) {
        return 0;
    }

    level = xmemdup(pair, sizeof pair);
    for (;;) {
        struct span *next = xmalloc(2 * n * sizeof *next);
        size_t n_next = 0;

        for (size_t i = 0; i < n; i++) {
            n_next += halve(level[i], &next[n_next]);
        }
        if (2 * n_next < 3 * n) {
            free(next);
            break;
        }
        free(level);
        level = next;
        n = n_next;
    }

    for (size_t i = 0; i < n; i++) {
        unsigned int parts = count_balanced_parts(level[i]);

        deepest = MAX(deepest, parts);
    }
    free(level);
    return 1 + deepest;
}

/* Returns the most quasi-balanced parts on a path down the interval tree of
 * the small ranges in 'dim': "Dmax" in the thesis.  It is 1 for ranges that
 * are spread evenly. */
unsigned int
smartsplit_unevenness(struct tcls_dim dim,
                      const struct tcls_rule *const rules[], size_t n)
{
    size_t n_sample = MIN(n, MAX_SAMPLE), n_ranges = 0;
    uint64_t *ranges = xmalloc(n_sample * sizeof *ranges);
    unsigned int parts;

    for (size_t i = 0; i < n_sample; i++) {
        const struct tcls_rule *rule = rules[(uint64_t) i * n / n_sample];
        struct tcls_range range = tcls_dim_range(dim, rule);

        if (is_small(dim, rule)) {
            ranges[n_ranges++] = (uint64_t) range.low << 32 | range.high;
        }
    }
    n_ranges = tcls_sort_unique(ranges, n_ranges);
    parts = count_balanced_parts((struct span) {
        .begin = ranges, .end = ranges + n_ranges
    });
    free(ranges);
    return parts;
}

/* Plans the trees for the 'n' 'rules', which must be boxes in 'dims'. */
void
smartsplit_plan_init(struct smartsplit_plan *plan,
                     const struct tcls_layout *layout,
                     const struct tcls_dims *dims,
                     const struct tcls_rule *const rules[], size_t n)
{
    size_t second = 1;

    *plan = (struct smartsplit_plan) {
        .leaf_rules = SMARTSPLIT_LEAF_RULES,
        .single_tree_copies = n,
        .n_trees = 1,
    };
    plan->n_dims = tcls_dims_select(dims, rules, n, plan->dims,
                                    SMARTSPLIT_MAX_DIMS);
    if (!plan->n_dims) {
        return;
    }

    /* Two parts of one IPv6 address do not cross each other. */
    plan->axes[0] = plan->dims[0];
    plan->unevenness[0] = smartsplit_unevenness(plan->axes[0], rules, n);
    while (second < plan->n_dims && tcls_dim_field(layout, plan->dims[0])
           && (tcls_dim_field(layout, plan->dims[second])
               == tcls_dim_field(layout, plan->dims[0]))) {
        second++;
    }
    if (second == plan->n_dims) {
        return;
    }
    plan->axes[1] = plan->dims[second];
    plan->unevenness[1] = smartsplit_unevenness(plan->axes[1], rules, n);

    plan->single_tree_copies = estimate_copies(plan->axes, rules, n);
    if (plan->single_tree_copies > SINGLE_TREE_COPIES * n + FREE_COPIES) {
        plan->n_trees = SMARTSPLIT_MAX_TREES;
    }
}

/* Returns the tree for 'rule'.  Of three, tree 0 has rules that are small on
 * axis 0, tree 1 likewise, and tree 2 the rest. */
size_t
smartsplit_plan_tree(const struct smartsplit_plan *plan,
                     const struct tcls_rule *rule)
{
    bool small0, small1;

    if (plan->n_trees == 1) {
        return 0;
    }
    small0 = is_small(plan->axes[0], rule);
    small1 = is_small(plan->axes[1], rule);
    return (small0 && small1 ? plan->unevenness[1] < plan->unevenness[0]
            : small0 ? 0 : small1 ? 1 : 2);
}

/* Returns true if equal-sized cuts suit 'tree', which has 'n_rules', because
 * they need fewer levels than binary splits would. */
bool
smartsplit_plan_is_uniform(const struct smartsplit_plan *plan, size_t tree,
                           size_t n_rules)
{
    return (tree < ARRAY_SIZE(plan->axes)
            && (2 * plan->unevenness[tree]
                < log2((double) n_rules / SMARTSPLIT_LEAF_RULES)));
}
