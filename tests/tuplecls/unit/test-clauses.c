/* SPDX-License-Identifier: Apache-2.0 */

/* Checks lookups in which up to thousands of conjunction clauses match, as
 * they do with OVN's "not in these subnets". */

#include <config.h>
#undef NDEBUG

#include "classifier.h"
#include "classifier-private.h"
#include "openflow/classifier-index.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/sort.h"

#define PRIORITY 10

/* Conjunction 'id' needs 'reg0 & id == 0' and 'reg1 == id'. */
struct conjunction {
    struct cls_rule clauses[2];
    struct cls_rule outcome;
};

static void
add_clause(struct classifier *cls, struct cls_rule *rule, uint32_t id,
           uint8_t clause)
{
    struct cls_conjunction conj = { id, clause, 2 };
    struct match match;

    match_init_catchall(&match);
    match_set_reg_masked(&match, clause, clause ? id : 0,
                         clause ? UINT32_MAX : id);
    cls_rule_init(rule, &match, PRIORITY);
    classifier_insert(cls, rule, OVS_VERSION_MIN, &conj, 1);
}

static void
add_conjunction(struct classifier *cls, struct conjunction *c, uint32_t id)
{
    struct match match;

    add_clause(cls, &c->clauses[0], id, 0);
    add_clause(cls, &c->clauses[1], id, 1);
    match_init_catchall(&match);
    match_set_conj_id(&match, id);
    cls_rule_init(&c->outcome, &match, PRIORITY);
    classifier_insert(cls, &c->outcome, OVS_VERSION_MIN, NULL, 0);
}

static void
remove_rule(struct classifier *cls, struct cls_rule *rule)
{
    classifier_remove_assert(cls, rule);
    cls_rule_destroy(rule);
}

/* The first clauses of all 'n' come once each, the oldest mask first. */
static void
check_order(const struct classifier *cls, const struct conjunction cs[],
            size_t n)
{
    struct classifier_index_matches matches = { .allocated_soft = 0 };
    struct flow flow = { .regs = { 0 } };

    ovs_assert(classifier_index_lookup(cls, OVS_VERSION_MIN, &flow, NULL, true,
                                       &matches));
    ovs_assert(matches.n_soft == n);
    for (size_t i = 0; i < n; i++) {
        const struct cls_match *match = get_cls_match(&cs[i].clauses[0]);

        ovs_assert(matches.soft[i] == ovsrcu_get(struct cls_conjunction_set *,
                                                 &match->conj_set));
    }
    free(matches.soft);
}

static void
check_answers(const struct classifier *cls, const struct conjunction cs[],
              size_t n)
{
    for (int i = 0; i < 50; i++) {
        uint32_t id = 1 + random_range(n);
        struct flow flow = { .regs = { 1u << random_range(16), id } };

        ovs_assert(tcls_classifier_lookup(cls, OVS_VERSION_MIN, &flow, NULL)
                   == (flow.regs[0] & id ? NULL : &cs[id - 1].outcome));
    }
}

static void
test_conjunctions(size_t n)
{
    struct conjunction *cs = xmalloc(n * sizeof *cs);
    struct classifier cls;

    classifier_init(&cls, flow_segment_u64s);
    classifier_index_set_engine(&cls, &tcls_tupletree);
    for (size_t i = 0; i < n; i++) {
        add_conjunction(&cls, &cs[i], i + 1);
    }

    for (size_t i = 0; tcls_engine_at(i); i++) {
        classifier_index_set_engine(&cls, tcls_engine_at(i));
        classifier_index_settle(&cls);
        check_answers(&cls, cs, n);
        if (tcls_engine_at(i)->build) {
            check_order(&cls, cs, n);
        }
    }

    for (size_t i = 0; i < n; i++) {
        remove_rule(&cls, &cs[i].clauses[0]);
        remove_rule(&cls, &cs[i].clauses[1]);
        remove_rule(&cls, &cs[i].outcome);
    }
    classifier_destroy(&cls);
    ovsrcu_postpone(free, cs);
}

/* Masks' ages may differ in any of 'bits'. */
static void
test_sort(size_t n, uint32_t bits)
{
    uint64_t *values = xmalloc(n * sizeof *values);
    uint64_t *expected;

    for (size_t i = 0; i < n; i++) {
        values[i] = (uint64_t) (random_uint32() & bits) << 32 | i;
    }
    expected = xmemdup(values, n * sizeof *values);
    tcls_sort(expected, n);
    tcls_sort_by_high_half(values, n);
    ovs_assert(!memcmp(values, expected, n * sizeof *values));
    free(expected);
    free(values);
}

static void
test_clauses_main(int argc OVS_UNUSED, char *argv[])
{
    static const size_t sizes[] = { 1, 16, 17, 40, 41, 65, 300, 2000 };

    set_program_name(argv[0]);
    test_seed_everything(1);
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        test_conjunctions(sizes[i]);
        test_sort(sizes[i], 0);
        test_sort(sizes[i], 0x80000301);
        test_sort(sizes[i], UINT32_MAX);
    }
}

OVSTEST_REGISTER("test-tuplecls-clauses", test_clauses_main);
