/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/engines/tuplechain/chains.h"
#include "tuplecls/engines/tuplechain/cover.h"
#include "tuplecls/registry.h"

static size_t
count_chains(struct example *ex)
{
    const struct tcls_mask **masks = xmalloc(ex->n_rules * sizeof *masks);
    size_t n_chains = 1;

    for (size_t i = 0; i < ex->n_rules; i++) {
        masks[i] = ex->rules[i]->mask;
    }
    tcls_chain_cover(masks, ex->n_rules);
    for (size_t i = 1; i < ex->n_rules; i++) {
        ovs_assert(masks[i - 1] != masks[i]);
        n_chains += !tcls_mask_is_subset(masks[i - 1], masks[i]);
    }
    free(masks);
    return n_chains;
}

/* By Sperner's theorem, the subsets of 9 bits need 9-choose-4 chains. */
static void
test_minimum_cover(struct example *ex)
{
    for (uint32_t i = 0; i < 1 << 9; i++) {
        uint32_t bits[EXAMPLE_FIELDS] = { i };

        example_add_lanes(ex, 1, bits, bits);
    }
    ovs_assert(count_chains(ex) == 126);
}

/* Starts an index in which all rules share one head entry. */
static void
start_plain(struct example *ex)
{
    example_add(ex, 1, "x");
    example_build(ex, &tcls_tuplechain);
}

/* The example in Documentation/topics/tuplechain.rst. */
static void
test_markers_and_hints(struct example *ex)
{
    const struct tcls_rule *b;

    start_plain(ex);
    example_add(ex, 20, "10.0.0.0/8");
    b = example_add(ex, 40, "10.1.0.0/16");
    example_add(ex, 30, "10.1.2.0/24 1");
    example_add(ex, 50, "20.1.2.3 1");
    ovs_assert(example_stats(ex).n_tables == 2);

    /* The hint at 30 leads on to 40, and the one below that ends the walk. */
    ovs_assert(example_search(ex, "10.1.2.9 1") == 40);
    ovs_assert(ex->n_probes == 1 + 3 && ex->n_visits == 2);

    /* Markers alone. */
    ovs_assert(example_search(ex, "20.1.2.4 1") == 1);

    example_remove(ex, b);
    ovs_assert(example_search(ex, "10.1.2.9 1") == 30);
    ovs_assert(ex->n_visits == 1);

    /* A tuple that joins in the middle gets the markers of the next. */
    example_add(ex, 60, "10.1.0.0/20");
    ovs_assert(example_stats(ex).n_tables == 2);
    ovs_assert(example_search(ex, "10.1.2.9 1") == 60);
    ovs_assert(example_search(ex, "20.1.2.3 1") == 50);
}

static void
test_bisection(struct example *ex)
{
    start_plain(ex);
    for (unsigned int i = 1; i < 31; i++) {
        example_add_prefixes(ex, i, (uint32_t[EXAMPLE_FIELDS]) { 0 },
                             (unsigned int[EXAMPLE_FIELDS]) { i });
    }
    ovs_assert(example_search(ex, "0000001") == 6);
    ovs_assert(ex->n_probes == 1 + 5);
}

/* An update must not visit all the owners of a large entry. */
static void
test_bounded_updates(struct example *ex)
{
    start_plain(ex);
    example_add(ex, 2, "11.0.0.0/8");
    for (int i = 0; i < 4 * TCLS_CHAIN_EFFORT; i++) {
        example_add(ex, 3, "10.%d.%d.0/24", i / 256, i % 256);
    }
    ovs_assert(example_stats(ex).n_tables == 2 && !ex->index->worn);

    example_add(ex, 9, "10.0.0.0/8");
    ovs_assert(ex->index->worn);
    ovs_assert(example_search(ex, "10.3.255.1") == 9);
    example_sweep(ex, 100);

    /* It starts a chain of its own, until the next build. */
    example_add(ex, 10, "10.3.0.0/16");
    ovs_assert(example_stats(ex).n_tables == 3);
    ovs_assert(example_search(ex, "10.3.255.1") == 10);
}

static void
add_random_rule(struct example *ex)
{
    uint32_t value[EXAMPLE_FIELDS];
    unsigned int lengths[EXAMPLE_FIELDS] = { 0 };

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        value[i] = random_uint32() & 0x90909090;
        lengths[i] = i < 2 ? random_range(33) : 0;
    }
    example_add_prefixes(ex, 1 + random_range(100), value, lengths);
}

static void
test_churn(struct example *ex)
{
    example_build(ex, &tcls_tuplechain);
    for (int i = 0; i < 2000; i++) {
        add_random_rule(ex);
    }
    example_churn(ex, add_random_rule, 2000);
    ovs_assert(!example_stats(ex).n_tables);
}

/* Some 600 masks would take 25 chains, were there no heads. */
static void
test_heads(struct example *ex)
{
    for (int i = 0; i < 4000; i++) {
        uint32_t value[EXAMPLE_FIELDS] = { random_uint32(), random_uint32() };
        unsigned int lengths[EXAMPLE_FIELDS] = {
            8 + random_range(25), 8 + random_range(25)
        };

        lengths[i % 2] *= i % 3 != 0;
        example_add_prefixes(ex, 1 + i, value, lengths);
    }
    example_build(ex, &tcls_tuplechain);
    ovs_assert(example_sweep(ex, 500) < 8);
}

static void
test_tuplechain_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "minimum cover", test_minimum_cover },
        { "markers and hints", test_markers_and_hints },
        { "bisection", test_bisection },
        { "bounded updates", test_bounded_updates },
        { "churn", test_churn },
        { "heads", test_heads },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-tuplechain", test_tuplechain_main);
