/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/engines/partitionsort/grind.h"
#include "tuplecls/registry.h"

/* The paper's figures have arbitrary ranges, which no OpenFlow match has.  The
 * examples here are those figures redrawn with prefixes that overlap, nest and
 * follow each other in the same way. */

static size_t
grind(struct example *ex, struct mitree_order *order)
{
    struct tcls_dims dims;
    size_t n;

    tcls_dims_init(&dims, &ex->layout, ex->rules, ex->n_rules);
    n = partitionsort_grind(&dims, ex->rules, ex->n_rules, order);
    tcls_dims_destroy(&dims);
    return n;
}

static struct mitree *
tree_in_order(size_t n_dims, const uint32_t lanes[])
{
    struct mitree_order order = { .n_dims = n_dims };

    for (size_t i = 0; i < n_dims; i++) {
        order.dims[i] = (struct tcls_dim) { lanes[i], 0xe0000000 };
    }
    return mitree_create(&order);
}

/* Figures 2 and 8: sortable in order XY.  In order YX only r1, r3 and r4 are,
 * and r2 and r5 join them if split in two. */
static void
test_field_order_and_splitting(struct example *ex)
{
    const struct tcls_rule *r1 = example_add(ex, 1, "00x 10x");
    const struct tcls_rule *r2 = example_add(ex, 2, "10x 1xx");
    const struct tcls_rule *r3 = example_add(ex, 3, "00x 00x");
    const struct tcls_rule *r4 = example_add(ex, 4, "10x 00x");
    const struct tcls_rule *r5 = example_add(ex, 5, "11x 0xx");
    struct mitree *xy = tree_in_order(2, (uint32_t[]) { 0, 1 });
    struct mitree *yx = tree_in_order(2, (uint32_t[]) { 1, 0 });
    struct mitree_order order;

    for (size_t i = 0; i < ex->n_rules; i++) {
        ovs_assert(mitree_count_fragments(xy, ex->rules[i], 1) == 1);
        mitree_insert(xy, ex->rules[i]);
    }

    mitree_insert(yx, r1);
    mitree_insert(yx, r3);
    mitree_insert(yx, r4);
    ovs_assert(!mitree_count_fragments(yx, r2, 1));
    ovs_assert(mitree_count_fragments(yx, r2, 8) == 2);
    ovs_assert(mitree_count_fragments(yx, r5, 8) == 2);

    /* With r2 in the core, r1 cannot join, since r2 would have to be split. */
    ovs_assert(mitree_remove(yx, r1));
    mitree_insert(yx, r2);
    ovs_assert(!mitree_count_fragments(yx, r1, 8));

    ovs_assert(grind(ex, &order) == 5 && order.dims[0].lane == 0);
    mitree_destroy(xy);
    mitree_destroy(yx);
}

/* Figures 3 and 4: a path ends where one rule is left. */
static void
test_path_compression(struct example *ex)
{
    example_add(ex, 1, "00x xxx 001");
    example_add(ex, 2, "01x 00x 001");
    example_add(ex, 3, "01x 01x 0xx");
    example_add(ex, 4, "01x 10x 0xx");
    example_add(ex, 5, "10x 0xx 001");
    example_add(ex, 6, "10x 0xx 10x");
    example_add(ex, 7, "10x 0xx 11x");
    example_build(ex, &tcls_partitionsort);
    ovs_assert(example_stats(ex).n_tables == 1);

    ovs_assert(example_search(ex, "000 111 001") == 1 && ex->n_probes == 1);
    ovs_assert(example_search(ex, "010 010 011") == 3 && ex->n_probes == 2);
    ovs_assert(example_search(ex, "100 000 111") == 7 && ex->n_probes == 3);
    ovs_assert(example_search(ex, "110 000 111") == 0 && ex->n_probes == 1);
}

/* Figure 5: X offers weight 6, four rules in two ranges, and Y only 5. */
static void
test_grind(struct example *ex)
{
    struct mitree_order order;
    int chosen = 0;

    example_add(ex, 1, "00 0");
    example_add(ex, 2, "00 1");
    example_add(ex, 3, "0 0");
    example_add(ex, 4, "x x");
    example_add(ex, 5, "1 x");
    example_add(ex, 6, "11 00");
    example_add(ex, 7, "11 01");

    ovs_assert(grind(ex, &order) == 4 && order.dims[0].lane == 0);
    for (size_t i = 0; i < 4; i++) {
        chosen = chosen * 10 + tcls_rank_priority(ex->rules[i]->rank);
    }
    ovs_assert(chosen == 1267);
}

/* The example in Documentation/topics/partitionsort.rst. */
static void
test_build_splits(struct example *ex)
{
    const struct tcls_rule *wide;

    example_build(ex, &tcls_partitionsort);
    example_add(ex, 4, "00 0");
    example_add(ex, 3, "00 1");
    example_add(ex, 2, "10 0");
    wide = example_add(ex, 1, "1 1");
    example_add(ex, 5, "10 1");
    ovs_assert(example_stats(ex).n_tables == 2);

    example_build(ex, &tcls_partitionsort);
    ovs_assert(example_stats(ex).n_tables == 1);
    ovs_assert(example_search(ex, "10 1") == 5);
    ovs_assert(example_search(ex, "11 1") == 1);
    example_remove(ex, wide);
    ovs_assert(example_search(ex, "11 1") == 0);
}

static void
add_random_rule(struct example *ex)
{
    unsigned int lengths[EXAMPLE_FIELDS];

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        lengths[i] = random_range(4) ? 14 - 3 * i : random_range(14);
    }
    example_add_random(ex, lengths);
}

/* Enough rules for maps of three levels. */
static void
test_churn(struct example *ex)
{
    for (int i = 0; i < 4000; i++) {
        add_random_rule(ex);
    }
    example_add(ex, 1, "x1");
    example_build(ex, &tcls_partitionsort);
    ovs_assert(example_stats(ex).n_remainder < 400);
    example_churn(ex, add_random_rule, 4000);
    ovs_assert(!example_stats(ex).n_tables && !example_stats(ex).n_remainder);
}

static void
test_remainder(struct example *ex)
{
    example_add(ex, 1, "11");
    example_add(ex, 2, "x1");
    example_build(ex, &tcls_partitionsort);
    ovs_assert(example_stats(ex).n_remainder == 1);
    ovs_assert(example_search(ex, "11") == 2);
}

static void
test_partitionsort_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "field order and splitting", test_field_order_and_splitting },
        { "path compression", test_path_compression },
        { "grind", test_grind },
        { "build splits", test_build_splits },
        { "churn", test_churn },
        { "remainder", test_remainder },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-partitionsort", test_partitionsort_main);
