/* SPDX-License-Identifier: Apache-2.0 */

/* Compares the memo of lookups with a linear search, while rules change and
 * while threads fight over its slots. */

#include <config.h>
#undef NDEBUG

#include "classifier.h"
#include "openflow/classifier-memo.h"
#include "ovs-thread.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/random-rules.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"

#define N_TABLES 3
#define N_PRIORITIES 24

struct entry {
    struct cls_rule rule;
    struct match match;
    ovs_version_t added, removed;
};

struct table {
    struct classifier cls;
    struct entry *entries[N_PRIORITIES];
};

static struct table tables[N_TABLES];
static struct classifier_memo *memo;
static ovs_version_t version = 1;

/* Its fields fill more words than a slot has, and one is an address. */
static void
random_flow(struct flow *flow, uint32_t n_values)
{
    memset(flow, 0, sizeof *flow);
    flow->metadata = htonll(random_range(n_values));
    for (size_t i = 0; i < 12; i += 2) {
        flow->regs[i] = i < 4 && random_range(n_values);
    }
    flow->dl_dst.ea[5] = random_range(n_values);
    flow->dl_type = htons(ETH_TYPE_IP);
    flow->nw_dst = htonl(random_range(n_values));
}

static void
random_match(struct match *match)
{
    struct flow flow;

    random_flow(&flow, 3);
    match_init_catchall(match);
    if (random_range(8)) {
        match_set_metadata(match, flow.metadata);
    }
    for (unsigned int i = 0; i < 12; i += 2) {
        if (!random_range(i < 4 ? 2 : 30)) {
            match_set_reg(match, i, flow.regs[i]);
        }
    }
    if (!random_range(4)) {
        match_set_dl_dst(match, flow.dl_dst);
    }
    if (!random_range(20)) {
        match_set_dl_type(match, flow.dl_type);
        match_set_nw_dst(match, flow.nw_dst);
    }
}

static const struct cls_rule *
search(const struct table *table, ovs_version_t v, const struct flow *flow)
{
    for (size_t i = N_PRIORITIES; i--;) {
        const struct entry *e = table->entries[i];

        if (e && e->added <= v && v < e->removed
            && match_covers(&e->match, flow)) {
            return &e->rule;
        }
    }
    return NULL;
}

/* Any packet that agrees on the mask must have the same answer, and without
 * an index the mask must be stock's. */
static void
check_lookup(ovs_version_t v)
{
    const struct table *table = &tables[random_range(N_TABLES)];
    struct flow_wildcards wc, stock;
    const struct cls_rule *rule;
    struct flow flow, other;

    random_flow(&flow, 3);
    flow_wildcards_init_catchall(&wc);
    rule = classifier_memo_lookup(memo, &table->cls, v, &flow, &wc);
    ovs_assert(rule == search(table, v, &flow));

    random_flow(&other, 3);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t *word = flow_u64_lvalue(&other, i);

        *word ^= ((*word ^ flow_u64_value(&flow, i))
                  & flow_u64_value(&wc.masks, i));
    }
    ovs_assert(rule == search(table, v, &other));

    if (!classifier_index_get_table(&table->cls)) {
        flow_wildcards_init_catchall(&stock);
        tcls_classifier_lookup(&table->cls, v, &flow, &stock);
        ovs_assert(flow_wildcards_equal(&wc, &stock));
    }
}

static void
entry_free(struct entry *e)
{
    cls_rule_destroy(&e->rule);
    free(e);
}

static void
remove_entry(struct table *table, int priority)
{
    classifier_remove_assert(&table->cls, &table->entries[priority]->rule);
    ovsrcu_postpone(entry_free, table->entries[priority]);
    table->entries[priority] = NULL;
}

/* Adds or deletes a rule in the next version. */
static void
change(struct table *table)
{
    int priority = (int) random_range(N_PRIORITIES);
    struct entry *e = table->entries[priority];

    classifier_index_expect(&table->cls, ++version);
    if (e) {
        e->removed = version;
        cls_rule_make_invisible_in_version(&e->rule, version);
    } else {
        e = table->entries[priority] = xmalloc(sizeof *e);
        random_match(&e->match);
        e->added = version;
        e->removed = OVS_VERSION_NOT_REMOVED;
        cls_rule_init(&e->rule, &e->match, priority);
        classifier_insert(&table->cls, &e->rule, version, NULL, 0);
    }

    for (int i = 0; i < 100; i++) {
        check_lookup(version - i % 2);
    }
    if (e->removed == version) {
        remove_entry(table, priority);
    }
    ovsrcu_quiesce();
}

static void *
look_up_many(void *aux OVS_UNUSED)
{
    for (int i = 0; i < 300000; i++) {
        check_lookup(version);
    }
    return NULL;
}

/* Only a slot can make a guess. */
static void
check_remembers(void)
{
    struct flow flow;
    int n_hits = 0;

    for (int i = 0; i < 1000; i++) {
        const struct table *table = &tables[i % N_TABLES];
        const struct cls_rule *guess;

        random_flow(&flow, 1);
        classifier_memo_lookup(memo, &table->cls, version, &flow, NULL);
        guess = classifier_memo_guess(memo, &table->cls, version, &flow);
        n_hits += guess && guess == search(table, version, &flow);
    }
    ovs_assert(n_hits > 300);
}

static void
test_memo_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    pthread_t threads[2];

    random_set_seed(1);
    for (size_t i = 0; i < N_TABLES; i++) {
        classifier_init(&tables[i].cls, flow_segment_u64s);
        classifier_index_set_engine(&tables[i].cls,
                                    i ? &tcls_tss : &tcls_tuplemerge);
    }
    memo = classifier_memo_create(256);
    for (int i = 0; i < 5000; i++) {
        change(&tables[random_range(N_TABLES)]);
    }
    classifier_memo_destroy(memo);

    memo = classifier_memo_create(16);
    check_remembers();
    for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
        threads[i] = ovs_thread_create("reader", look_up_many, NULL);
    }
    for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
        xpthread_join(threads[i], NULL);
    }
    classifier_memo_destroy(memo);
}

OVSTEST_REGISTER("test-memo", test_memo_main);
