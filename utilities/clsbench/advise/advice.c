/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/advice.h"

#include "hash.h"
#include "tuplecls/support/array.h"
#include "tuplecls/support/sort.h"
#include "tuplecls/table/auto.h"
#include "util.h"
#include "utilities/clsbench/run/progress.h"
#include "utilities/clsbench/run/upcalls.h"

/* A gain whose range ends below this is not worth a new daemon. */
#define LITTLE_GAIN 2

/* As many connections as the EMC holds well. */
#define EMC_CONNECTIONS 4096

/* A shorter capture is mostly first packets, whatever the traffic. */
#define MIN_CAPTURE 1000
#define MAX_CAPTURE 200000

/* Tables and megaflows. */

struct mask_hits {
    struct hmap_node node;
    const struct minimask *mask;
    uint64_t n_packets;
};

/* Returns the masks in 'set'.  Adds its packets to '*n_packets', and to
 * '*n_probes' the subtables that they probe if the busiest come first. */
static size_t
count_masks(const struct rule_set *set, double *n_packets, double *n_probes)
{
    struct mask_hits *all = xcalloc(set->n, sizeof *all);
    uint64_t *hits = xmalloc(set->n * sizeof *hits);
    struct hmap masks = HMAP_INITIALIZER(&masks);
    size_t n = 0;

    for (size_t i = 0; i < set->n; i++) {
        const struct minimask *mask = set->rules[i]->match.mask;
        uint32_t hash = hash_words64(
            miniflow_get_values(&mask->masks),
            miniflow_n_values(&mask->masks), mask->masks.map.bits[0]);
        struct mask_hits *found;

        HMAP_FOR_EACH_WITH_HASH (found, node, hash, &masks) {
            if (minimask_equal(found->mask, mask)) {
                break;
            }
        }
        if (!found) {
            found = &all[n++];
            found->mask = mask;
            hmap_insert(&masks, &found->node, hash);
        }
        found->n_packets += set->rules[i]->attrs.n_packets;
    }

    for (size_t i = 0; i < n; i++) {
        hits[i] = all[i].n_packets;
    }
    tcls_sort(hits, n);
    for (size_t i = 0; i < n; i++) {
        *n_packets += hits[i];
        *n_probes += (double) hits[i] * (n - i);
    }
    hmap_destroy(&masks);
    free(hits);
    free(all);
    return n;
}

static int
compare_tables(const void *a_, const void *b_)
{
    const struct table_advice *a = a_;
    const struct table_advice *b = b_;

    return (a->is_large != b->is_large ? b->is_large - a->is_large
            : !a->n_packets != !b->n_packets ? !a->n_packets - !b->n_packets
            : a->n_flows != b->n_flows ? (a->n_flows < b->n_flows ? 1 : -1)
            : strcmp(a->bridge, b->bridge) != 0 ? strcmp(a->bridge, b->bridge)
            : strverscmp(a->name, b->name));
}

/* Returns the set of the first table, or NULL. */
static const struct rule_set *
list_tables(struct advice *a)
{
    const struct shash *bridges = &a->evidence->bridges;
    const struct shash_node *bridge, *table;
    const struct rule_file *file;
    size_t allocated = 0;

    SHASH_FOR_EACH (bridge, bridges) {
        file = bridge->data;
        SHASH_FOR_EACH (table, &file->sets) {
            const struct rule_set *set = table->data;
            double n_packets = 0, n_probes = 0;
            size_t n_masks = count_masks(set, &n_packets, &n_probes);

            TCLS_APPEND(a->tables, a->n_tables, allocated)
                = (struct table_advice) {
                    bridge->name, table->name, set->n_flows, n_masks,
                    n_packets,
                    tcls_auto_wants_index(true, set->n_flows, n_masks, false),
                };
        }
    }
    if (!a->n_tables) {
        return NULL;
    }
    qsort(a->tables, a->n_tables, sizeof *a->tables, compare_tables);
    file = shash_find_data(bridges, a->tables[0].bridge);
    return shash_find_data(&file->sets, a->tables[0].name);
}

/* Leaves out those that no packet has hit, unless the dump has no counts. */
static size_t
count_large_tables(const struct advice *a)
{
    size_t n = 0;

    for (size_t i = 0; i < a->n_tables; i++) {
        n += (a->tables[i].is_large
              && (a->tables[i].n_packets || !a->tables[0].n_packets));
    }
    return n;
}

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
load_from_capture(struct advice *a, const struct rule_set *table)
{
    struct trace trace = a->evidence->capture;
    struct upcalls upcalls;
    double hits;

    if (!table || trace.n < MIN_CAPTURE) {
        return false;
    }
    trace.n = MIN(trace.n, MAX_CAPTURE);
    upcalls_play_stock(&upcalls, table, &trace);
    progress_clear();

    a->load.passes = 1;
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

static void
judge(struct advice *a)
{
    const struct costs *c = &a->costs;

    a->load.n_large_tables = count_large_tables(a);
    a->load.n_megaflows = a->evidence->userspace.n_flows;
    a->costs = model_costs(&a->load);
    a->gain = model_gain(c);
    if (a->gain.high < LITTLE_GAIN) {
        a->verdict = VERDICT_LITTLE;
        a->reason = (a->load.emc_hits > 0.75 * a->load.passes
                     ? "the EMC serves most packets already"
                     : "classification is a small part of the time");
    } else {
        a->verdict = VERDICT_GAIN;
        a->reason = (c->upcalls > MAX(c->probes, c->caches)
                     ? "live tables take the place of upcalls"
                     : c->scatter > c->probes + c->caches
                     ? "thousands of megaflows cost fewer cache misses"
                     : c->probes > c->caches
                     ? "one search takes the place of the subtable probes"
                     : "an EMC that mostly misses is bypassed");
    }
}

static void
list_wanted(struct advice *a)
{
    const struct evidence *e = a->evidence;

    if (!e->counters.newer.hz) {
        svec_add(&a->wanted, "ovs-appctl dpif-netdev/pmd-perf-show, twice, "
                 "some seconds apart under load");
    }
    if (!e->userspace.seen) {
        svec_add(&a->wanted, "ovs-appctl upcall/show");
    }
    if (!a->n_tables) {
        svec_add(&a->wanted, "ovs-ofctl dump-flows BRIDGE");
    }
    if (!e->megaflows && !a->basis) {
        svec_add(&a->wanted, "ovs-appctl dpctl/dump-flows");
    }
}

/* 'evidence' must outlive 'a'. */
void
advice_init(struct advice *a, const struct evidence *evidence)
{
    const struct rule_set *table;
    struct load dumped;
    bool has_dumped;

    *a = (struct advice) {
        .evidence = evidence, .wanted = SVEC_EMPTY_INITIALIZER,
    };
    table = list_tables(a);
    has_dumped = load_from_megaflows(a, &dumped);
    load_from_counters(a);

    a->reason = find_datapath(a);
    if (a->reason) {
        a->verdict = VERDICT_NONE;
        a->basis = NULL;
        a->gain = (struct gain) { 1, 1 };
        return;
    }

    if (!a->basis && has_dumped) {
        a->load = dumped;
        a->basis = "the megaflows' counts, supposing that the EMC is no help";
    }
    if (a->basis || load_from_capture(a, table)) {
        judge(a);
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
    free(a->tables);
    svec_destroy(&a->wanted);
}
