/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/advice.h"

#include "tuplecls/support/sort.h"
#include "util.h"
#include "utilities/clsbench/run/progress.h"
#include "utilities/clsbench/run/upcalls.h"

/* A gain whose range ends below this is not worth a new daemon. */
#define LITTLE_GAIN 2

/* A range that spans more than this factor is no advice. */
#define MAX_SPAN 3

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
    bool is_recent;

    if (!counters_get(&a->evidence->counters, &s, &is_recent)) {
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
    }
    if (n[COUNT_HARDWARE_HITS] > n_packets / 2) {
        a->datapath = "offloaded";
    }
    a->basis = (is_recent ? "the PMD counters between two readings"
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

/* The verdict. */

/* Returns why there can be no gain, or NULL. */
static const char *
find_datapath(struct advice *a)
{
    const struct evidence *e = a->evidence;
    const char *why = (e->megaflows ? rule_file_why_no_gain(e->megaflows)
                       : NULL);
    bool in_userspace = (e->counters.newer.n[COUNT_PACKETS]
                         || (e->megaflows && !why)
                         || (e->userspace.seen && (e->userspace.n_flows
                                                   || !e->kernel.n_flows)));
    const struct upcall_stats *s = in_userspace ? &e->userspace : &e->kernel;

    a->flow_limit = s->limit;
    a->near_flow_limit = s->limit && s->n_flows > s->limit / 10 * 9;
    a->n_megaflows = MAX(a->n_megaflows, s->n_flows);

    if (a->datapath || s->n_offloaded > s->n_flows / 2
        || (why && e->megaflows->n_held[HOLDER_HARDWARE]
                   > e->megaflows->n_held[HOLDER_KERNEL])) {
        a->datapath = "offloaded";
        return ("most flows are offloaded to tc or to a NIC, and tuplecls "
                "changes nothing there");
    } else if (in_userspace) {
        a->datapath = "userspace";
    } else if (why || e->kernel.seen) {
        a->datapath = "kernel";
        return why ? why : ("this is the kernel datapath, and tuplecls "
                            "changes nothing there");
    }
    return NULL;
}

static const char *
explain_gain(const struct advice *a)
{
    const struct costs *c = &a->costs;

    return (a->outlook.fate == UPCALLS_GO
            && c->upcalls > MAX(c->probes, c->caches)
            ? "live tables take the place of upcalls"
            : c->scatter > c->probes + c->caches
            ? "thousands of megaflows cost fewer cache misses"
            : c->probes > c->caches
            ? "one search takes the place of the subtable probes"
            : "an EMC that mostly misses is bypassed");
}

/* The low end of the range is a promise, so it counts on nothing that is in
 * doubt.  The high end counts on all that may come. */
static void
judge(struct advice *a)
{
    const struct outlook *o = &a->outlook;
    struct load sure;
    struct costs at_worst;

    a->load.n_large_tables = tables_count_large(&a->tables);
    a->load.n_megaflows = a->evidence->userspace.n_flows;
    a->load.upcalls_stay = o->fate == UPCALLS_STAY;
    a->costs = model_costs(&a->load);

    /* After a recirculation, megaflows are needed whatever their masks. */
    sure = a->load;
    sure.upcalls_stay = o->fate != UPCALLS_GO;
    sure.n_megaflows = o->recirculates ? 0 : sure.n_megaflows;
    at_worst = model_costs(&sure);

    a->gain.low = model_gain(&at_worst).low;
    a->gain.high = model_gain(&a->costs).high;

    bool upcalls_matter = (o->fate != UPCALLS_GO
                           && a->costs.upcalls > costs_total(&a->costs) / 10);

    a->verdict = (a->gain.high > MAX_SPAN * a->gain.low ? VERDICT_UNKNOWN
                  : a->gain.high < LITTLE_GAIN ? VERDICT_LITTLE
                  : VERDICT_GAIN);
    if (a->verdict == VERDICT_GAIN) {
        a->reason = explain_gain(a);
    } else if (upcalls_matter) {
        snprintf(a->reason_buffer, sizeof a->reason_buffer,
                 "the upcalls %s stay: %s",
                 o->fate == UPCALLS_STAY ? "will" : "may", o->why);
        a->reason = a->reason_buffer;
    } else if (a->verdict == VERDICT_UNKNOWN) {
        a->reason = "the gain depends on how many of the megaflows are needed";
    } else {
        a->reason = (a->load.emc_hits > 0.75 * a->load.passes
                     ? "the EMC serves most packets already"
                     : "classification is a small part of the time");
    }
    if (a->verdict == VERDICT_UNKNOWN) {
        a->gain = (struct gain) { 0, 0 };
    }
}

static void
list_wanted(struct advice *a)
{
    const struct evidence *e = a->evidence;

    if (!e->counters.newer.hz || a->is_idle) {
        svec_add(&a->wanted, "ovs-appctl dpif-netdev/pmd-perf-show, twice, "
                 "some seconds apart under load");
    }
    if (!e->userspace.seen) {
        svec_add(&a->wanted, "ovs-appctl upcall/show");
    }
    if (!a->tables.n) {
        svec_add(&a->wanted, "ovs-ofctl dump-flows BRIDGE");
    }
    if (!e->megaflows && !a->basis) {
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
        a->gain = (struct gain) { 1, 1 };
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
    outlook_init(&a->outlook, evidence, &a->tables, &a->load, a->n_megaflows);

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
