/* SPDX-License-Identifier: Apache-2.0 */

/* Compares the datapath classifier with a linear search. */

#include <config.h>
#undef NDEBUG

#include "datapath/dpif-netdev-compat.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/table/stats.h"

struct entry {
    struct match match;
    struct dpcls_rule *rule;
};

struct model {
    struct dpcls cls;
    struct rule_source *source;
    struct entry *entries;
    size_t n;
    struct match removed;       /* The last to go. */
};

static void
add_entry(struct model *model)
{
    struct entry *entry = &model->entries[model->n];

    if (model->n && !rule_source_range(model->source, 100)) {
        entry->match = model->entries[model->n - 1].match;
    } else {
        rule_source_match(model->source, &entry->match);
    }
    entry->rule = test_dpcls_add(&model->cls, &entry->match);
    model->n++;
}

static void
remove_entry(struct model *model)
{
    size_t i = rule_source_range(model->source, model->n);

    test_dpcls_remove(&model->cls, model->entries[i].rule);
    model->removed = model->entries[i].match;
    model->entries[i] = model->entries[--model->n];
}

static void
check_answer(const struct model *model, const struct flow *flow,
             const struct dpcls_rule *rule)
{
    for (size_t i = 0; i < model->n; i++) {
        const struct entry *entry = &model->entries[i];

        if (!rule) {
            ovs_assert(!match_covers(&entry->match, flow));
        } else if (rule == entry->rule) {
            ovs_assert(match_covers(&entry->match, flow));
            return;
        }
    }
    ovs_assert(!rule);
}

static void
check_batch(struct model *model)
{
    size_t n = 1 + rule_source_range(model->source, TCLS_MAX_BATCH);
    struct dpcls_rule *rules[TCLS_MAX_BATCH];
    struct flow flows[TCLS_MAX_BATCH];

    for (size_t i = 0; i < n; i++) {
        size_t pick = rule_source_range(model->source, model->n + 1);

        rule_source_packet(model->source,
                           (!i ? &model->removed
                            : pick < model->n ? &model->entries[pick].match
                            : NULL), &flows[i]);
    }

    for (size_t k = 0; tcls_kernels_at(k); k++) {
        tcls_kernels = tcls_kernels_at(k);
        test_dpcls_lookup(&model->cls, flows, n, rules);
        for (size_t i = 0; i < n; i++) {
            check_answer(model, &flows[i], rules[i]);
        }
    }
}

/* Updates the rules at random, with a drift toward 'target' of them. */
static void
drift_to(struct model *model, size_t target, size_t limit)
{
    while (model->n != target) {
        bool toward = rule_source_range(model->source, 4);

        if (!model->n || (model->n < limit && toward == (model->n < target))) {
            add_entry(model);
        } else {
            remove_entry(model);
        }
        if (!rule_source_range(model->source, 1 + model->n / 16)) {
            check_batch(model);
            ovsrcu_quiesce();
        }
    }
}

static void
check_engine_in_use(struct model *model, const struct tcls_engine *engine)
{
    struct tcls_table_stats stats;

    dpcls_index_settle(&model->cls);
    dpcls_index_get_stats(&model->cls, &stats);
    ovs_assert(stats.n_rules == model->n);
    ovs_assert(!stats.building);
    ovs_assert(engine == &tcls_auto || stats.engine == engine);
    for (int i = 0; i < 20; i++) {
        check_batch(model);
    }
}

static void
test_engine(const struct tcls_engine *engine, struct rule_source *source,
            size_t n_rules)
{
    struct model model = { .source = source };

    model.entries = xmalloc(n_rules * sizeof *model.entries);
    dpcls_init(&model.cls);
    dpcls_index_set_engine(&model.cls, engine);

    drift_to(&model, n_rules, n_rules);
    check_engine_in_use(&model, engine);
    drift_to(&model, n_rules / 2, n_rules);

    /* Stock's code must find the rules that came while it was not in use. */
    dpcls_index_set_engine(&model.cls, &tcls_tss);
    check_engine_in_use(&model, &tcls_tss);
    dpcls_index_set_engine(&model.cls, engine);
    drift_to(&model, n_rules * 3 / 4, n_rules);
    check_engine_in_use(&model, engine);

    drift_to(&model, 0, n_rules);
    check_batch(&model);
    dpcls_destroy(&model.cls);
    free(model.entries);
}

static void
test_dpcls_oracle_main(int argc, char *argv[])
{
    run_engine_test(argc, argv, test_engine);
}

OVSTEST_REGISTER("test-dpcls-oracle", test_dpcls_oracle_main);
