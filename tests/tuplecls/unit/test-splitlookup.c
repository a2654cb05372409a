/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/registry.h"

static void
fill_with_long_routes(struct example *ex)
{
    for (int i = 0; i < 1024; i++) {
        example_add(ex, 24, "200.%d.%d.0/24", i / 256, i % 256);
    }
}

/* The prefixes that the thesis names in its Figure 5.1, and two below. */
static void
test_tree_bitmap(struct example *ex)
{
    const struct tcls_rule *p2;

    example_add(ex, 1, "x");
    p2 = example_add(ex, 2, "01");
    example_add(ex, 3, "01101");
    example_add(ex, 4, "0.0.0.1");
    example_build(ex, &tcls_splitlookup);
    ovs_assert(example_stats(ex).bytes < 4096);

    ovs_assert(example_search(ex, "0111") == 2 && ex->n_probes == 1);
    ovs_assert(example_search(ex, "011011") == 3 && ex->n_probes == 2);
    ovs_assert(example_search(ex, "0.0.0.1") == 4 && ex->n_probes == 8);
    ovs_assert(example_search(ex, "1") == 1);
    example_remove(ex, p2);
    ovs_assert(example_search(ex, "0111") == 1);
}

/* Figure 5.2, with a short prefix as in Figure 5.9. */
static void
test_direct_table(struct example *ex)
{
    const struct tcls_rule *middle, *longer;
    size_t bytes;

    fill_with_long_routes(ex);
    example_build(ex, &tcls_splitlookup);
    bytes = example_stats(ex).bytes;
    ovs_assert(bytes < 1 << 20);

    example_add(ex, 24, "10.21.3.0/24");
    middle = example_add(ex, 24, "10.21.2.0/24");
    longer = example_add(ex, 25, "10.21.2.0/25");
    example_add(ex, 20, "10.21.0.0/20");
    example_add(ex, 8, "10.0.0.0/8");
    ovs_assert(!example_stats(ex).n_remainder);

    ovs_assert(example_search(ex, "10.21.3.1") == 24 && ex->n_probes == 1);
    ovs_assert(example_search(ex, "10.21.2.1") == 25 && ex->n_probes == 2);
    ovs_assert(example_search(ex, "10.21.2.200") == 24);
    ovs_assert(example_search(ex, "10.21.4.1") == 20 && ex->n_probes == 1);
    ovs_assert(example_search(ex, "10.21.16.1") == 8);

    example_remove(ex, middle);
    ovs_assert(example_search(ex, "10.21.2.200") == 20);
    example_remove(ex, longer);
    ovs_assert(example_search(ex, "10.21.2.1") == 20 && ex->n_probes == 1);
}

static void
test_other_rules(struct example *ex)
{
    fill_with_long_routes(ex);
    example_build(ex, &tcls_splitlookup);

    /* A shorter prefix that outranks a longer one. */
    example_add(ex, 30, "200.1.0.0/18");
    example_add(ex, 40, "200.0.0.0/8 1");
    ovs_assert(!example_stats(ex).n_remainder);
    ovs_assert(example_search(ex, "200.1.1.1 0") == 30);
    ovs_assert(example_search(ex, "200.1.1.1 1") == 40);

    /* A second rule for a prefix, and no prefix at all. */
    example_add(ex, 50, "200.1.1.0/24 11");
    example_add(ex, 60, "x0");
    ovs_assert(example_stats(ex).n_remainder == 2);
    ovs_assert(example_search(ex, "200.1.1.1 11") == 50);
}

static void
add_random_rule(struct example *ex)
{
    uint32_t value[EXAMPLE_FIELDS] = { random_uint32() & 0x8107f3c3 };
    unsigned int lengths[EXAMPLE_FIELDS] = {
        random_range(8) ? 17 + random_range(16) : random_range(17)
    };

    example_add_prefixes(ex, (random_range(50) ? 1 + lengths[0]
                              : 1 + random_range(40)), value, lengths);
}

static void
test_churn(struct example *ex)
{
    for (int i = 0; i < 4000; i++) {
        add_random_rule(ex);
    }
    example_build(ex, &tcls_splitlookup);
    ovs_assert(example_stats(ex).n_tables > 32);
    example_churn(ex, add_random_rule, 4000);
    ovs_assert(example_stats(ex).n_tables == 1);
}

static void
test_splitlookup_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "tree bitmap", test_tree_bitmap },
        { "direct table", test_direct_table },
        { "other rules", test_other_rules },
        { "churn", test_churn },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-splitlookup", test_splitlookup_main);
