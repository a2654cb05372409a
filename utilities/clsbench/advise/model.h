/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_MODEL_H
#define CLSBENCH_ADVISE_MODEL_H 1

/* What a packet costs a PMD thread, on stock and with tuplecls.
 * ovs-clsbench(8) has the method, and "make check-advice" tests it. */

#include <stdbool.h>
#include <stddef.h>

/* For each packet received. */
struct load {
    double passes;              /* Through the datapath.  At least 1. */
    double emc_hits, smc_hits, megaflow_hits, upcalls;
    double probes;              /* Of subtables. */

    double ns;                  /* Measured, or 0. */
    size_t n_megaflows;         /* Or 0 if unknown. */
    size_t n_large_tables;      /* That a packet may pass. */
    bool upcalls_stay;          /* Are live tables no help? */
};

/* In ns for each packet received. */
struct costs {
    double rest;                /* Ports, parsing and actions. */
    double scatter;             /* The part of 'rest' that would go. */
    double caches, probes, upcalls;
    double with_tuplecls;       /* All told. */
};

struct gain {
    double low, high;
};

struct costs model_costs(const struct load *);
bool model_buys_megaflows(const struct load *);
struct gain model_gain(const struct costs *);

static inline double
costs_total(const struct costs *c)
{
    return c->rest + c->caches + c->probes + c->upcalls;
}

#endif /* clsbench/advise/model.h */
