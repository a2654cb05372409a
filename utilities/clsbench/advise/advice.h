/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_ADVICE_H
#define CLSBENCH_ADVISE_ADVICE_H 1

/* What the evidence says that an operator would gain. */

#include "svec.h"
#include "utilities/clsbench/advise/outlook.h"

enum verdict {
    VERDICT_UNKNOWN,
    VERDICT_NONE,
    VERDICT_LITTLE,
    VERDICT_GAIN,
};

struct advice {
    const struct evidence *evidence;
    const char *datapath;       /* Its kind, or NULL. */
    enum verdict verdict;
    const char *reason;
    char reason_buffer[200];

    /* What the load and the costs come from, or NULL if they are unknown. */
    const char *basis;
    struct load load;
    struct costs costs;

    struct forecast forecasts[N_SCENARIOS];     /* Zeros if unknown. */
    double busy_share;          /* Of the PMD threads' time, or 0. */
    bool is_idle, is_recent;

    /* Changes to the flows each second, and the share of the revalidators'
     * time that goes to translating all megaflows again for those. */
    double flow_changes, revalidation_share;
    bool revalidators_gain;

    size_t n_megaflows, n_masks;        /* The most masks on one port. */
    size_t flow_limit;                  /* Or 0. */
    bool near_flow_limit;

    struct tables tables;
    struct outlook outlook;
    struct svec wanted;                 /* Commands that would tell more. */
};

void advice_init(struct advice *, const struct evidence *);
void advice_destroy(struct advice *);

#endif /* clsbench/advise/advice.h */
