/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/engines/smartsplit/tree.h"
#include "tuplecls/registry.h"

static struct smartsplit_plan
make_plan(const struct example *ex)
{
    struct smartsplit_plan plan;
    struct tcls_dims dims;

    tcls_dims_init(&dims, &ex->layout, ex->rules, ex->n_rules);
    smartsplit_plan_init(&plan, &ex->layout, &dims, ex->rules, ex->n_rules);
    tcls_dims_destroy(&dims);
    return plan;
}

static void
add_example_rules(struct example *ex)
{
    example_add(ex, 6, "111x x");
    example_add(ex, 5, "110x x");
    example_add(ex, 4, "x 010x");
    example_add(ex, 3, "x 011x");
    example_add(ex, 2, "01xx 10xx");
    example_add(ex, 1, "x x");
}

/* Table 4.2 of the thesis, as Documentation/topics/smartsplit.rst has it. */
static void
test_example_tree(struct example *ex)
{
    const struct smartsplit_slot *root;
    struct smartsplit_forest forest;
    struct smartsplit_plan plan;
    uint8_t fates[6] = { 0 };

    add_example_rules(ex);
    plan = make_plan(ex);
    plan.leaf_rules = 4;
    smartsplit_forest_init(&forest, &plan, ex->rules, ex->n_rules, fates);

    root = &forest.roots[0];
    ovs_assert(forest.n_nodes == 2 && root->kind == SMARTSPLIT_CUT);
    ovs_assert(root->lane == 0 && root->shift == 31 && root->cut[0].kind == 4);
    ovs_assert(root->cut[1].kind == SMARTSPLIT_CUT);
    ovs_assert(root->cut[1].shift == 29 && root->cut[1].n_bits == 1);
    ovs_assert(root->cut[1].cut[1].kind == 4);
    ovs_assert(smartsplit_entries(&root->cut[1].cut[1])->rule
               == ex->rules[0]);
    smartsplit_forest_destroy(&forest);
}

static void
test_updates(struct example *ex)
{
    const struct tcls_rule *r1;

    add_example_rules(ex);
    r1 = ex->rules[0];
    example_add(ex, 2, "1110 1");
    example_build(ex, &tcls_smartsplit);
    ovs_assert(example_search(ex, "1110 0100") == 6);
    ovs_assert(example_search(ex, "0100 1000") == 2);
    ovs_assert(example_search(ex, "1000 1000") == 1);

    /* R1 hid the last rule. */
    example_remove(ex, r1);
    ovs_assert(example_search(ex, "1110 1000") == 2);
    ovs_assert(example_search(ex, "1110 0100") == 4);

    example_add(ex, 7, "1xxx 01xx");
    ovs_assert(example_stats(ex).n_remainder == 1);
    ovs_assert(example_search(ex, "1110 0100") == 7);
}

static void
add_strips(struct example *ex, size_t axis, uint32_t n)
{
    for (uint32_t i = 0; i < n; i++) {
        uint32_t value[EXAMPLE_FIELDS] = { 0 };
        unsigned int lengths[EXAMPLE_FIELDS] = { 0 };

        value[axis] = UINT32_MAX / n * i + UINT32_MAX / n / 2;
        lengths[axis] = 24;
        example_add_prefixes(ex, 1 + random_range(60000), value, lengths);
    }
}

/* Equations 4.1 and 4.2: strips that cross make 2 * sl * ls / (binth / 2)
 * copies, and AutoPC then keeps them apart. */
static void
test_memory_model(struct example *ex)
{
    struct smartsplit_plan plan;

    add_strips(ex, 0, 4096);
    ovs_assert(make_plan(ex).n_trees == 1);

    add_strips(ex, 1, 2048);
    plan = make_plan(ex);
    ovs_assert(plan.single_tree_copies
               == 2.0 * 4096 * 2048 / (SMARTSPLIT_LEAF_RULES / 2.0));
    ovs_assert(plan.n_trees == 3);

    example_build(ex, &tcls_smartsplit);
    ovs_assert(example_stats(ex).bytes < 160 * ex->n_rules);
    ovs_assert(example_sweep(ex, 200) <= 5);
}

/* Ranges that are spread evenly make one balanced tree, and suit cuts.  Ranges
 * that crowd ever closer to one value make many. */
static void
test_uniformity(struct example *ex)
{
    struct smartsplit_plan plan;

    add_strips(ex, 0, 512);
    for (uint32_t i = 0; i < 256; i++) {
        uint32_t value[EXAMPLE_FIELDS] = { 0, (i % 32 | 32) << i / 32 * 3 };

        example_add_prefixes(ex, 1, value,
                             (unsigned int[EXAMPLE_FIELDS]) { 0, 32 });
    }

    plan = make_plan(ex);
    ovs_assert(plan.axes[0].lane == 0 && plan.axes[1].lane == 1);
    ovs_assert(plan.unevenness[0] == 1 && plan.unevenness[1] >= 4);
    ovs_assert(smartsplit_plan_is_uniform(&plan, 0, 512));
    ovs_assert(!smartsplit_plan_is_uniform(&plan, 1, 256));

    /* A rule that is small both ways joins the more uniform tree. */
    ovs_assert(!smartsplit_plan_tree(&plan,
                                     example_add(ex, 1, "1.1.1.1 2.2.2.2")));
}

/* Strips along four axes defeat three trees. */
static void
test_memory_cap(struct example *ex)
{
    for (size_t axis = 0; axis < EXAMPLE_FIELDS; axis++) {
        add_strips(ex, axis, 2000 - 100 * axis);
    }
    example_build(ex, &tcls_smartsplit);
    ovs_assert(example_stats(ex).n_remainder);
    ovs_assert(example_stats(ex).bytes < ex->n_rules * 1400);
    example_sweep(ex, 500);
}

/* Clusters make cuts pass over bits, and wide rules hide others. */
static void
add_random_rule(struct example *ex)
{
    uint32_t value[EXAMPLE_FIELDS];
    unsigned int lengths[EXAMPLE_FIELDS];
    int priority = random_range(40);

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        value[i] = (random_uint32() & 0xc0f000ff) | 0x0a050000;
        lengths[i] = random_range(2 + 2 * i) > 1 ? 0 : random_range(33);
        priority += lengths[i];
    }
    example_add_prefixes(ex, 1 + priority, value, lengths);
}

static void
test_churn(struct example *ex)
{
    for (size_t n = 10; n < 5000; n *= 2) {
        while (ex->n_rules < n) {
            add_random_rule(ex);
        }
        example_build(ex, &tcls_smartsplit);
        example_sweep(ex, 1000);
        example_churn(ex, add_random_rule, n / 4);
        ovs_assert(!example_stats(ex).n_remainder);
    }
}

static void
test_smartsplit_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "example tree", test_example_tree },
        { "updates", test_updates },
        { "memory model", test_memory_model },
        { "uniformity", test_uniformity },
        { "memory cap", test_memory_cap },
        { "churn", test_churn },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-smartsplit", test_smartsplit_main);
