/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_ADVICE_H
#define CLSBENCH_ADVISE_ADVICE_H 1

/* What the evidence says that an operator would gain. */

#include "svec.h"
#include "utilities/clsbench/advise/evidence.h"
#include "utilities/clsbench/advise/model.h"

enum verdict {
    VERDICT_UNKNOWN,
    VERDICT_NONE,
    VERDICT_LITTLE,
    VERDICT_GAIN,
};

struct table_advice {
    const char *bridge, *name;
    size_t n_flows, n_masks;
    uint64_t n_packets;
    bool is_large;              /* Enough for an index, and to be live? */
};

struct advice {
    const struct evidence *evidence;
    const char *datapath;       /* Its kind, or NULL. */
    enum verdict verdict;
    const char *reason;

    /* What the three below come from, or NULL if they are unknown. */
    const char *basis;
    struct load load;
    struct costs costs;
    struct gain gain;
    double busy_share;          /* Of the PMD threads' time, or 0. */

    size_t n_megaflows, n_masks;        /* The most masks on one port. */
    size_t flow_limit;                  /* Or 0. */
    bool near_flow_limit;

    struct table_advice *tables;        /* Those that matter most first. */
    size_t n_tables;
    struct svec wanted;                 /* Commands that would tell more. */
};

void advice_init(struct advice *, const struct evidence *);
void advice_destroy(struct advice *);

#endif /* clsbench/advise/advice.h */
