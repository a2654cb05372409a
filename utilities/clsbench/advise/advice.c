/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/advice.h"

#include "tuplecls/support/sort.h"
#include "util.h"
#include "utilities/clsbench/run/progress.h"
#include "utilities/clsbench/run/upcalls.h"

/* A gain whose range ends below this is not worth a new daemon. */
#define LITTLE_GAIN 2

/* A range that starts below that and spans more than this factor does not
 * settle whether there is a gain. */
#define MAX_SPAN 3

/* Revalidation that takes less of the revalidators' time does no harm. */
#define MIN_REVALIDATION_SHARE 0.1

/* With less than this share of one core in use, batches are of one packet and
 * the caches are cold, which tells nothing of a switch under load. */
#define IDLE_CORES 0.05

/* As many connections as the EMC holds well. */
#define EMC_CONNECTIONS 4096

/* A shorter capture is mostly first packets, whatever the traffic. */
#define MIN_CAPTURE 1000
#define MAX_CAPTURE 200000

/* The load, from the best evidence that there is. */

static bool
load_from_counters(struct advice *a)
{
    struct snapshot s;

    if (!counters_get(&a->evidence->counters, &s, &a->is_recent)) {
        return false;
    }

    const double *n = s.n;
    double n_packets = n[COUNT_PACKETS], n_passes = 0;

    for (int i = COUNT_HARDWARE_HITS; i <= COUNT_UPCALLS; i++) {
        n_passes += i == COUNT_PROBES ? 0 : n[i];
    }
    a->load = (struct load) {
        .passes = MAX(n_passes / n_packets, 1),
        .emc_hits = n[COUNT_EMC_HITS] / n_packets,
        .smc_hits = n[COUNT_SMC_HITS] / n_packets,
        .megaflow_hits = n[COUNT_MEGAFLOW_HITS] / n_packets,
        .upcalls = n[COUNT_UPCALLS] / n_packets,
        .probes = n[COUNT_PROBES] / n_packets,
        .ns = (n[COUNT_BUSY_CYCLES] / n_packets * 1e9
               / (s.hz ? s.hz : TYPICAL_HZ)),
    };
    if (n[COUNT_ALL_CYCLES]) {
        a->busy_share = MIN(n[COUNT_BUSY_CYCLES] / n[COUNT_ALL_CYCLES], 1);
        a->is_idle = a->busy_share * s.n_pmds < IDLE_CORES;
        a->load.is_light = a->busy_share < 0.5;
    }
    if (n[COUNT_HARDWARE_HITS] > n_packets / 2) {
        a->datapath = "offloaded";
    }
    a->basis = (a->is_recent ? "the PMD counters between two readings"
                : "the PMD counters since they were last cleared");
    return true;
}

static size_t
count_connections(const struct trace *trace)
{
    uint64_t *hashes = xmalloc(trace->n * sizeof *hashes);
    size_t n;

    for (size_t i = 0; i < trace->n; i++) {
        hashes[i] = miniflow_hash_5tuple(trace_at(trace, i), 0);
    }
    n = tcls_sort_unique(hashes, trace->n);
    free(hashes);
    return n;
}

/* The first half of the capture warms the cache. */
static bool
load_from_capture(struct advice *a)
{
    struct trace trace = a->evidence->capture;
    struct upcalls upcalls;
    double hits;

    if (!a->tables.n || trace.n < MIN_CAPTURE) {
        return false;
    }
    trace.n = MIN(trace.n, MAX_CAPTURE);
    upcalls_play_stock(&upcalls, a->tables.all[0].rules, &trace);
    progress_clear();

    a->load = (struct load) { .passes = 1 };
    a->load.upcalls = 2.0 * upcalls.n_late / (trace.n + trace.n % 2);
    hits = 1 - a->load.upcalls;
    a->load.emc_hits = hits * MIN(1, (double) EMC_CONNECTIONS
                                     / count_connections(&trace));
    a->load.megaflow_hits = hits - a->load.emc_hits;
    a->load.probes = (a->load.megaflow_hits * MAX(upcalls.n_masks / 4.0, 1)
                      + a->load.upcalls * upcalls.n_masks);
    a->load.n_megaflows = upcalls.megaflows.n;
    a->basis = "the capture, played through the largest table";
    upcalls_destroy(&upcalls);
    return true;
}

/* Also notes how many there are. */
static bool
load_from_megaflows(struct advice *a, struct load *load)
{
    const struct rule_file *file = a->evidence->megaflows;
    double n_packets = 0, n_probes = 0;
    const struct shash_node *port;

    if (!file) {
        return false;
    }
    SHASH_FOR_EACH (port, &file->sets) {
        size_t n_masks = count_masks(port->data, &n_packets, &n_probes);

        a->n_masks = MAX(a->n_masks, n_masks);
    }
    a->n_megaflows = file->n_flows;

    /* Each megaflow took an upcall.  With few, the EMC may well serve all. */
    double n_passes = n_packets + file->n_flows;
    *load = (struct load) {
        .passes = 1,
        .megaflow_hits = n_packets / n_passes,
        .upcalls = file->n_flows / n_passes,
        .probes = n_probes / n_passes,
    };
    return file->n_flows > EMC_CONNECTIONS;
}

/* Returns the mean size of the packets that the dumps have counted, or 0. */
static double
find_packet_size(const struct evidence *e)
{
    const struct rule_file *busiest = e->megaflows;
    const struct shash_node *bridge;

    SHASH_FOR_EACH (bridge, &e->bridges) {
        const struct rule_file *file = bridge->data;

        if (!busiest || file->n_packets > busiest->n_packets) {
            busiest = file;
        }
    }
    return (busiest && busiest->n_packets
            ? busiest->n_bytes / busiest->n_packets : 0);
}

/* On stock, each cause calls for a round that translates all megaflows.  Here
 * only causes other than the flows do. */
static void
judge_revalidators(struct advice *a, const struct upcall_stats *s)
{
    const struct evidence *e = a->evidence;
    const struct revalidations *r = (e->last_seconds.for_flows
                                     ? &e->last_seconds : &e->last_minute);
    double seconds = s->dump_ms / 1e3;

    a->flow_changes = r->for_flows;
    a->revalidation_share = (MIN(seconds * (r->for_flows + r->for_others), 1)
                             - MIN(seconds * r->for_others, 1));
    a->revalidators_gain = a->revalidation_share >= MIN_REVALIDATION_SHARE;
}

/* The verdict. */

/* Returns why the packet rate cannot gain, or NULL. */
static const char *
find_datapath(struct advice *a)
{
    const struct evidence *e = a->evidence;
    const char *why = (e->megaflows ? rule_file_why_no_gain(e->megaflows)
                       : NULL);
    bool in_userspace = (counters_have_packets(&e->counters)
                         || (e->megaflows && !why)
                         || (e->userspace.seen && (e->userspace.n_flows
                                                   || !e->kernel.n_flows)));
    const struct upcall_stats *s = in_userspace ? &e->userspace : &e->kernel;

    a->flow_limit = s->limit;
    a->near_flow_limit = s->limit && s->n_flows > s->limit / 10 * 9;
    a->n_megaflows = MAX(a->n_megaflows, s->n_flows);
    judge_revalidators(a, s);

    if (a->datapath || s->n_offloaded > s->n_flows / 2
        || (why && e->megaflows->n_held[HOLDER_HARDWARE]
                   > e->megaflows->n_held[HOLDER_KERNEL])) {
        a->datapath = "offloaded";
        why = ("most flows are offloaded to tc or to a NIC, and tuplecls "
               "changes nothing there");
    } else if (in_userspace) {
        a->datapath = "userspace";
        return NULL;
    } else if (why || e->kernel.seen) {
        a->datapath = "kernel";
        why = why ? why : ("this is the kernel datapath, and tuplecls changes "
                           "nothing there");
    }
    return (why && a->revalidators_gain
            ? "packets are forwarded as before, but the revalidators gain"
            : why);
}

static const char *
explain_gain(const struct advice *a)
{
    const struct costs *c = &a->costs;

    return (!outlook_most_stay(&a->outlook, WORST)
            && c->upcalls > MAX(c->probes, c->caches)
            ? "live tables take the place of upcalls"
            : c->rest - a->forecasts[BEST].terms[TERM_KEPT]
              > c->probes + c->caches
            ? "thousands of megaflows cost fewer cache misses"
            : c->probes > c->caches
            ? "one search takes the place of the subtable probes"
            : "an EMC that mostly misses is bypassed");
}

static void
judge(struct advice *a)
{
    const struct outlook *o = &a->outlook;
    double low, high, staying_ns;

    a->costs = model_costs(&a->load);
    for (enum scenario s = 0; s < N_SCENARIOS; s++) {
        a->forecasts[s] = model_forecast(&a->load, s, o->staying[s]);
    }
    low = a->forecasts[WORST].gain;
    high = a->forecasts[BEST].gain;
    staying_ns = o->staying[WORST] * a->costs.upcalls;

    a->verdict = (high < LITTLE_GAIN ? VERDICT_LITTLE
                  : low < 1 || (low < LITTLE_GAIN && high > MAX_SPAN * low)
                  ? VERDICT_UNKNOWN : VERDICT_GAIN);
    if (a->verdict == VERDICT_GAIN) {
        a->reason = explain_gain(a);
    } else if (staying_ns > costs_total(&a->costs) / 10) {
        snprintf(a->reason_buffer, sizeof a->reason_buffer,
                 "the upcalls %s stay: %s",
                 outlook_most_stay(o, BEST) ? "will" : "may", o->why);
        a->reason = a->reason_buffer;
    } else if (a->verdict == VERDICT_UNKNOWN) {
        a->reason = "the counters do not show how much time the ports take";
    } else {
        a->reason = (a->load.emc_hits > 0.75 * a->load.passes
                     ? "the EMC serves most packets already"
                     : "classification is a small part of the time");
    }
}

static void
want_revalidation(struct advice *a)
{
    const struct evidence *e = a->evidence;

    if (!e->userspace.seen && !e->kernel.seen) {
        svec_add(&a->wanted, "ovs-appctl upcall/show");
    }
    if (!e->has_coverage) {
        svec_add(&a->wanted, "ovs-appctl coverage/show");
    }
}

static void
list_wanted(struct advice *a)
{
    const struct evidence *e = a->evidence;

    if (!a->is_recent || a->is_idle) {
        svec_add(&a->wanted, "ovs-appctl dpif-netdev/pmd-perf-show and "
                 "pmd-stats-show, twice, under load");
    }
    want_revalidation(a);
    if (!a->tables.n) {
        svec_add(&a->wanted, "ovs-ofctl dump-flows BRIDGE");
    }
    if (!e->megaflows && (!a->basis || a->verdict != VERDICT_LITTLE)) {
        svec_add(&a->wanted, "ovs-appctl dpctl/dump-flows");
    }
    if (a->verdict == VERDICT_UNKNOWN && a->basis && a->tables.n) {
        svec_add(&a->wanted, "the same counters with tuplecls, on one switch "
                 "as a trial");
    }
}

/* 'evidence' must outlive 'a'. */
void
advice_init(struct advice *a, const struct evidence *evidence)
{
    struct load dumped;
    bool has_dumped;

    *a = (struct advice) {
        .evidence = evidence, .wanted = SVEC_EMPTY_INITIALIZER,
    };
    tables_init(&a->tables, evidence);
    has_dumped = load_from_megaflows(a, &dumped);
    load_from_counters(a);

    a->reason = find_datapath(a);
    if (a->reason) {
        a->verdict = VERDICT_NONE;
        a->basis = NULL;
        a->forecasts[WORST].gain = a->forecasts[BEST].gain = 1;
        want_revalidation(a);
        return;
    }

    if (a->is_idle) {
        a->basis = NULL;
        a->load = (struct load) { .passes = 0 };
    } else if (!a->basis && has_dumped) {
        a->load = dumped;
        a->basis = "the megaflows' counts, supposing that the EMC is no help";
    }
    if (!a->basis) {
        load_from_capture(a);
    }
    a->load.n_megaflows = MAX(a->load.n_megaflows, a->n_megaflows);
    a->load.n_large_tables = tables_count_large(&a->tables);
    a->load.loses_megaflows = a->near_flow_limit || a->revalidators_gain;
    a->load.bytes = find_packet_size(evidence);
    outlook_init(&a->outlook, evidence, &a->tables, &a->load);

    if (a->basis) {
        judge(a);
    } else if (a->is_idle) {
        a->reason = "the switch is idle, which does not show what load costs";
    } else if (evidence->megaflows && a->n_masks < 4
               && a->n_megaflows < 1000) {
        a->verdict = VERDICT_LITTLE;
        a->reason = "there are few megaflows, with few masks";
    } else {
        a->reason = "the gain depends on the traffic, and nothing shows that";
    }
    list_wanted(a);
}

void
advice_destroy(struct advice *a)
{
    tables_destroy(&a->tables);
    svec_destroy(&a->wanted);
}
