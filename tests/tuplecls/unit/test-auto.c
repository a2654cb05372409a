/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "openvswitch/match.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/auto.h"
#include "tuplecls/table/stats.h"
#include "tuplecls/table/table.h"

/* Builds an index as "auto" would and returns the name of what answers. */
static const char *
choose(struct example *ex, bool at_rest, struct tcls_auto_verdict *verdict)
{
    if (ex->index) {
        ex->index->engine->destroy(ex->index);
    }
    ex->index = tcls_auto_build(&ex->context, ex->rules, ex->n_rules, at_rest,
                                verdict);

    example_sweep(ex, 20);
    ovs_assert(verdict->engine == ex->index->engine && verdict->reason[0]);
    return verdict->prefer_tss ? "tss" : verdict->engine->name;
}

#define EXPECT(NAME, AT_REST) \
    ovs_assert(!strcmp(choose(ex, AT_REST, &verdict), NAME))

static void
add_acl(struct example *ex, size_t n)
{
    while (n--) {
        uint32_t value[EXAMPLE_FIELDS] = { random_uint32(), random_uint32() };
        unsigned int lengths[EXAMPLE_FIELDS] = {
            20 + random_range(13), 20 + random_range(13)
        };

        lengths[n % 2] *= n % 3 != 0;
        example_add_prefixes(ex, 1 + random_range(60000), value, lengths);
    }
}

/* Adds rules with 'n_masks' masks that are no prefixes. */
static void
add_ternary(struct example *ex, size_t n, size_t n_masks)
{
    for (size_t i = 0; i < n; i++) {
        uint32_t value[EXAMPLE_FIELDS], bits[EXAMPLE_FIELDS];

        for (size_t j = 0; j < EXAMPLE_FIELDS; j++) {
            value[j] = random_uint32();
            bits[j] = ((uint32_t) 0x42108421 << i % n_masks % 5
                       | (j ? 0 : i % n_masks / 5));
        }
        example_add_lanes(ex, 1 + random_range(60000), value, bits);
    }
}

static void
test_update_rate(struct example *ex)
{
    struct tcls_auto_verdict verdict = { .engine = NULL };
    unsigned int patience;

    add_acl(ex, 2000);
    EXPECT("tupletree", false);
    ovs_assert(verdict.provisional && !verdict.patience);
    EXPECT("smartsplit", true);
    EXPECT("smartsplit", true);
    ovs_assert(!verdict.provisional);

    /* Each burst of updates makes it slower to try again. */
    EXPECT("tupletree", false);
    patience = verdict.patience;
    EXPECT("tupletree", false);
    ovs_assert(patience > 1 && verdict.patience == patience);
    EXPECT("smartsplit", true);
    EXPECT("tupletree", false);
    ovs_assert(verdict.patience > patience);
}

static void
test_megaflows(struct example *ex)
{
    struct tcls_auto_verdict verdict = { .engine = NULL };

    ex->context.ranked = false;
    add_acl(ex, 2000);
    EXPECT("tupletree", true);
    ovs_assert(!verdict.provisional);
}

/* Five masks are stock's best case, and the wildcards cost more than that. */
static void
test_fallback(struct example *ex)
{
    struct tcls_auto_verdict verdict = { .engine = NULL };
    const char *last = "tss";
    size_t n_changes = 0;

    add_ternary(ex, 4000, 5);
    EXPECT("tss", true);

    /* Masks come a few at a time, and the choice changes once. */
    for (size_t n_masks = 6; n_masks < 40; n_masks++) {
        const char *name;

        add_ternary(ex, n_masks, n_masks);
        name = choose(ex, true, &verdict);
        n_changes += strcmp(name, last) != 0;
        last = name;
    }
    ovs_assert(n_changes == 1 && !strcmp(last, "tupletree"));
}

/* A table's own rebuilder takes it from the first choice to the second. */
static void
test_table_comes_to_rest(struct example *ex OVS_UNUSED)
{
    struct tcls_table *table = tcls_table_create(true);
    struct tcls_table_stats stats;

    tcls_rebuilder_start();
    tcls_table_set_engine(table, &tcls_auto);
    tcls_table_defer(table);
    for (uint32_t i = 0; i < 1000; i++) {
        struct match match = MATCH_CATCHALL_INITIALIZER;
        struct minimatch mini;

        match_set_reg_masked(&match, i % 2, i << 20,
                             tcls_high_bits(12 + i % 19));
        minimatch_init(&mini, &match);
        tcls_table_insert(table, &mini.mask->masks, mini.flow, i, NULL);
        minimatch_destroy(&mini);
    }
    tcls_table_publish(table);

    /* The limit is only so that a fault does not hang the test. */
    for (int i = 0; i < 6000; i++) {
        tcls_table_get_stats(table, &stats);
        if (stats.engine == &tcls_smartsplit) {
            break;
        }
        xnanosleep(10 * 1000 * 1000);
    }
    ovs_assert(stats.engine == &tcls_smartsplit);
    tcls_table_destroy(table);
}

static void
test_auto_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "update rate", test_update_rate },
        { "megaflows", test_megaflows },
        { "fallback", test_fallback },
        { "table comes to rest", test_table_comes_to_rest },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-auto", test_auto_main);
