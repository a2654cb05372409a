/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_MODEL_H
#define CLSBENCH_ADVISE_MODEL_H 1

/* What a packet costs a PMD thread, on stock and with tuplecls.
 * ovs-clsbench(8) has the method, and "make check-advice" tests it. */

#include <stdbool.h>
#include <stddef.h>

/* The worst case counts on nothing that is in doubt, and the best on all that
 * may come.  They give the two ends of the range. */
enum scenario {
    WORST,
    BEST,
    N_SCENARIOS
};

/* For each packet received. */
struct load {
    double passes;              /* Through the datapath.  At least 1. */
    double emc_hits, smc_hits, megaflow_hits, upcalls;
    double probes;              /* Of subtables. */

    double ns;                  /* Measured, or 0. */
    double bytes;               /* Or 0 if unknown. */
    size_t n_megaflows;         /* Or 0 if unknown. */
    size_t n_large_tables;      /* That a packet may pass. */
    bool is_light;              /* Too light for batches to be full? */
    bool loses_megaflows;       /* To the flow limit, or to flow changes? */
};

/* On stock, in ns for each packet received. */
struct costs {
    double rest;                /* Ports, parsing and actions. */
    double caches, probes, upcalls;
};

/* The parts of a packet's time with tuplecls. */
enum term {
    TERM_KEPT,                  /* What stock does in the same way. */
    TERM_SCATTER,               /* What is left of its waits for memory. */
    TERM_SEARCHES,              /* In indexes and live tables. */
    TERM_UPCALLS,               /* Those that stay. */
    N_TERMS
};

struct forecast {
    double terms[N_TERMS];      /* In ns, before the fitted factors. */
    double gain;
};

struct costs model_costs(const struct load *);
struct forecast model_forecast(const struct load *, enum scenario,
                               double staying_share);

static inline double
costs_total(const struct costs *c)
{
    return c->rest + c->caches + c->probes + c->upcalls;
}

#endif /* clsbench/advise/model.h */
