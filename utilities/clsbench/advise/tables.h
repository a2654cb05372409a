/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_TABLES_H
#define CLSBENCH_ADVISE_TABLES_H 1

/* A summary of each OpenFlow table in the evidence. */

#include "utilities/clsbench/advise/evidence.h"

struct table_summary {
    const char *bridge, *name;
    const struct rule_set *rules;
    size_t n_flows, n_masks;
    size_t n_outcomes;          /* Different lists of actions. */
    size_t n_used_outcomes;     /* Those with packets, if any flow has some. */
    uint64_t n_packets;
    bool is_large;              /* Enough for an index, and to be live? */
};

struct tables {
    struct table_summary *all;  /* Those that matter most first. */
    size_t n;
    uint64_t max_packets;       /* 0 if the dumps have no counts. */
};

void tables_init(struct tables *, const struct evidence *);
void tables_destroy(struct tables *);
size_t tables_count_large(const struct tables *);

size_t count_masks(const struct rule_set *, double *n_packets,
                   double *n_probes);

#endif /* clsbench/advise/tables.h */
