/* SPDX-License-Identifier: Apache-2.0 */

/* Each engine goes through the life of a table: it takes the rules one by one,
 * builds its index afresh, looks up packets, and gives the rules up again.
 * Its answers are checked before and after the build.  All the engines exist
 * at once and look up in short turns, so that a change in the machine's speed
 * falls on them alike. */

#include <config.h>
#include "utilities/clsbench/run/measure.h"

#include <math.h>

#include "openvswitch/dynamic-string.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/table.h"
#include "utilities/clsbench/contenders/contender.h"
#include "utilities/clsbench/model/oracle.h"
#include "utilities/clsbench/readers/workload.h"
#include "utilities/clsbench/run/progress.h"
#include "utilities/clsbench/run/timing.h"
#include "utilities/clsbench/run/upcalls.h"

#define RTE_ACL "rte_acl"

/* Rules, and the judge of the answers on them. */
struct subject {
    const struct rule_set *rules;
    struct oracle *oracle;
};

struct entrant {
    struct result *result;
    struct contender *contender;
    const struct subject *subject;

    /* One for each round. */
    double *lookup_ns, *plain_lookup_ns, *batch_lookup_ns;
};

/* Returns the lasting copy of an engine's 'name'.  Exits if there is none. */
static const char *
find_engine_name(const char *name)
{
    const struct tcls_engine *engine = tcls_engine_find(name);
    struct ds names = DS_EMPTY_INITIALIZER;

    if (engine) {
        return engine->name;
    } else if (!strcmp(name, RTE_ACL)) {
#ifdef DPDK_NETDEV
        return RTE_ACL;
#else
        ovs_fatal(0, RTE_ACL" needs a build with DPDK");
#endif
    }
    tcls_engine_format_names(&names);
    ovs_fatal(0, "unknown engine \"%s\" (choose from %s, "RTE_ACL")",
              name, ds_cstr(&names));
}

static void
add_result(struct measurement *m, const char *engine)
{
    for (size_t i = 0; i < m->n_results; i++) {
        if (!strcmp(m->results[i].engine, engine)) {
            ovs_fatal(0, "engine \"%s\" is named twice", engine);
        }
    }

    m->results = xrealloc(m->results, (m->n_results + 1) * sizeof *m->results);
    m->results[m->n_results++] = (struct result) {
        .engine = engine,
        .plain_lookup_ns = NAN, .batch_lookup_ns = NAN, .speedup = NAN,
        .megaflows = NAN, .megaflow_masks = NAN,
    };
}

/* Exits if 'options' are bad. */
void
measurement_init(struct measurement *m, const struct measure_options *options)
{
    *m = (struct measurement) { .options = *options };
    if (options->engines) {
        char *copy = xstrdup(options->engines);

        for (char *rest = copy; rest;) {
            add_result(m, find_engine_name(strsep(&rest, ",")));
        }
        free(copy);
    } else {
        for (size_t i = 0; tcls_engine_at(i); i++) {
            add_result(m, tcls_engine_at(i)->name);
        }
    }
}

void
measurement_destroy(struct measurement *m)
{
    for (size_t i = 0; i < m->n_results; i++) {
        free(m->results[i].first_wrong);
    }
    free(m->results);
}

/* Checking. */

/* Counts 'packet' as wrong, but only once, if 'answer' is. */
static void
judge(struct entrant *e, const struct trace *trace, size_t packet,
      const struct bench_rule *answer, unsigned long *wrong)
{
    if (!oracle_accepts(e->subject->oracle, packet, answer)
        && !bitmap_is_set(wrong, packet)) {
        bitmap_set1(wrong, packet);
        if (!e->result->wrong++) {
            struct flow flow;

            miniflow_expand(trace_at(trace, packet), &flow);
            e->result->first_wrong = flow_to_string(&flow, NULL);
        }
    }
}

static void
check_answers(struct entrant *e, const struct trace *trace,
              void (*lookup)(struct contender *, size_t n),
              unsigned long *wrong)
{
    struct contender *c = e->contender;

    e->result->unmatched = 0;
    for (size_t first = 0; first < trace->n; first += c->class->batch_size) {
        size_t n = MIN(c->class->batch_size, trace->n - first);

        c->class->load(c, trace, first, n);
        lookup(c, n);
        for (size_t i = 0; i < n; i++) {
            const struct bench_rule *answer = c->class->answer(c, i);

            judge(e, trace, first + i, answer, wrong);
            e->result->unmatched += !answer;
        }
        progress_show(e->result->engine, "checking", first, trace->n);
    }
}

/* A mask that is too wide shows as a packet that gets another one's rule. */
static void
check_megaflows(struct entrant *e, const struct trace *trace,
                unsigned long *wrong)
{
    struct upcalls upcalls;

    upcalls_play(&upcalls, e->contender, trace);
    e->result->megaflows = upcalls.megaflows.n;
    e->result->megaflow_masks = upcalls.n_masks;
    for (size_t i = 0; upcalls.answers && i < trace->n; i++) {
        judge(e, trace, i, upcalls.answers[i], wrong);
    }
    upcalls_destroy(&upcalls);
}

/* The stages of a measurement. */

static void
record_stats(struct entrant *e)
{
    struct contender *c = e->contender;
    struct result *r = e->result;
    struct tcls_table_stats stats;

    c->class->get_stats(c, &stats);
    r->chosen = stats.engine ? stats.engine->name : r->engine;
    r->rules = stats.n_rules;
    r->masks = stats.engine ? stats.n_masks : NAN;
    r->probes = stats.probes ? stats.probes : NAN;
    r->bytes = stats.bytes;
}

static void
fill(struct entrant *e, const struct trace *trace)
{
    unsigned long *wrong = bitmap_allocate(trace->n);
    const struct contender_class *class = e->contender->class;
    struct contender *c = e->contender;
    struct result *r = e->result;

    if (class->insert) {
        time_insertions(c, &r->insert_ns, &r->insert_max_ns);
        check_answers(e, trace, class->lookup, wrong);
        if (class->optimize) {
            class->optimize(c);
        }
    }

    if (c->engine == &tcls_tss) {
        /* It has no index apart from what its insertions made. */
        r->build_ms = r->insert_ns * c->n_entries / 1e6;
    } else {
        progress_show(r->engine, "building", 0, 0);
        r->build_ms = time_build(c) / 1e6;
        check_answers(e, trace, class->lookup, wrong);
    }

    if (class->lookup_plain) {
        check_answers(e, trace, class->lookup_plain, wrong);
        check_megaflows(e, trace, wrong);
    }
    if (class->batched) {
        c->class = class->batched;
        check_answers(e, trace, c->class->lookup, wrong);
        c->class = class;
    }
    bitmap_free(wrong);
}

static void
take_turn(struct entrant *e, const struct trace *trace, size_t round,
          size_t n_rounds)
{
    const struct contender_class *class = e->contender->class;
    struct contender *c = e->contender;

    /* A slow engine does not get through the trace in one turn. */
    size_t start = (uint64_t) trace->n * round / n_rounds;

    progress_show(e->result->engine, "timing lookups", round, n_rounds);
    e->lookup_ns[round] = time_lookups(c, c->class->lookup, trace, start);
    e->plain_lookup_ns[round] = !c->class->lookup_plain ? NAN
        : time_lookups(c, c->class->lookup_plain, trace, start);
    if (class->batched) {
        c->class = class->batched;
        e->batch_lookup_ns[round] = time_lookups(c, c->class->lookup, trace,
                                                 start);
        c->class = class;
    }
}

static void
finish(struct entrant *e, size_t n_rounds)
{
    struct contender *c = e->contender;
    struct result *r = e->result;

    record_stats(e);
    r->lookup_ns = sort_for_median(e->lookup_ns, n_rounds);
    r->lookup_min_ns = e->lookup_ns[0];
    r->lookup_max_ns = e->lookup_ns[n_rounds - 1];
    if (c->class->lookup_plain) {
        r->plain_lookup_ns = sort_for_median(e->plain_lookup_ns, n_rounds);
    }
    r->batch_lookup_ns = (c->class->batched
                          ? sort_for_median(e->batch_lookup_ns, n_rounds)
                          : r->lookup_ns);

    if (c->class->remove) {
        time_removals(c, &r->remove_ns, &r->remove_max_ns);
    } else {
        r->insert_ns = r->insert_max_ns = r->build_ms * 1e6;
        r->remove_ns = r->remove_max_ns = r->build_ms * 1e6;
    }
    r->update_ns = (r->insert_ns + r->remove_ns) / 2;

    contender_destroy(c);
    free(e->lookup_ns);
    free(e->plain_lookup_ns);
    free(e->batch_lookup_ns);
}

static void
compare_with_tss(struct measurement *m)
{
    for (size_t i = 0; i < m->n_results; i++) {
        if (!strcmp(m->results[i].engine, tcls_tss.name)) {
            for (size_t j = 0; j < m->n_results; j++) {
                m->results[j].speedup = m->results[i].lookup_ns
                                        / m->results[j].lookup_ns;
            }
        }
    }
}

static const struct contender_class *
class_for(const struct measurement *m, const struct tcls_engine *engine)
{
    if (!engine) {
#ifdef DPDK_NETDEV
        return &rte_acl_contender;
#endif
    }
    return m->options.classifier == CLASSIFIER_DPCLS ? &dpcls_contender
                                                     : &openflow_contender;
}

void
measurement_run(struct measurement *m, const struct workload *w)
{
    struct entrant *entrants = xcalloc(m->n_results, sizeof *entrants);
    const struct trace *trace = &w->trace;
    size_t n_rounds = m->options.n_rounds;
    struct subject original = { w->rules, oracle_create(w->rules, trace) };
    struct subject cached = { NULL, NULL };
    struct upcalls upcalls;

    tcls_rebuilder_start();
    for (size_t i = 0; i < m->n_results; i++) {
        const struct tcls_engine *engine
            = tcls_engine_find(m->results[i].engine);
        const struct contender_class *class = class_for(m, engine);
        bool wants_megaflows = class == &dpcls_contender
                               && w->file.format != RULES_DATAPATH;

        if (wants_megaflows && !cached.rules) {
            upcalls_play_stock(&upcalls, w->rules, trace);
            cached.rules = &upcalls.megaflows;
            cached.oracle = oracle_create(cached.rules, trace);
        }
        entrants[i] = (struct entrant) {
            .result = &m->results[i],
            .contender = contender_create(class, engine),
            .subject = wants_megaflows ? &cached : &original,
            .lookup_ns = xmalloc(n_rounds * sizeof(double)),
            .plain_lookup_ns = xmalloc(n_rounds * sizeof(double)),
            .batch_lookup_ns = xmalloc(n_rounds * sizeof(double)),
        };
        rule_set_for_each_flow(entrants[i].subject->rules, contender_prepare,
                               entrants[i].contender);
    }

    for (size_t i = 0; i < m->n_results; i++) {
        fill(&entrants[i], trace);
    }
    ovsrcu_synchronize();
    for (size_t round = 0; round < n_rounds; round++) {
        for (size_t i = 0; i < m->n_results; i++) {
            take_turn(&entrants[i], trace, round, n_rounds);
        }
    }
    for (size_t i = 0; i < m->n_results; i++) {
        finish(&entrants[i], n_rounds);
    }
    if (!rule_file_why_no_gain(&w->file)) {
        compare_with_tss(m);
    }
    m->n_unmatched = cached.rules ? upcalls.n_unmatched
                                  : m->results[0].unmatched;
    progress_clear();

    oracle_destroy(original.oracle);
    if (cached.rules) {
        oracle_destroy(cached.oracle);
        upcalls_destroy(&upcalls);
    }
    free(entrants);
}
