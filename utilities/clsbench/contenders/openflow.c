/* SPDX-License-Identifier: Apache-2.0 */

/* The OpenFlow classifier, set up as a bridge's table is by default. */

#include <config.h>
#include "utilities/clsbench/contenders/contender.h"

#include "classifier.h"
#include "openflow/classifier-batch.h"
#include "openflow/classifier-index.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "utilities/clsbench/model/rule-set.h"
#include "utilities/clsbench/model/trace.h"

/* Lookups come singly.  This many spread the cost of reading the clock, and
 * their flows and wildcards leave most of the first-level cache alone. */
#define OPENFLOW_BATCH 8

struct openflow_entry {
    struct cls_rule cr;
    const struct bench_rule *rule;
};

struct openflow_contender {
    struct contender up;
    struct classifier cls;

    struct flow flows[OPENFLOW_BATCH];
    struct flow_wildcards wildcards[OPENFLOW_BATCH];
    const struct cls_rule *found[TCLS_MAX_BATCH];

    /* For the search of a live table. */
    const struct miniflow *minis[TCLS_MAX_BATCH];
    struct {
        struct miniflow mf;
        uint64_t values[FLOW_U64S];
    } copies[TCLS_MAX_BATCH];
};

static struct openflow_contender *
openflow_cast(const struct contender *c)
{
    return CONTAINER_OF(c, struct openflow_contender, up);
}

static struct contender *
openflow_create(const struct tcls_engine *engine)
{
    static const enum mf_field_id prefixes[] = { MFF_IPV4_DST, MFF_IPV4_SRC };
    struct openflow_contender *o = xzalloc(sizeof *o);

    classifier_init(&o->cls, flow_segment_u64s);
    classifier_set_prefix_fields(&o->cls, prefixes, ARRAY_SIZE(prefixes));
    classifier_index_set_engine(&o->cls, engine);
    return &o->up;
}

static void
openflow_destroy(struct contender *c)
{
    classifier_destroy(&openflow_cast(c)->cls);
    ovsrcu_synchronize();
    for (size_t i = 0; i < c->n_entries; i++) {
        struct openflow_entry *entry = c->entries[i];

        cls_rule_destroy(&entry->cr);
    }
    free(openflow_cast(c));
}

static void *
openflow_prepare(struct contender *c OVS_UNUSED, const struct bench_rule *rule,
                 const struct match *match)
{
    struct openflow_entry *entry = xmalloc(sizeof *entry);

    cls_rule_init(&entry->cr, match, rule->attrs.priority);
    entry->rule = rule;
    return entry;
}

static void
openflow_insert(struct contender *c, void *entry_)
{
    struct openflow_entry *entry = entry_;
    const struct rule_attrs *attrs = &entry->rule->attrs;

    classifier_insert(&openflow_cast(c)->cls, &entry->cr, OVS_VERSION_MIN,
                      attrs->conjs, attrs->n_conjs);
}

static void
openflow_remove(struct contender *c, void *entry_)
{
    struct openflow_entry *entry = entry_;

    classifier_remove_assert(&openflow_cast(c)->cls, &entry->cr);
}

static void
openflow_defer(struct contender *c, bool defer)
{
    (defer ? classifier_defer : classifier_publish)(&openflow_cast(c)->cls);
}

static void
openflow_unbuild(struct contender *c)
{
    classifier_index_set_engine(&openflow_cast(c)->cls, &tcls_tss);
}

static void
openflow_build(struct contender *c)
{
    classifier_index_set_engine(&openflow_cast(c)->cls, c->engine);
    classifier_index_settle(&openflow_cast(c)->cls);
}

static void
openflow_load(struct contender *c, const struct trace *trace, size_t first,
              size_t n)
{
    struct openflow_contender *o = openflow_cast(c);

    for (size_t i = 0; i < n; i++) {
        miniflow_expand(trace_at(trace, first + i), &o->flows[i]);
        flow_wildcards_init_catchall(&o->wildcards[i]);
    }
}

static void
openflow_lookup(struct contender *c, size_t n)
{
    struct openflow_contender *o = openflow_cast(c);

    for (size_t i = 0; i < n; i++) {
        o->found[i] = tcls_classifier_lookup(&o->cls, OVS_VERSION_MIN,
                                             &o->flows[i], &o->wildcards[i]);
    }
}

static void
openflow_lookup_plain(struct contender *c, size_t n)
{
    struct openflow_contender *o = openflow_cast(c);

    for (size_t i = 0; i < n; i++) {
        o->found[i] = tcls_classifier_lookup(&o->cls, OVS_VERSION_MIN,
                                             &o->flows[i], NULL);
    }
}

static const struct bench_rule *
openflow_answer(const struct contender *c, size_t i)
{
    const struct cls_rule *cr = openflow_cast(c)->found[i];

    return cr ? CONTAINER_OF(cr, struct openflow_entry, cr)->rule : NULL;
}

/* Returns the bits that lookup() examined in packet 'i' of the batch. */
const struct flow_wildcards *
openflow_contender_wildcards(const struct contender *c, size_t i)
{
    return &openflow_cast(c)->wildcards[i];
}

static void
openflow_get_stats(struct contender *c, struct tcls_table_stats *stats)
{
    classifier_index_get_stats(&openflow_cast(c)->cls, stats);
}

static void
batched_load(struct contender *c, const struct trace *trace, size_t first,
             size_t n)
{
    struct openflow_contender *o = openflow_cast(c);

    for (size_t i = 0; i < n; i++) {
        const struct miniflow *packet = trace_at(trace, first + i);

        miniflow_clone(&o->copies[i].mf, packet, miniflow_n_values(packet));
        o->minis[i] = &o->copies[i].mf;
    }
}

static void
batched_lookup(struct contender *c, size_t n)
{
    struct openflow_contender *o = openflow_cast(c);

    classifier_lookup_batch(&o->cls, OVS_VERSION_MIN, o->minis, n, NULL,
                            o->found);
}

static const struct contender_class batched_contender = {
    .batch_size = TCLS_MAX_BATCH,
    .load = batched_load,
    .lookup = batched_lookup,
    .answer = openflow_answer,
};

const struct contender_class openflow_contender = {
    .batch_size = OPENFLOW_BATCH,
    .create = openflow_create,
    .destroy = openflow_destroy,
    .prepare = openflow_prepare,
    .insert = openflow_insert,
    .remove = openflow_remove,
    .defer = openflow_defer,
    .unbuild = openflow_unbuild,
    .build = openflow_build,
    .load = openflow_load,
    .lookup = openflow_lookup,
    .lookup_plain = openflow_lookup_plain,
    .answer = openflow_answer,
    .get_stats = openflow_get_stats,
    .batched = &batched_contender,
};
