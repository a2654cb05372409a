/* SPDX-License-Identifier: Apache-2.0 */

/* Loads the rule sets in hostile-rules.c into both classifiers, compares the
 * answers with a linear search, and bounds the probes, memory and stack.
 *
 * With "timed" it is also a benchmark, which prints times relative to stock's
 * and asserts nothing about them. */

#include <config.h>
#undef NDEBUG
#include <math.h>

#include "classifier.h"
#include "datapath/dpif-netdev-compat.h"
#include "openvswitch/meta-flow.h"
#include "ovs-thread.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/hostile-rules.h"
#include "tests/tuplecls/support/test-util.h"
#include "timeval.h"
#include "tuplecls/engine.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/table/stats.h"

/* Half of the least that Open vSwitch gives a thread. */
#define MAX_STACK (256 * 1024)

#define MAX_FIXED_BYTES (1024 * 1024)
#define MAX_BYTES_PER_RULE 8192

/* Stock needs at most one probe for each mask. */
#define MAX_FIXED_PROBES 64
#define MAX_PROBES_PER_MASK 2

#define N_CHECKED_PACKETS 128
#define N_TIMED_PACKETS 1024
#define N_TIMED_ROUNDS 5
#define ROUND_NS 4000000

/* Rule 'i' has priority 'i'. */
struct workload {
    const char *name;
    bool openflow;
    struct match *matches;
    size_t n_rules;
    struct flow_wildcards used;         /* By any rule. */

    struct flow *packets;
    struct netdev_flow_key **keys;
    size_t n_packets;
    ssize_t best[N_CHECKED_PACKETS];    /* The best rule for each, or -1. */
};

struct trial {
    const struct workload *workload;
    const struct tcls_engine *engine;
    struct classifier cls;
    struct cls_rule *flows;
    struct dpcls dpcls;
    struct dpcls_rule *megaflows;

    struct tcls_table_stats stats;
    size_t stack;
    double insert_ns, lookup_ns;
};

static double
cpu_ns(void)
{
    struct timespec now;

    xclock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double) now.tv_sec * 1e9 + (double) now.tv_nsec;
}

/* Packets hit a rule, miss it by a bit, or are random. */
static void
make_packet(struct workload *w, struct rule_source *source, size_t i)
{
    const struct match *near = &w->matches[rule_source_range(source,
                                                             w->n_rules)];
    struct flow *packet = &w->packets[i];
    struct flow_wildcards present;
    struct netdev_flow_key *key;

    rule_source_packet(source, near, packet);
    rule_source_scramble(source, &near->wc.masks, packet);
    if (i % 4 == 3) {
        flow_wildcards_init_catchall(&present);
        WC_MASK_FIELD(&present, dl_type);
        WC_MASK_FIELD(&present, nw_proto);
        rule_source_scramble(source, &present.masks, packet);
    }
    flow_zero_wildcards(packet, &w->used);

    key = w->keys[i] = xmalloc(sizeof *key + sizeof *packet);
    miniflow_map_init(&key->mf, packet);
    miniflow_init(&key->mf, packet);
}

static void
workload_init(struct workload *w, const struct hostile_set *set, bool openflow,
              size_t n_rules, size_t n_packets)
{
    struct rule_source source;

    rule_source_init(&source, set->shape, 1);
    *w = (struct workload) { .name = set->name, .openflow = openflow };
    w->n_rules = set->n_openflow_rules ? set->n_openflow_rules : n_rules;
    w->matches = xmalloc(w->n_rules * sizeof *w->matches);
    for (size_t i = 0; i < w->n_rules; i++) {
        struct netdev_flow_key mask;

        hostile_set_match(set, &source, i, &w->matches[i]);
        if (!openflow) {
            test_megaflow_mask(&w->matches[i], &mask);
        }
        flow_wildcards_or(&w->used, &w->used, &w->matches[i].wc);
    }

    w->n_packets = n_packets;
    w->packets = xmalloc(n_packets * sizeof *w->packets);
    w->keys = xmalloc(n_packets * sizeof *w->keys);
    for (size_t i = 0; i < n_packets; i++) {
        make_packet(w, &source, i);
    }
    for (size_t i = 0; i < N_CHECKED_PACKETS; i++) {
        ssize_t best = w->n_rules - 1;

        while (best >= 0 && !match_covers(&w->matches[best], &w->packets[i])) {
            best--;
        }
        w->best[i] = best;
    }
}

static void
workload_destroy(struct workload *w)
{
    for (size_t i = 0; i < w->n_packets; i++) {
        free(w->keys[i]);
    }
    free(w->keys);
    free(w->packets);
    free(w->matches);
}

static void
load_flows(struct trial *trial)
{
    static const enum mf_field_id tries[] = { MFF_IPV4_DST, MFF_IPV4_SRC };
    const struct workload *w = trial->workload;

    trial->flows = xmalloc(w->n_rules * sizeof *trial->flows);
    classifier_init(&trial->cls, flow_segment_u64s);
    classifier_index_set_engine(&trial->cls, trial->engine);
    classifier_set_prefix_fields(&trial->cls, tries, ARRAY_SIZE(tries));
    classifier_defer(&trial->cls);
    for (size_t i = 0; i < w->n_rules; i++) {
        cls_rule_init(&trial->flows[i], &w->matches[i], i);
        classifier_insert(&trial->cls, &trial->flows[i], OVS_VERSION_MIN,
                          NULL, 0);
    }
    classifier_publish(&trial->cls);
}

static void
load_megaflows(struct trial *trial)
{
    const struct workload *w = trial->workload;

    trial->megaflows = xmalloc(w->n_rules * sizeof *trial->megaflows);
    dpcls_init(&trial->dpcls);
    dpcls_index_set_engine(&trial->dpcls, trial->engine);
    for (size_t i = 0; i < w->n_rules; i++) {
        struct match match = w->matches[i];

        test_dpcls_insert(&trial->dpcls, &trial->megaflows[i], &match);
    }
}

static void
look_up_batch(struct trial *trial, size_t first, ssize_t found[TCLS_MAX_BATCH])
{
    const struct workload *w = trial->workload;
    struct dpcls_rule *megaflows[TCLS_MAX_BATCH];

    if (!w->openflow) {
        dpcls_lookup(&trial->dpcls,
                     (const struct netdev_flow_key **) &w->keys[first],
                     megaflows, TCLS_MAX_BATCH, NULL);
    }
    for (size_t i = 0; i < TCLS_MAX_BATCH; i++) {
        if (w->openflow) {
            const struct cls_rule *flow;
            struct flow_wildcards wc;

            flow_wildcards_init_catchall(&wc);
            flow = tcls_classifier_lookup(&trial->cls, OVS_VERSION_MIN,
                                          &w->packets[first + i], &wc);
            found[i] = flow ? flow - trial->flows : -1;
        } else {
            found[i] = megaflows[i] ? megaflows[i] - trial->megaflows : -1;
        }
    }
}

static void
check_answers(struct trial *trial)
{
    const struct workload *w = trial->workload;
    ssize_t found[N_CHECKED_PACKETS];

    for (size_t i = 0; i < N_CHECKED_PACKETS; i += TCLS_MAX_BATCH) {
        look_up_batch(trial, i, &found[i]);
    }
    for (size_t i = 0; i < N_CHECKED_PACKETS; i++) {
        ovs_assert(found[i] == w->best[i]
               || (!w->openflow && found[i] >= 0
                   && match_covers(&w->matches[found[i]], &w->packets[i])));
    }
}

static void
check_bounds(struct trial *trial)
{
    struct tcls_table_stats *stats = &trial->stats;

    if (trial->workload->openflow) {
        classifier_index_get_stats(&trial->cls, stats);
    } else {
        dpcls_index_get_stats(&trial->dpcls, stats);
    }
    if (stats->bytes > MAX_FIXED_BYTES + MAX_BYTES_PER_RULE * stats->n_rules
        || stats->probes > (double) (MAX_FIXED_PROBES
                                     + MAX_PROBES_PER_MASK * stats->n_masks)) {
        ovs_fatal(0, "%s, %s: %"PRIuSIZE" bytes and %.0f probes for %"PRIuSIZE
                  " rules with %"PRIuSIZE" masks", trial->workload->name,
                  trial->engine->name, stats->bytes, stats->probes,
                  stats->n_rules, stats->n_masks);
    }
}

static void *
load_and_check(void *trial_)
{
    struct trial *trial = trial_;
    const struct workload *w = trial->workload;
    double start = cpu_ns();

    random_set_seed(1);
    if (w->openflow) {
        load_flows(trial);
    } else {
        load_megaflows(trial);
    }
    trial->insert_ns = (cpu_ns() - start) / (double) w->n_rules;
    check_answers(trial);
    check_bounds(trial);

    if (w->openflow) {
        classifier_index_settle(&trial->cls);
    } else {
        dpcls_index_settle(&trial->dpcls);
        dpcls_sort_subtable_vector(&trial->dpcls);
    }
    check_answers(trial);
    check_bounds(trial);
    return NULL;
}

/* Calls 'function' on a stack of its own, and returns how much it used. */
static size_t
measure_stack(void *(*function)(void *), void *aux)
{
    enum { SIZE = 8 * MAX_STACK, PAINT = 0xa5 };
    uint8_t *stack = xmalloc_pagealign(SIZE);
    pthread_attr_t attr;
    pthread_t thread;
    size_t unused = 0;

    memset(stack, PAINT, SIZE);
    pthread_attr_init(&attr);
    ovs_assert(!pthread_attr_setstack(&attr, stack, SIZE));
    ovs_assert(!pthread_create(&thread, &attr, function, aux));
    xpthread_join(thread, NULL);
    pthread_attr_destroy(&attr);

    while (stack[unused] == PAINT) {
        unused++;
    }
    free_pagealign(stack);
    return SIZE - unused;
}

static void
trial_start(struct trial *trial, const struct workload *workload,
            const struct tcls_engine *engine)
{
    *trial = (struct trial) {
        .workload = workload, .engine = engine, .lookup_ns = INFINITY,
    };
    trial->stack = measure_stack(load_and_check, trial);
    if (trial->stack > MAX_STACK) {
        ovs_fatal(0, "%s, %s: %"PRIuSIZE" bytes of stack",
                  workload->name, engine->name, trial->stack);
    }
}

static void
trial_end(struct trial *trial)
{
    size_t n = trial->workload->n_rules;

    /* Stock takes quadratic time to remove many masks one by one. */
    if (trial->workload->openflow) {
        classifier_index_set_engine(&trial->cls, &tcls_tss);
        classifier_defer(&trial->cls);
        while (n--) {
            classifier_remove_assert(&trial->cls, &trial->flows[n]);
            cls_rule_destroy(&trial->flows[n]);
        }
        classifier_publish(&trial->cls);
        classifier_destroy(&trial->cls);
    } else {
        while (n--) {
            dpcls_remove(&trial->dpcls, &trial->megaflows[n]);
            ovsrcu_quiesce();
        }
        dpcls_destroy(&trial->dpcls);
    }
    ovsrcu_quiesce();
    free(trial->flows);
    free(trial->megaflows);
}

static void
time_round(struct trial *trial)
{
    size_t n_packets = trial->workload->n_packets;
    double start = cpu_ns(), elapsed;
    size_t n = 0;

    do {
        for (size_t i = 0; i < n_packets; i += TCLS_MAX_BATCH) {
            ssize_t found[TCLS_MAX_BATCH];

            look_up_batch(trial, i, found);
        }
        n += n_packets;
        elapsed = cpu_ns() - start;
    } while (elapsed < ROUND_NS);
    trial->lookup_ns = MIN(trial->lookup_ns, elapsed / (double) n);
}

static void
print_trial(const struct trial *trial, const struct trial *stock)
{
    const struct tcls_table_stats *stats = &trial->stats;

    printf("%-14s %-8s %-13s %6"PRIuSIZE" %7.1f %6"PRIuSIZE" %5"PRIuSIZE,
           trial->workload->name,
           trial->workload->openflow ? "OpenFlow" : "dpcls",
           trial->engine->name, stats->n_masks, stats->probes,
           stats->bytes / stats->n_rules, trial->stack / 1024);
    if (stock) {
        printf(" %8.0f %7.3f %7.2f", trial->lookup_ns,
               trial->lookup_ns / stock->lookup_ns,
               trial->insert_ns / stock->insert_ns);
    }
    if (trial->engine == &tcls_auto) {
        printf("  %s: %s", stats->engine->name, stats->reason);
    }
    putchar('\n');
    fflush(stdout);
}

static void
run_workload(const struct workload *workload, const struct tcls_engine *only,
             bool timed)
{
    struct trial stock, trial;

    if (timed) {
        trial_start(&stock, workload, &tcls_tss);
    }
    for (size_t i = 0; tcls_engine_at(i); i++) {
        const struct tcls_engine *engine = tcls_engine_at(i);

        if (only ? engine == only : engine != &tcls_tss) {
            trial_start(&trial, workload, engine);
            stock.lookup_ns = INFINITY;
            for (int round = 0; timed && round < N_TIMED_ROUNDS; round++) {
                time_round(&stock);
                time_round(&trial);
            }
            print_trial(&trial, timed ? &stock : NULL);
            trial_end(&trial);
        }
    }
    if (timed) {
        trial_end(&stock);
    }
}

static void
test_worst_cases_main(int argc, char *argv[])
{
    const struct tcls_engine *only;
    const struct hostile_set *set;
    bool timed = argc == 5;
    unsigned int n_rules;
    bool any = false;

    set_program_name(argv[0]);
    if (argc < 4 || argc > 5 || (timed && strcmp(argv[4], "timed") != 0)
        || !str_to_uint(argv[3], 10, &n_rules) || !n_rules) {
        ovs_fatal(0, "usage: %s ENGINE|all SET|all N_RULES [timed]", argv[0]);
    }
    only = test_parse_engine(argv[1]);
    test_seed_everything(1);

    printf("%-14s %-8s %-13s  masks  probes B/rule stack%s\n", "rules",
           "table", "engine", timed ? "       ns  lookup  insert" : "");
    for (size_t i = 0; (set = hostile_set_at(i)); i++) {
        if (strcmp(argv[2], "all") != 0 && strcmp(argv[2], set->name) != 0) {
            continue;
        }
        for (int openflow = !!set->n_openflow_rules; openflow < 2;
             openflow++) {
            struct workload workload;

            workload_init(&workload, set, openflow, n_rules,
                          timed ? N_TIMED_PACKETS : N_CHECKED_PACKETS);
            run_workload(&workload, only, timed);
            workload_destroy(&workload);
        }
        any = true;
    }
    if (!any) {
        ovs_fatal(0, "unknown rule set %s", argv[2]);
    }
}

OVSTEST_REGISTER("test-worst-cases", test_worst_cases_main);
