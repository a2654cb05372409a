/* SPDX-License-Identifier: Apache-2.0 */

#ifndef EMC_BYPASS_H
#define EMC_BYPASS_H 1

/* Keeps a receive queue's packets out of the exact match cache while that
 * costs more than it saves.
 *
 * With more connections than entries, each packet waits for two cache misses
 * in the EMC and then goes to the dpcls anyway, which an engine makes cheaper
 * than that.  A queue that bypasses the EMC still sends a sample of its
 * batches there, to learn when the traffic has changed. */

#include <stdbool.h>
#include <stdint.h>

#include "ovs-atomic.h"

struct dp_netdev_pmd_thread;
struct smap;

struct emc_bypass_counts {
    uint64_t hits;              /* In the EMC. */
    uint64_t misses;            /* Hits in the SMC or the dpcls instead. */
    uint64_t probes;            /* What the dpcls spent on those. */
};

/* For one queue, used by its PMD thread only.  All-zero at first. */
struct emc_bypass {
    bool active;
    bool measuring;                     /* The current batch. */
    struct emc_bypass_counts start;     /* The thread's, before the batch. */
    struct emc_bypass_counts window;    /* The queue's, since its verdict. */
};

void emc_bypass_configure(const struct smap *other_config);
void emc_bypass_configure_port(const struct smap *other_config,
                               atomic_bool *emc_requested);

void emc_bypass_begin(struct emc_bypass *, atomic_bool *emc_requested,
                      struct dp_netdev_pmd_thread *);
void emc_bypass_end(struct emc_bypass *, struct dp_netdev_pmd_thread *);

#endif /* emc-bypass.h */
