/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_BUDGET_H
#define LIVE_DATAPATH_BUDGET_H 1

/* Decides which of one thread's misses get an ordinary megaflow.
 *
 * An upcall costs as much as searching live tables does for some hundreds of
 * packets.  So a thread spends a little on upcalls whatever the traffic, which
 * is all that a quiet switch needs and in time caches any megaflow that serves
 * many senders.  Beyond that it watches a sample of the connections, and
 * caches those that keep sending. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LIVE_N_WATCHED 4096

struct live_budget {
    int64_t tokens;             /* In millionths of an upcall. */
    int64_t refilled;           /* In microseconds, as all times here. */
    uint64_t n_upcalls;         /* The thread's, when last seen. */
    uint64_t n_excused;         /* Since then, those not charged for. */

    /* The high bits of a connection's hash, and a count of its packets. */
    uint32_t watched[LIVE_N_WATCHED];
    int64_t next_sample;

    /* Misses to leave alone, because going live has not paid. */
    unsigned int n_resting, rest;
    unsigned int n_packets, n_slow;     /* Live packets in this window. */
    unsigned int n_skipped_probes, probe_backoff;
};

void live_budget_set_crowded(bool);

void live_budget_init(struct live_budget *);
bool live_budget_covers(struct live_budget *, int64_t now, uint64_t n_upcalls,
                        size_t n_misses);
uint32_t live_budget_pick_regulars(struct live_budget *, int64_t now,
                                   const uint32_t hashes[], uint32_t map);
bool live_budget_may_probe(struct live_budget *);
void live_budget_note_probe(struct live_budget *, bool found_live_table);
void live_budget_note_batch(struct live_budget *, size_t n_packets,
                            size_t n_upcalls);

#endif /* live/datapath/budget.h */
