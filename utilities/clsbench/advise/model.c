/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/model.h"

#include <float.h>

#include "util.h"

/* What each term is multiplied by.  "make check-advice" fits these, and prints
 * them in this form. */
static const double factors[N_SCENARIOS][N_TERMS] = {
    [WORST] = { 1.54, 1, 1, 1.94 },
    [BEST] = { 0.78, 0.656, 0.552, 0.52 },
};

/* In ns, on a server of about 3 GHz. */
#define FIRST_PASS_NS 70
#define RECIRCULATION_NS 130
#define EMC_HIT_NS 8
#define EMC_MISS_NS 30
#define SMC_HIT_NS 25
#define PROBE_NS 9
#define UPCALL_NS 40000
#define INDEX_NS 30
#define LIVE_NS 45
#define LIVE_TABLE_NS 85

/* At worst, ports take this much more, since vhost-user copies a packet. */
#define SLOW_PORT_NS 190
#define BYTE_NS 0.3
#define LONG_PACKET 1500

/* Stock's code stays in use up to about this many probes a hit. */
#define FEW_PROBES 2

/* The EMC is bypassed if it misses more than this share. */
#define MAX_EMC_MISSES 0.25

/* With more megaflows, stock waits for memory for each packet, and takes it
 * through its later passes and conntrack alone.  We overlap those waits, which
 * leaves a share of them.  At worst only those of later passes go, and at best
 * also half of all the rest, but for a little in each pass. */
#define MANY_MEGAFLOWS 1000
#define RECIRCULATION_SCATTER_NS 2500
#define SCATTER_LEFT 0.05
#define MIN_SCATTER_NS 50

/* If classification seems to take more than this share of the measured time,
 * its errors would swamp the rest, so a typical figure stands in for that. */
#define MAX_TRUSTED_SHARE 0.6

static double
classification(const struct costs *c)
{
    return c->caches + c->probes + c->upcalls;
}

/* Makes the costs add up to the measured 'ns'. */
static void
scale_to(struct costs *c, double ns)
{
    double modelled = classification(c);
    double scale;

    if (modelled < MAX_TRUSTED_SHARE * ns
        && (ns - modelled < 3 * c->rest || modelled < c->rest)) {
        c->rest = ns - modelled;
        return;
    }
    c->rest = MIN(c->rest, ns * (1 - MAX_TRUSTED_SHARE));
    scale = (ns - c->rest) / modelled;
    c->caches *= MIN(scale, 1);
    scale = ((ns - c->rest - c->caches)
             / MAX(c->probes + c->upcalls, DBL_EPSILON));
    c->probes *= scale;
    c->upcalls *= scale;
}

static double
typical_rest(const struct load *l)
{
    return FIRST_PASS_NS + RECIRCULATION_NS * (l->passes - 1);
}

static double
emc_misses(const struct load *l)
{
    return l->smc_hits + l->megaflow_hits + l->upcalls;
}

struct costs
model_costs(const struct load *l)
{
    struct costs c = {
        .rest = typical_rest(l),
        .caches = (EMC_HIT_NS * l->emc_hits + SMC_HIT_NS * l->smc_hits
                   + (l->emc_hits ? EMC_MISS_NS * emc_misses(l) : 0)),
        .probes = PROBE_NS * l->probes,
        .upcalls = UPCALL_NS * l->upcalls,
    };

    if (l->ns) {
        scale_to(&c, l->ns);
    }
    return c;
}

/* Fills in the terms for ports, parsing and actions.  The counters do not tell
 * these from classification, so the worst case leaves room for slow ports. */
static void
forecast_rest(const struct load *l, const struct costs *c,
              enum scenario scenario, double terms[N_TERMS])
{
    double plain = typical_rest(l), rest = c->rest;
    double scatter = RECIRCULATION_SCATTER_NS * (l->passes - 1);

    if (scenario == WORST) {
        plain += SLOW_PORT_NS + BYTE_NS * (l->bytes ? l->bytes : LONG_PACKET);
        rest = MAX(rest, MIN(plain, costs_total(c)));
        scatter = l->is_light ? 0 : scatter;
    } else {
        scatter += rest / 2;
    }
    terms[TERM_KEPT] = rest;
    if (l->n_megaflows > MANY_MEGAFLOWS) {
        double least = scenario == BEST ? MIN_SCATTER_NS * l->passes : 0;

        scatter = MIN(scatter, MAX(rest - plain, 0));
        terms[TERM_KEPT] -= scatter;
        terms[TERM_SCATTER] = MAX(SCATTER_LEFT * scatter, MIN(scatter, least));
    }
}

/* Adds the terms for the packets that stock finds in a cache. */
static void
forecast_hits(const struct load *l, const struct costs *c,
              double terms[N_TERMS])
{
    if (l->probes > FEW_PROBES * l->megaflow_hits) {
        terms[TERM_SEARCHES] += INDEX_NS * l->megaflow_hits;
    } else {
        terms[TERM_KEPT] += MIN(c->probes, PROBE_NS * l->probes);
    }
    if (emc_misses(l) <= MAX_EMC_MISSES * (emc_misses(l) + l->emc_hits)) {
        terms[TERM_KEPT] += c->caches;
    } else {
        terms[TERM_SEARCHES] += MIN(c->caches, INDEX_NS * l->emc_hits
                                               + SMC_HIT_NS * l->smc_hits);
    }
}

/* 'staying_share' is the share of the upcalls that stay in 'scenario'. */
struct forecast
model_forecast(const struct load *l, enum scenario scenario,
               double staying_share)
{
    double n_tables = MAX(l->n_large_tables / l->passes, 1);
    struct costs c = model_costs(l);
    struct forecast f = { .gain = 0 };
    double ns = 0;

    forecast_rest(l, &c, scenario, f.terms);
    forecast_hits(l, &c, f.terms);

    /* At best, narrower masks alone save the upcalls, and one that is dear
     * because of stock's many masks gets cheap. */
    f.terms[TERM_SEARCHES] += (1 - staying_share) * l->upcalls * (
        scenario == WORST ? LIVE_NS + LIVE_TABLE_NS * n_tables : INDEX_NS);
    f.terms[TERM_UPCALLS] = staying_share * (
        scenario == WORST ? c.upcalls : MIN(c.upcalls,
                                            UPCALL_NS * l->upcalls));

    for (size_t i = 0; i < N_TERMS; i++) {
        ns += factors[scenario][i] * f.terms[i];
    }
    f.gain = costs_total(&c) / ns;
    return f;
}
