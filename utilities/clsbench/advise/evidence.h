/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_EVIDENCE_H
#define CLSBENCH_ADVISE_EVIDENCE_H 1

/* What an operator has collected from a stock switch, in any mix. */

#include "utilities/clsbench/advise/counters.h"
#include "utilities/clsbench/readers/parse.h"

/* What "upcall/show" says of the datapaths of one kind. */
struct upcall_stats {
    bool seen, offloads;
    unsigned long int n_flows, max_flows, limit, n_offloaded;
    unsigned long int dump_ms;          /* The revalidators' last round. */
};

/* How often a second stock has had cause to translate all megaflows again. */
struct revalidations {
    double for_flows, for_others;
};

struct evidence {
    struct shash bridges;       /* Of struct rule_file. */
    struct rule_file *megaflows;        /* Or NULL. */
    struct trace capture;
    struct counters counters;
    struct upcall_stats userspace, kernel;
    bool has_coverage;          /* The output of "coverage/show". */
    struct revalidations last_seconds, last_minute;
    bool has_netflow;           /* By "ovs-vsctl list bridge". */

    size_t n_files, n_useless_files;
    struct ds warnings;
};

void evidence_init(struct evidence *);
void evidence_destroy(struct evidence *);
void evidence_read(struct evidence *, struct input *, const char *bridge);

#endif /* clsbench/advise/evidence.h */
