/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/partitionsort/grind.h"

#include "tuplecls/support/sort.h"

/* A sort key holds a range's low end, its prefix length and a rule's place in
 * its group, so that each range sorts before those inside it. */
#define PLACE_BITS 26
#define MAX_RULES (1 << PLACE_BITS)

/* A range that some rules in a group have. */
struct interval {
    uint32_t high;
    uint32_t start, n_rules;    /* In the sorted keys. */
    uint32_t inner_weight;      /* Of the best choice of ranges inside it. */
};

/* The rules that are still in the running, in groups that agree on all the
 * dimensions chosen so far. */
struct grind {
    const struct tcls_rule **rules;
    bool *starts_group;
    size_t n;

    uint64_t *keys;
    struct interval *intervals;
};

/* The extra 1 favors many small groups over a few large ones. */
static size_t
own_weight(const struct interval *interval)
{
    return interval->n_rules + 1;
}

static size_t
best_weight(const struct interval *interval)
{
    return MAX(own_weight(interval), interval->inner_weight);
}

/* Lists the ranges of a group's 'n' 'rules' in 'dim', stores their number in
 * '*n_intervals' and returns the most weight that disjoint ones can have. */
static size_t
weigh_group(struct grind *g, struct tcls_dim dim,
            const struct tcls_rule *const rules[], size_t n,
            size_t *n_intervals)
{
    struct interval all = { .high = UINT32_MAX };
    struct interval *open[1 + 33] = { &all };   /* Each inside the last. */
    struct interval *next = g->intervals;
    size_t depth = 0;

    for (size_t i = 0; i < n; i++) {
        struct tcls_range range = tcls_dim_range(dim, rules[i]);
        uint64_t length = tcls_leading_zeros(range.low ^ range.high);

        g->keys[i] = (uint64_t) range.low << 32 | length << PLACE_BITS | i;
    }
    tcls_sort(g->keys, n);

    for (size_t i = 0; i <= n; i++) {
        if (i && i < n && !((g->keys[i] ^ g->keys[i - 1]) >> PLACE_BITS)) {
            open[depth]->n_rules++;
            continue;
        }
        while (depth && (i == n || open[depth]->high < g->keys[i] >> 32)) {
            open[depth - 1]->inner_weight += best_weight(open[depth]);
            depth--;
        }
        if (i < n) {
            unsigned int length = (uint32_t) g->keys[i] >> PLACE_BITS;

            *next = (struct interval) {
                .high = g->keys[i] >> 32 | ~tcls_high_bits(length),
                .start = i,
                .n_rules = 1,
            };
            open[++depth] = next++;
        }
    }
    *n_intervals = next - g->intervals;
    return all.inner_weight;
}

static size_t
group_size(const struct grind *g, size_t start)
{
    size_t end = start + 1;

    while (end < g->n && !g->starts_group[end]) {
        end++;
    }
    return end - start;
}

/* Returns 0 if no group has rules left to tell apart. */
static size_t
weigh_dim(struct grind *g, struct tcls_dim dim)
{
    size_t weight = 0;

    for (size_t i = 0, n; i < g->n; i += n) {
        size_t n_intervals;

        n = group_size(g, i);
        if (n > 1) {
            weight += weigh_group(g, dim, &g->rules[i], n, &n_intervals);
        }
    }
    return weight;
}

/* Splits each group by its best disjoint ranges in 'dim'.  The rules that have
 * other ranges drop out, and move to just after those that remain. */
static void
apply_dim(struct grind *g, struct tcls_dim dim)
{
    const struct tcls_rule **sorted = xmalloc(g->n * sizeof *sorted);
    size_t n_kept = 0, end = g->n;

    for (size_t i = 0, n; i < g->n; i += n) {
        uint64_t free_from = 0;
        size_t n_intervals;

        n = group_size(g, i);
        weigh_group(g, dim, &g->rules[i], n, &n_intervals);
        for (const struct interval *v = g->intervals;
             v < &g->intervals[n_intervals]; v++) {
            bool keep = (g->keys[v->start] >> 32 >= free_from
                         && own_weight(v) > v->inner_weight);

            for (size_t j = 0; j < v->n_rules; j++) {
                size_t place = g->keys[v->start + j] % MAX_RULES;

                if (keep) {
                    g->starts_group[n_kept] = !j;
                }
                sorted[keep ? n_kept++ : --end] = g->rules[i + place];
            }
            free_from = keep ? (uint64_t) v->high + 1 : free_from;
        }
    }
    memcpy(g->rules, sorted, g->n * sizeof *sorted);
    g->n = n_kept;
    free(sorted);
}

/* Appends the dimensions that tell no rules apart yet, since updates may bring
 * rules that they do. */
static void
complete_order(const struct tcls_dims *dims, struct mitree_order *order)
{
    size_t n_chosen = order->n_dims;

    for (size_t i = 0; i < dims->n && order->n_dims < MITREE_MAX_DIMS; i++) {
        size_t j = 0;

        while (j < n_chosen
               && (order->dims[j].lane != dims->dims[i].lane
                   || order->dims[j].bits != dims->dims[i].bits)) {
            j++;
        }
        if (j == n_chosen) {
            order->dims[order->n_dims++] = dims->dims[i];
        }
    }
}

/* Stores a field order in 'order' and moves a set of the 'n' 'rules' that is
 * sortable in it to the front, sorted.  Returns the size of that set, which is
 * at least 1 if 'n' is. */
size_t
partitionsort_grind(const struct tcls_dims *dims,
                    const struct tcls_rule *rules[], size_t n,
                    struct mitree_order *order)
{
    struct grind g = {
        .rules = rules,
        .starts_group = xzalloc(n),
        .n = MIN(n, MAX_RULES),
        .keys = xmalloc(n * sizeof *g.keys),
        .intervals = xmalloc(n * sizeof *g.intervals),
    };
    size_t n_sortable = 0;

    order->n_dims = tcls_dims_select(dims, rules, n, order->dims,
                                     MITREE_MAX_DIMS);
    for (size_t round = 0; round < order->n_dims; round++) {
        size_t best = round, most = 0;
        struct tcls_dim dim;

        for (size_t i = round; i < order->n_dims; i++) {
            size_t weight = weigh_dim(&g, order->dims[i]);

            if (weight > most) {
                most = weight;
                best = i;
            }
        }
        if (!most) {
            break;
        }
        dim = order->dims[best];
        order->dims[best] = order->dims[round];
        order->dims[round] = dim;
        apply_dim(&g, dim);
    }
    complete_order(dims, order);

    for (size_t i = 0; i < g.n; i += group_size(&g, i)) {
        tcls_rules_swap(rules, n_sortable++, i);
    }
    free(g.starts_group);
    free(g.keys);
    free(g.intervals);
    return n_sortable;
}
