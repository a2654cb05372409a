/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/model.h"

#include <float.h>

#include "live/policy.h"
#include "util.h"

/* In ns, on a server of about 3 GHz. */
#define FIRST_PASS_NS 130
#define RECIRCULATION_NS 130
#define EMC_HIT_NS 8
#define EMC_MISS_NS 30
#define SMC_HIT_NS 25
#define PROBE_NS 9
#define UPCALL_NS 40000
#define INDEX_NS 30
#define LIVE_NS 45
#define LIVE_TABLE_NS 85

/* Stock's code stays in use up to about this many probes a hit. */
#define FEW_PROBES 2

/* The EMC is bypassed if it misses more than this share. */
#define MAX_EMC_MISSES 0.25

/* With more megaflows, stock fetches one from memory for each packet and runs
 * its actions on a batch of one.  We prefetch, and often need fewer, which
 * saves about this share of the rest. */
#define MANY_MEGAFLOWS 1000
#define SCATTER_SHARE 0.5

/* If upcalls take more than this share, most packets would go live. */
#define NEW_TRAFFIC_SHARE 0.3

/* If classification seems to take more than this share of the measured time,
 * its errors would swamp the rest, so a typical figure stands in for that. */
#define MAX_TRUSTED_SHARE 0.6

/* The range reaches this factor to each side if classification is nothing, and
 * if it is everything. */
#define MIN_SPREAD 1.15
#define MAX_SPREAD 1.72

static double
classification(const struct costs *c)
{
    return c->caches + c->probes + c->upcalls;
}

/* Makes the costs add up to the measured 'ns'.  Returns true if the rest is
 * what that leaves, and false if it is a typical figure. */
static bool
fit(struct costs *c, double ns)
{
    double modelled = classification(c);
    double scale;

    if (modelled < MAX_TRUSTED_SHARE * ns
        && (ns - modelled < 3 * c->rest || modelled < c->rest)) {
        c->rest = ns - modelled;
        return true;
    }
    c->rest = MIN(c->rest, ns * (1 - MAX_TRUSTED_SHARE));
    scale = (ns - c->rest) / modelled;
    c->caches *= MIN(scale, 1);
    scale = ((ns - c->rest - c->caches)
             / MAX(c->probes + c->upcalls, DBL_EPSILON));
    c->probes *= scale;
    c->upcalls *= scale;
    return false;
}

struct costs
model_costs(const struct load *l)
{
    double emc_misses = l->smc_hits + l->megaflow_hits + l->upcalls;
    double lookups = emc_misses + l->emc_hits;
    struct costs c = {
        .rest = FIRST_PASS_NS + RECIRCULATION_NS * (l->passes - 1),
        .caches = (EMC_HIT_NS * l->emc_hits + SMC_HIT_NS * l->smc_hits
                   + (l->emc_hits ? EMC_MISS_NS * emc_misses : 0)),
        .probes = PROBE_NS * l->probes,
        .upcalls = UPCALL_NS * l->upcalls,
    };
    double n_tables = MAX(l->n_large_tables / l->passes, 1);
    bool rest_is_measured = l->ns && fit(&c, l->ns);
    double hit_ns, miss_ns;

    hit_ns = (l->probes > FEW_PROBES * l->megaflow_hits ? INDEX_NS
              : c.probes / MAX(l->megaflow_hits, DBL_EPSILON));
    miss_ns = LIVE_NS + LIVE_TABLE_NS * n_tables;
    if (!l->upcalls_stay
        && c.upcalls > NEW_TRAFFIC_SHARE * costs_total(&c)) {
        c.with_tuplecls = c.rest + MIN(miss_ns * emc_misses,
                                       c.probes + c.upcalls);
    } else {
        if (rest_is_measured && l->n_megaflows > MANY_MEGAFLOWS) {
            c.scatter = SCATTER_SHARE * c.rest;
        }
        c.with_tuplecls = (c.rest - c.scatter
                           + MIN(hit_ns * l->megaflow_hits, c.probes)
                           + (l->upcalls_stay ? c.upcalls
                              : MIN(miss_ns * l->upcalls, c.upcalls)));
    }
    c.with_tuplecls += (emc_misses <= MAX_EMC_MISSES * lookups ? c.caches
                        : MIN(hit_ns * l->emc_hits + SMC_HIT_NS * l->smc_hits,
                              c.caches));
    return c;
}

/* Returns true if the average megaflow serves so many packets that their
 * searches would pay for it, and so for its upcall, by live/policy.h. */
bool
model_buys_megaflows(const struct load *l)
{
    double hits = l->emc_hits + l->smc_hits + l->megaflow_hits;

    return (LIVE_MARGIN * (LIVE_NS + LIVE_TABLE_NS) * hits
            > UPCALL_NS * l->upcalls);
}

struct gain
model_gain(const struct costs *c)
{
    double gain = costs_total(c) / c->with_tuplecls;
    double spread = (MIN_SPREAD
                     + (MAX_SPREAD - MIN_SPREAD) * MIN(2 * (1 - 1 / gain), 1));

    return (struct gain) { MAX(gain / spread, 1 / MIN_SPREAD), gain * spread };
}
