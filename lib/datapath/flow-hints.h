/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_HINTS_H
#define FLOW_HINTS_H 1

/* Remembers which megaflow a connection took in each pass.
 *
 * A large index does not fit in the CPU's caches, and a lookup then waits for
 * one node after the other.  A hint leads from the packet's hash to its
 * megaflow, and counts only if the packet matches that, so a stale or a
 * colliding hint costs a lookup and does no other harm.
 *
 * A hint does not point to its megaflow, which may be freed, but has the
 * number of a slot that does.  Deleting the megaflow clears the slot.
 *
 * Thread-safety: adding and removing megaflows takes the PMD thread's
 * 'flow_mutex'.  The rest is for that thread alone. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "ovs-rcu.h"

struct dp_netdev_flow;
struct dp_packet;
struct dpcls;
struct dpcls_rule;
struct netdev_flow_key;

/* For one PMD thread.  All-zero at first. */
struct flow_hints {
    OVSRCU_TYPE(struct flow_slots *) slots;
    struct hint_bucket *buckets;        /* NULL until they are needed. */
    uint64_t n_buckets;                 /* A power of 2. */
    uint64_t n_sampled_misses;          /* Ever. */

    bool pay;                           /* If not, only a sample uses them. */
    uint16_t n_sampled, n_sampled_hits;
};

void flow_hints_destroy(struct flow_hints *);
uint32_t flow_hints_reserve(struct flow_hints *);
void flow_hints_add(struct flow_hints *, struct dp_netdev_flow *);
void flow_hints_remove(struct flow_hints *, const struct dp_netdev_flow *);

void flow_hints_prefetch(const struct flow_hints *, const struct dp_packet *);
bool flow_hints_lookup(struct flow_hints *, struct dpcls *,
                       struct dp_packet *const packets[],
                       const struct netdev_flow_key *keys[],
                       struct dpcls_rule *rules[], size_t n, int *n_probes);

#endif /* datapath/flow-hints.h */
