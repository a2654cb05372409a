/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/registry.h"

/* The example in Documentation/topics/tupletree.rst. */
static void
test_telling_bits(struct example *ex)
{
    example_add(ex, 1, "000");
    example_add(ex, 2, "01x 1");
    example_add(ex, 3, "01x 0");
    example_add(ex, 4, "1");
    example_build(ex, &tcls_tupletree);

    ovs_assert(example_search(ex, "011 010") == 3 && ex->n_probes <= 3);
    ovs_assert(example_search(ex, "001 010") == 0);
    ovs_assert(example_search(ex, "111 010") == 4 && ex->n_probes == 1);
}

/* The megaflows around one busy address: a near miss at each of its bits, and
 * many for the address itself.  Each bit sheds too few to seem worth a fork,
 * but hash nodes would stack 32 deep. */
static void
test_thin_path(struct example *ex)
{
    const uint32_t busy = 0x0a010203;

    for (unsigned int length = 1; length <= 32; length++) {
        uint32_t value[EXAMPLE_FIELDS] = { busy ^ 1u << (32 - length) };
        unsigned int lengths[EXAMPLE_FIELDS] = { length };

        example_add_prefixes(ex, 1, value, lengths);
    }
    for (int i = 0; i < 1000; i++) {
        example_add(ex, 2, "10.1.2.3 20.0.%d.%d", i / 256, i % 256);
    }
    example_build(ex, &tcls_tupletree);
    ovs_assert(example_sweep(ex, 1000) < 4);
}

static void
add_random_rule(struct example *ex)
{
    unsigned int lengths[EXAMPLE_FIELDS];

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        lengths[i] = random_range(12);
    }
    example_add_random(ex, lengths);
}

static void
test_churn(struct example *ex)
{
    for (int i = 0; i < 200; i++) {
        add_random_rule(ex);
    }
    example_build(ex, &tcls_tupletree);
    example_churn(ex, add_random_rule, 4000);
    ovs_assert(!example_stats(ex).n_tables);
}

static void
test_tupletree_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "telling bits", test_telling_bits },
        { "thin path", test_thin_path },
        { "churn", test_churn },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-tupletree", test_tupletree_main);
