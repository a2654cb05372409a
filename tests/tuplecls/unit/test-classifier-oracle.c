/* SPDX-License-Identifier: Apache-2.0 */

/* Compares the OpenFlow classifier with a linear search, and checks the
 * wildcards that it returns. */

#include <config.h>
#undef NDEBUG

#include "classifier.h"
#include "openflow/classifier-batch.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/engine.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/stats.h"

/* Other rules have even priorities.  Conjunction 'id' has two clauses, and
 * shares an odd priority with them. */
#define N_CONJUNCTIONS 6
#define N_PRIORITIES 200
#define CONJUNCTION_PRIORITY(ID) \
    ((int) (2 * ((ID) * N_PRIORITIES / N_CONJUNCTIONS) + 1))

struct entry {
    struct cls_rule rule;
    struct match match;
    struct cls_conjunction conj;        /* A clause, if 'id' is nonzero. */
    ovs_version_t added, removed;
};

struct model {
    struct classifier cls;
    struct rule_source *source;
    struct entry **entries;             /* The conjunctions' rules first. */
    size_t n, allocated;
    ovs_version_t version;
    bool has_conjunctions;
};

static uint32_t
pick(struct model *model, uint32_t n)
{
    return rule_source_range(model->source, n);
}

static void
entry_free(struct entry *entry)
{
    cls_rule_destroy(&entry->rule);
    free(entry);
}

/* Adds a rule to the next version, unless that has the same one already. */
static void
add_entry(struct model *model, const struct match *match, int priority,
          struct cls_conjunction conj)
{
    ovs_version_t version = model->version + 1;
    struct entry *entry;

    if (classifier_find_match_exactly(&model->cls, match, priority, version)) {
        return;
    }
    entry = xmalloc(sizeof *entry);
    cls_rule_init(&entry->rule, match, priority);
    entry->match = *match;
    entry->conj = conj;
    entry->added = version;
    entry->removed = OVS_VERSION_NOT_REMOVED;
    classifier_insert(&model->cls, &entry->rule, version, &conj, !!conj.id);

    if (model->n >= model->allocated) {
        model->entries = x2nrealloc(model->entries, &model->allocated,
                                    sizeof entry);
    }
    model->entries[model->n++] = entry;
}

static struct entry *
pick_entry(struct model *model)
{
    return (model->n > N_CONJUNCTIONS
            ? model->entries[N_CONJUNCTIONS
                             + pick(model, model->n - N_CONJUNCTIONS)]
            : NULL);
}

static void
add_random_entry(struct model *model)
{
    struct cls_conjunction conj = { .id = 0 };
    int priority = 2 * (int) pick(model, N_PRIORITIES);
    struct entry *twin = pick(model, 8) ? NULL : pick_entry(model);
    struct match match;

    if (twin) {
        match = twin->match;
    } else {
        rule_source_match(model->source, &match);
    }

    if (model->has_conjunctions && !pick(model, 3)) {
        conj.id = 1 + pick(model, N_CONJUNCTIONS);
        conj.clause = pick(model, 2);
        conj.n_clauses = 2;
        priority = CONJUNCTION_PRIORITY(conj.id);
    } else if (model->source->shape == SHAPE_ROUTES && pick(model, 50)) {
        priority = 2 * ip_count_cidr_bits(match.wc.masks.nw_dst);
    }
    add_entry(model, &match, priority, conj);
}

static void
remove_entry(struct model *model, size_t i)
{
    classifier_remove_assert(&model->cls, &model->entries[i]->rule);
    ovsrcu_postpone(entry_free, model->entries[i]);
    model->entries[i] = model->entries[--model->n];
}

static bool
entry_matches(const struct entry *entry, ovs_version_t version,
              const struct flow *flow)
{
    return (entry->added <= version && version < entry->removed
            && match_covers(&entry->match, flow));
}

/* Checks that 'rule' is one of the best for 'flow'. */
static void
check_answer(const struct model *model, ovs_version_t version,
             const struct flow *flow, const struct cls_rule *rule)
{
    unsigned int clauses[N_CONJUNCTIONS + 1] = { 0 };
    bool rule_matches = false;
    int best = INT_MIN;

    for (size_t i = N_CONJUNCTIONS; i < model->n; i++) {
        const struct entry *entry = model->entries[i];

        if (!entry_matches(entry, version, flow)) {
            continue;
        } else if (entry->conj.id) {
            clauses[entry->conj.id] |= 1u << entry->conj.clause;
        } else {
            best = MAX(best, entry->rule.priority);
            rule_matches |= rule == &entry->rule;
        }
    }
    for (size_t id = N_CONJUNCTIONS; id > 0; id--) {
        if (clauses[id] == 3 && CONJUNCTION_PRIORITY(id) > best) {
            ovs_assert(rule == &model->entries[id - 1]->rule);
            return;
        }
    }
    ovs_assert(rule ? rule_matches && rule->priority == best
               : best == INT_MIN);
}

static void
check_prerequisites(const struct flow *flow, const struct flow *mask)
{
    ovs_assert(!mask->dl_type || mask->dl_type == OVS_BE16_MAX);
    ovs_assert(!mask->nw_proto || mask->nw_proto == UINT8_MAX);
    if (mask->nw_src || mask->nw_dst || mask->nw_proto
        || ipv6_addr_is_set(&mask->ipv6_src)
        || ipv6_addr_is_set(&mask->ipv6_dst)) {
        ovs_assert(mask->dl_type);
    }
    ovs_assert(!(mask->ipv6_label & ~htonl(IPV6_LABEL_MASK)));
    if (mask->tp_src || mask->tp_dst || mask->tcp_flags) {
        ovs_assert(mask->nw_proto);
    }
    if (ipv6_addr_is_set(&mask->nd_target) && is_nd(flow, NULL)) {
        ovs_assert((ntohs(mask->tp_src) & UINT8_MAX) == UINT8_MAX);
    }
}

/* Checks packets that agree with 'flow' on 'wc'.  Random ones would seldom
 * match anything else, so most are pulled toward some other rule. */
static void
check_soundness(struct model *model, ovs_version_t version,
                const struct flow *flow, const struct flow_wildcards *wc,
                const struct cls_rule *rule)
{
    for (size_t i = 0; i < model->n; i++) {
        const struct match *lure = &model->entries[i]->match;
        struct flow other = *flow;
        struct flow keep;

        for (size_t j = 0; j < FLOW_U64S; j++) {
            uint64_t fixed = flow_u64_value(&wc->masks, j);
            uint64_t wanted = flow_u64_value(&lure->wc.masks, j);
            uint64_t *word = flow_u64_lvalue(&other, j);

            *word ^= ((*word ^ flow_u64_value(&lure->flow, j))
                      & wanted & ~fixed);
            *flow_u64_lvalue(&keep, j) = fixed | wanted;
        }
        other.conj_id = 0;
        if (i < 3 || (match_covers(lure, &other)
                      && (!rule
                          || model->entries[i]->rule.priority >= rule->priority
                          || !pick(model, 8)))) {
            rule_source_scramble(model->source, &keep, &other);
            ovs_assert(tcls_classifier_lookup(&model->cls, version, &other,
                                              NULL) == rule);
        }
    }
}

static void
make_packet(struct model *model, struct flow *flow)
{
    const struct entry *near = pick(model, 16) ? pick_entry(model) : NULL;

    rule_source_packet(model->source, near ? &near->match : NULL, flow);
}

static const struct cls_rule *
lookup(struct model *model, ovs_version_t version, struct flow *flow,
       struct flow_wildcards *wc)
{
    flow_wildcards_init_catchall(wc);
    return tcls_classifier_lookup(&model->cls, version, flow, wc);
}

static void
check_packet(struct model *model, ovs_version_t version)
{
    const struct cls_rule *rule;
    struct flow_wildcards wc;
    struct flow flow;

    make_packet(model, &flow);
    rule = lookup(model, version, &flow, &wc);
    check_answer(model, version, &flow, rule);

    /* Stock's answers to ties are sound only until its next update, and the
     * rebuilder thread may take a table out of its hands at any time. */
    if (model->cls.index.choice->build && !tcls_rebuilder_is_running()) {
        ovs_assert(tcls_classifier_lookup(&model->cls, version, &flow, NULL)
                   == rule);
        check_prerequisites(&flow, &wc.masks);
        check_soundness(model, version, &flow, &wc, rule);
    }
}

static void
check_batch(struct model *model, ovs_version_t version)
{
    const struct miniflow *minis[TCLS_MAX_BATCH] = { NULL };
    const struct cls_rule *rules[TCLS_MAX_BATCH];
    size_t n = 1 + pick(model, TCLS_MAX_BATCH);
    struct flow flows[TCLS_MAX_BATCH];

    for (size_t i = 0; i < n; i++) {
        make_packet(model, &flows[i]);
        minis[i] = miniflow_create(&flows[i]);
    }
    for (size_t k = 0; tcls_kernels_at(k); k++) {
        tcls_kernels = tcls_kernels_at(k);
        classifier_lookup_batch(&model->cls, version, minis, n, NULL, rules);
        for (size_t i = 0; i < n; i++) {
            check_answer(model, version, &flows[i], rules[i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        free(CONST_CAST(struct miniflow *, minis[i]));
    }
}

/* Prepares a version with 'n_added' rules more and 'n_removed' fewer, and then
 * commits it or, now and then, rolls it back. */
static void
run_bundle(struct model *model, size_t n_added, size_t n_removed)
{
    ovs_version_t next = model->version + 1;
    bool commit = pick(model, 5);

    classifier_defer(&model->cls);
    while (n_removed--) {
        struct entry *entry = pick_entry(model);

        if (entry && entry->removed > next) {
            entry->removed = next;
            cls_rule_make_invisible_in_version(&entry->rule, next);
        }
    }
    while (n_added--) {
        add_random_entry(model);
    }
    classifier_publish(&model->cls);

    for (int i = 0; i < 4; i++) {
        check_packet(model, next - i % 2);
    }
    check_batch(model, next - pick(model, 2));

    for (size_t i = model->n; i-- > N_CONJUNCTIONS;) {
        struct entry *entry = model->entries[i];

        if ((commit ? entry->removed : entry->added) == next) {
            remove_entry(model, i);
        }
    }
    for (size_t i = 0; i < model->n; i++) {
        if (model->entries[i]->removed == next) {
            model->entries[i]->removed = OVS_VERSION_NOT_REMOVED;
            cls_rule_restore_visibility(&model->entries[i]->rule);
        }
    }
    model->version = next;
    ovsrcu_quiesce();
}

static void
drift_to(struct model *model, size_t n_rules)
{
    size_t target = N_CONJUNCTIONS + n_rules;
    bool grow = model->n < target;

    while (grow ? model->n < target : model->n > target) {
        size_t more = 1 + pick(model, 4 + model->n / 16);
        size_t less = pick(model, more / 2 + 1);

        run_bundle(model, grow ? more : less, grow ? less : more);
    }
}

/* Neither a rebuild nor another engine may change an answer or a mask. */
static void
check_steadiness(struct model *model, const struct tcls_engine *engine)
{
    const struct tcls_engine *steps[] = { engine, &tcls_tuplemerge, engine };
    struct {
        struct flow flow;
        struct flow_wildcards wc;
        const struct cls_rule *rule;
    } packets[50];

    if (tcls_rebuilder_is_running()) {
        classifier_index_settle(&model->cls);
    }
    for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
        make_packet(model, &packets[i].flow);
        packets[i].rule = lookup(model, model->version, &packets[i].flow,
                                 &packets[i].wc);
    }

    for (size_t step = 0; step < ARRAY_SIZE(steps); step++) {
        struct tcls_table_stats stats;

        classifier_index_set_engine(&model->cls, steps[step]);
        classifier_index_settle(&model->cls);
        classifier_index_get_stats(&model->cls, &stats);
        ovs_assert(stats.engine == steps[step]);
        for (int i = 0; i < 4; i++) {
            check_batch(model, model->version);
        }

        for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
            struct flow_wildcards wc;

            ovs_assert(lookup(model, model->version, &packets[i].flow, &wc)
                       == packets[i].rule);
            ovs_assert(flow_wildcards_equal(&wc, &packets[i].wc));
        }
    }
}

static void
run_model(const struct tcls_engine *engine, struct rule_source *source,
          size_t n_rules, bool has_conjunctions)
{
    struct model model = {
        .source = source,
        .has_conjunctions = has_conjunctions,
    };

    classifier_init(&model.cls, flow_segment_u64s);
    classifier_index_set_engine(&model.cls, engine);
    for (uint32_t id = 1; id <= N_CONJUNCTIONS; id++) {
        struct match match;

        match_init_catchall(&match);
        match_set_conj_id(&match, id);
        add_entry(&model, &match, CONJUNCTION_PRIORITY(id),
                  (struct cls_conjunction) { .id = 0 });
    }
    model.version++;

    drift_to(&model, n_rules);
    if (engine->build) {
        check_steadiness(&model, engine);
    }
    drift_to(&model, n_rules / 2);

    classifier_index_set_engine(&model.cls, &tcls_tss);
    run_bundle(&model, 10, 10);
    classifier_index_set_engine(&model.cls, engine);
    drift_to(&model, 0);

    while (model.n) {
        remove_entry(&model, 0);
    }
    classifier_destroy(&model.cls);
    free(model.entries);
}

static void
test_engine(const struct tcls_engine *engine, struct rule_source *source,
            size_t n_rules)
{
    run_model(engine, source, n_rules, false);
    run_model(engine, source, n_rules / 2, true);
}

static void
test_classifier_oracle_main(int argc, char *argv[])
{
    run_engine_test(argc, argv, test_engine);
}

OVSTEST_REGISTER("test-classifier-oracle", test_classifier_oracle_main);
