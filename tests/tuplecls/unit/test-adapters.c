/* SPDX-License-Identifier: Apache-2.0 */

/* Checks the state in which an index leaves stock's subtables, which have to
 * take over from it at any time. */

#include <config.h>
#undef NDEBUG

#include "classifier.h"
#include "classifier-private.h"
#include "command-line.h"
#include "datapath/dpif-netdev-compat.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/linear-engine.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"

/* Rule 'i' has priority 'i' and matches only address 'i'. */
static struct cls_rule rules[1000];
static int n_rules;

static void
remove_best(struct classifier *cls, int n_left)
{
    while (n_rules > n_left) {
        struct flow flow = { .nw_dst = htonl(n_rules - 1) };
        const struct cls_rule *best = &rules[--n_rules];

        ovs_assert(tcls_classifier_lookup(cls, OVS_VERSION_MIN, &flow, NULL)
                   == best);
        classifier_remove_assert(cls, best);
        ovs_assert(!tcls_classifier_lookup(cls, OVS_VERSION_MIN, &flow, NULL));
    }
}

/* Returns by how much the one subtable overstates its best priority. */
static int
excess_priority(const struct classifier *cls)
{
    const struct cls_subtable *subtable
        = CONTAINER_OF(cmap_first(&cls->subtables_map), struct cls_subtable,
                       cmap_node);
    int excess = subtable->max_priority - (n_rules - 1);

    ovs_assert(subtable->max_count == (excess ? 0 : 1));
    ovs_assert(pvector_cursor_init(&cls->subtables, 0, 0).vector[0].priority
               == subtable->max_priority);
    return excess;
}

static void
test_max_priority(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct classifier cls;

    classifier_init(&cls, flow_segment_u64s);
    classifier_index_set_engine(&cls, &tcls_tupletree);
    for (n_rules = 0; n_rules < ARRAY_SIZE(rules); n_rules++) {
        struct match match = MATCH_CATCHALL_INITIALIZER;

        match_set_nw_dst(&match, htonl(n_rules));
        cls_rule_init(&rules[n_rules], &match, n_rules);
        classifier_insert(&cls, &rules[n_rules], OVS_VERSION_MIN, NULL, 0);
    }

    /* Only an index spares a removal the scan, and only a long one. */
    remove_best(&cls, 900);
    ovs_assert(excess_priority(&cls) == 100);
    classifier_index_set_engine(&cls, &tcls_tss);
    ovs_assert(excess_priority(&cls) == 0);
    remove_best(&cls, 800);
    ovs_assert(excess_priority(&cls) == 0);

    classifier_index_set_engine(&cls, &tcls_tuplemerge);
    remove_best(&cls, 700);
    ovs_assert(excess_priority(&cls) == 100);
    remove_best(&cls, 100);
    ovs_assert(excess_priority(&cls) == 0);

    remove_best(&cls, 0);
    classifier_destroy(&cls);
    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        cls_rule_destroy(&rules[i]);
    }
}

/* A reader may get a table that has no index, stall while that is replaced,
 * and then see its successor's 'has_unlisted'. */
static void
test_stalled_reader(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct dpcls_rule *rule, *found;
    struct dpcls cls;

    dpcls_index_set_default(&tcls_auto);
    dpcls_init(&cls);
    match_set_dl_type(&match, htons(ETH_TYPE_IP));
    rule = test_dpcls_add(&cls, &match);

    atomic_store(&cls.index.has_unlisted, true);
    test_dpcls_lookup(&cls, &match.flow, 1, &found);
    ovs_assert(found == rule);

    test_dpcls_remove(&cls, rule);
    dpcls_destroy(&cls);
}

/* An engine whose every lookup has to start over, as if a writer had moved a
 * rule meanwhile. */
static struct tcls_engine restless_engine;

static struct tcls_index *
restless_build(const struct tcls_context *context,
               const struct tcls_rule *members[], size_t n)
{
    struct tcls_index *index = linear_engine.build(context, members, n);

    index->engine = &restless_engine;
    return index;
}

static void
restless_lookup(const struct tcls_index *index,
                struct tcls_batch *batch OVS_UNUSED)
{
    tcls_index_note_move(CONST_CAST(struct tcls_index *, index));
}

/* Megaflow 'i' has a mask of its own. */
static struct dpcls busy_cls;
static struct dpcls_rule *megaflows[1000];
static size_t n_megaflows, probes_until_insert;

static uint32_t interrupted_probe(struct dpcls_subtable *, uint32_t keys_map,
                                  const struct netdev_flow_key *keys[],
                                  struct dpcls_rule **found);

static struct dpcls_subtable *
subtable_of(size_t i)
{
    return CONTAINER_OF(megaflows[i]->mask, struct dpcls_subtable, mask);
}

static void
add_megaflow(void)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    match_set_dl_type(&match, htons(ETH_TYPE_IP));
    match_set_nw_dst_masked(&match, OVS_BE32_MAX, htonl(n_megaflows + 1));
    megaflows[n_megaflows] = test_dpcls_add(&busy_cls, &match);
    subtable_of(n_megaflows)->lookup_func = interrupted_probe;
    n_megaflows++;
}

static uint32_t
interrupted_probe(struct dpcls_subtable *subtable,
                  uint32_t keys_map OVS_UNUSED,
                  const struct netdev_flow_key *keys[] OVS_UNUSED,
                  struct dpcls_rule **found OVS_UNUSED)
{
    subtable->hit_cnt++;
    if (!probes_until_insert--) {
        add_megaflow();
    }
    return 0;
}

/* A lookup that gives up on the index must probe each subtable that stays,
 * though a new one arrives when it is halfway. */
static void
test_interrupted_scan(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    const struct flow flow = { .dl_type = htons(ETH_TYPE_IP) };

    restless_engine = linear_engine;
    restless_engine.build = restless_build;
    restless_engine.lookup = restless_lookup;
    dpcls_index_set_default(&restless_engine);
    dpcls_init(&busy_cls);

    add_megaflow();
    while (n_megaflows < ARRAY_SIZE(megaflows)) {
        size_t n = n_megaflows;
        struct dpcls_rule *found;

        for (size_t i = 0; i < n; i++) {
            subtable_of(i)->hit_cnt = 0;
        }
        probes_until_insert = n / 2;
        test_dpcls_lookup(&busy_cls, &flow, 1, &found);
        ovs_assert(n_megaflows == n + 1);
        for (size_t i = 0; i < n; i++) {
            ovs_assert(subtable_of(i)->hit_cnt);
        }
    }

    while (n_megaflows) {
        test_dpcls_remove(&busy_cls, megaflows[--n_megaflows]);
    }
    dpcls_destroy(&busy_cls);
}

static void
test_adapters_main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "interrupted-scan", NULL, 0, 0, test_interrupted_scan, OVS_RO },
        { "max-priority", NULL, 0, 0, test_max_priority, OVS_RO },
        { "stalled-reader", NULL, 0, 0, test_stalled_reader, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    ovs_cmdl_run_command(&ctx, commands);
}

OVSTEST_REGISTER("test-tuplecls-adapters", test_adapters_main);
