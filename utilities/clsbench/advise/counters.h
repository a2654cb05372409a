/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_COUNTERS_H
#define CLSBENCH_ADVISE_COUNTERS_H 1

/* The output of "dpif-netdev/pmd-perf-show" and "pmd-stats-show". */

#include <stdbool.h>

/* For counters that come without the clock's rate. */
#define TYPICAL_HZ 2.5e9

/* Summed over the threads. */
enum counter {
    COUNT_PACKETS,
    COUNT_HARDWARE_HITS,
    COUNT_SIMPLE_HITS,
    COUNT_EMC_HITS,
    COUNT_SMC_HITS,
    COUNT_MEGAFLOW_HITS,
    COUNT_PROBES,               /* Of subtables, for the megaflow hits. */
    COUNT_UPCALLS,              /* Lost ones too. */
    COUNT_BUSY_CYCLES,
    COUNT_ALL_CYCLES,
    N_COUNTERS
};

struct snapshot {
    double n[N_COUNTERS];
    double hz;                  /* Only "pmd-perf-show" tells.  Else 0. */
    int n_pmds;
    bool is_rounded;            /* Are the busy cycles, to one a packet? */
};

/* The last two readings of one command. */
struct readings {
    struct snapshot older, newer;
};

/* All-zero at first. */
struct counters {
    struct readings perf, stats;

    /* For reading. */
    struct snapshot current;
    char first_thread[64];
    double seconds, thread_hits;
    bool is_damaged;            /* Is 'current' to be left out? */
};

bool counters_take_line(struct counters *, char *line, char **errorp);
void counters_end_snapshot(struct counters *);
bool counters_get(const struct counters *, struct snapshot *, bool *is_recent);
bool counters_have_packets(const struct counters *);

#endif /* clsbench/advise/counters.h */
