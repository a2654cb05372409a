/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "datapath/emc-bypass.h"

#include "coverage.h"
#include "datapath/dpcls-index.h"
#include "datapath/dpif-netdev-compat.h"
#include "dpif-netdev.h"
#include "random.h"
#include "smap.h"
#include "tuplecls/registry.h"

COVERAGE_DEFINE(emc_bypass_start);
COVERAGE_DEFINE(emc_bypass_stop);

/* Lookups between two verdicts.  By default one miss in 100 is inserted, so
 * this many are enough to fill the EMC. */
#define WINDOW (1 << 20)

/* Connections that fit would have had one hit in so many lookups after a small
 * part of a window.  With fewer, there is no need to wait. */
#define EARLY_WINDOW (WINDOW / 16)
#define HOPELESS_LOOKUPS_PER_HIT 64

/* During a bypass, one batch in so many uses the EMC, and its packets are so
 * many times as likely to be inserted. */
#define SAMPLE_RATE 64

/* The EMC is worth its cost if it misses at most one lookup in so many, or
 * saves so many probes of the dpcls per lookup.  Ending a bypass takes twice
 * as much of either. */
#define MIN_LOOKUPS_PER_MISS 4
#define MIN_PROBES_SAVED 8

static atomic_bool allowed;

enum { BYPASS_AUTO, BYPASS_TRUE, BYPASS_FALSE };

static const char *
setting_name(size_t idx)
{
    static const char *const names[] = { "auto", "true", "false", NULL };

    return names[idx];
}

/* Unless "emc-bypass" says otherwise, an operator who has tuned the EMC or
 * asked for stock's classifier gets just that.  Call after applying
 * "dpcls-engine". */
void
emc_bypass_configure(const struct smap *other_config)
{
    static struct tcls_choice choice;

    tcls_choice_update(&choice, other_config, "emc-bypass", "", "value",
                       setting_name);
    atomic_store_relaxed(&allowed,
                         (choice.is_set && choice.idx != BYPASS_AUTO
                          ? choice.idx == BYPASS_TRUE
                          : (!smap_get(other_config, "emc-insert-inv-prob")
                             && dpcls_index_get_default() != &tcls_tss)));
}

/* An interface for which the operator has turned the EMC on always uses it. */
void
emc_bypass_configure_port(const struct smap *other_config,
                          atomic_bool *emc_requested)
{
    atomic_store_relaxed(emc_requested,
                         smap_get_bool(other_config, "emc-enable", false));
}

static uint64_t
read_counter(struct pmd_perf_stats *stats, enum pmd_stat_type type)
{
    uint64_t n;

    atomic_read_relaxed(&stats->counters.n[type], &n);
    return n;
}

static struct emc_bypass_counts
read_counts(struct pmd_perf_stats *stats)
{
    return (struct emc_bypass_counts) {
        .hits = read_counter(stats, PMD_STAT_EXACT_HIT),
        .misses = (read_counter(stats, PMD_STAT_SMC_HIT)
                   + read_counter(stats, PMD_STAT_MASKED_HIT)),
        .probes = read_counter(stats, PMD_STAT_MASKED_LOOKUP),
    };
}

/* Call before processing a batch, so that an empty poll costs nothing.
 * '*emc_requested' is the port's.  Adjusts the 'emc_insert_min' of 'pmd',
 * where 0 turns the EMC off, which the thread sets anew for each poll. */
void
emc_bypass_begin(struct emc_bypass *bypass, atomic_bool *emc_requested,
                 struct dp_netdev_pmd_thread *pmd)
{
    uint32_t *emc_insert_min = &pmd->ctx.emc_insert_min;
    bool is_requested;

    atomic_read_relaxed(&allowed, &bypass->measuring);
    atomic_read_relaxed(emc_requested, &is_requested);
    if (!bypass->measuring || is_requested || !*emc_insert_min
        || pmd->core_id == NON_PMD_CORE_ID) {
        bypass->measuring = bypass->active = false;
    } else if (bypass->active && random_uint32() % SAMPLE_RATE) {
        bypass->measuring = false;
        *emc_insert_min = 0;
    } else {
        if (bypass->active) {
            *emc_insert_min = MIN((uint64_t) *emc_insert_min * SAMPLE_RATE,
                                  UINT32_MAX);
        }
        bypass->start = read_counts(&pmd->perf_stats);
    }
}

static bool
emc_pays(const struct emc_bypass_counts *counts, uint64_t margin)
{
    uint64_t lookups = counts->hits + counts->misses;

    return (counts->misses * MIN_LOOKUPS_PER_MISS * margin <= lookups
            || (counts->hits * counts->probes / counts->misses
                >= lookups * MIN_PROBES_SAVED * margin));
}

/* Call after processing a batch. */
void
emc_bypass_end(struct emc_bypass *bypass, struct dp_netdev_pmd_thread *pmd)
{
    struct emc_bypass_counts *window = &bypass->window;
    struct emc_bypass_counts now;
    bool active;

    if (!bypass->measuring) {
        return;
    }

    now = read_counts(&pmd->perf_stats);
    window->hits += now.hits - bypass->start.hits;
    window->misses += now.misses - bypass->start.misses;
    window->probes += now.probes - bypass->start.probes;
    if (window->hits + window->misses
        < (bypass->active ? WINDOW / SAMPLE_RATE
           : window->hits * HOPELESS_LOOKUPS_PER_HIT < window->misses
           ? EARLY_WINDOW : WINDOW)) {
        return;
    }

    active = !emc_pays(window, bypass->active ? 2 : 1);
    if (active && !bypass->active) {
        COVERAGE_INC(emc_bypass_start);
    } else if (!active && bypass->active) {
        COVERAGE_INC(emc_bypass_stop);
    }
    bypass->active = active;
    memset(window, 0, sizeof *window);
}
