/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/registry.h"

/* Table I of the paper, without the ports, as in its Figures 4 to 8. */
static void
test_sample_flow_table(struct example *ex)
{
    const char *tcp = "00000110", *udp = "00010001";
    const struct tcls_rule *r1, *r2;

    r1 = example_add(ex, 4, "161.21.12.0/25 25.1.71.64/26 %s", tcp);
    r2 = example_add(ex, 3, "161.21.12.0/24 25.1.71.0/24 %s", tcp);
    example_add(ex, 2, "161.21.0.0/16 33.21.79.0/26 %s", udp);
    example_add(ex, 1, "128.7.112.24/32 17.9.81.0/24 %s", udp);
    example_build(ex, &tcls_decomposition);
    ovs_assert(!example_stats(ex).n_remainder);

    /* Three field lookups and one probe of the rule hash table. */
    ovs_assert(example_search(ex, "161.21.12.33 25.1.71.65 00000110") == 4);
    ovs_assert(ex->n_probes == 4);

    /* The other three of R2's four entries, and the three of R3. */
    ovs_assert(example_search(ex, "161.21.12.33 25.1.71.1 00000110") == 3);
    ovs_assert(example_search(ex, "161.21.12.200 25.1.71.65 00000110") == 3);
    ovs_assert(example_search(ex, "161.21.12.200 25.1.71.1 00000110") == 3);
    ovs_assert(example_search(ex, "161.21.12.33 33.21.79.1 00010001") == 2);
    ovs_assert(example_search(ex, "161.21.12.200 33.21.79.1 00010001") == 2);
    ovs_assert(example_search(ex, "161.21.99.1 33.21.79.1 00010001") == 2);

    /* A value with no ID needs no probe. */
    ovs_assert(example_search(ex, "9.9.9.9 25.1.71.65 00000110") == 0);
    ovs_assert(ex->n_probes == 3);

    example_remove(ex, r2);
    ovs_assert(example_search(ex, "161.21.12.33 25.1.71.65 00000110") == 4);
    ovs_assert(example_search(ex, "161.21.12.33 25.1.71.1 00000110") == 0);

    /* Updates go into the table too, and R2's destination gets an ID anew. */
    example_add(ex, 3, "161.21.12.0/24 25.1.71.0/24 %s", tcp);
    example_add(ex, 5, "161.21.12.32/28 25.1.71.64/26 %s", tcp);
    example_remove(ex, r1);
    ovs_assert(!example_stats(ex).n_remainder);
    ovs_assert(example_search(ex, "161.21.12.33 25.1.71.65 00000110") == 5);
    ovs_assert(example_search(ex, "161.21.12.1 25.1.71.65 00000110") == 3);
}

/* Each rule would need 200 or 40,000 entries. */
static void
test_wide_rules(struct example *ex)
{
    size_t bytes;

    for (int i = 0; i < 200; i++) {
        example_add(ex, 10, "10.0.0.%d 20.0.0.%d", i, i);
    }
    example_build(ex, &tcls_decomposition);
    bytes = example_stats(ex).bytes;

    example_add(ex, 11, "10.0.0.0/8 20.0.0.7");
    ovs_assert(!example_stats(ex).n_remainder);
    ovs_assert(example_stats(ex).bytes == bytes);
    example_add(ex, 9, "10.0.0.0/8 20.0.0.0/8");
    ovs_assert(example_stats(ex).n_remainder == 1);
    example_add(ex, 8, "x1 20.0.0.1");
    ovs_assert(example_stats(ex).n_remainder == 2);

    ovs_assert(example_search(ex, "10.0.0.7 20.0.0.7") == 11);
    ovs_assert(example_search(ex, "10.0.0.7 20.0.0.8") == 9);
}

static void
add_random_rule(struct example *ex)
{
    unsigned int lengths[EXAMPLE_FIELDS];

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        lengths[i] = random_range(5) ? 12 - 3 * i - random_range(3) : 0;
    }
    example_add_random(ex, lengths);
}

static void
test_churn(struct example *ex)
{
    for (int i = 0; i < 3000; i++) {
        add_random_rule(ex);
    }
    example_build(ex, &tcls_decomposition);
    ovs_assert(example_stats(ex).n_remainder < 300);
    example_churn(ex, add_random_rule, 4000);
    ovs_assert(!example_stats(ex).n_remainder);
}

static void
test_decomposition_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "sample flow table", test_sample_flow_table },
        { "wide rules", test_wide_rules },
        { "churn", test_churn },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-decomposition", test_decomposition_main);
