/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_REVALIDATE_ROUNDS_H
#define BRIDGE_REVALIDATE_ROUNDS_H 1

/* Schedules the revalidators' work on a datapath as a whole.
 *
 * A "round" dumps all megaflows, for their statistics, and translates those
 * that are due.  A change to the flows does not wait for a round.  The leading
 * revalidator "scans" for the megaflows that the change can affect, and
 * revalidates them at once, even in the middle of a round.
 *
 * If two threads both sent the datapath a modification of one megaflow, they
 * could arrive in the wrong order.  So the leader holds the lock 'modifying'
 * for writing while it does this, and a round holds it for reading. */

#include "bridge/state/datapath-state.h"

struct dpif;
struct nlattr;

/* For the leading revalidator. */
void rounds_start(struct datapath_state *);
void rounds_end(struct datapath_state *, size_t n_flows,
                unsigned int flow_limit);
bool rounds_scan(struct datapath_state *);
size_t rounds_take_touched(struct datapath_state *, size_t max,
                           const struct megaflow_id **);
bool rounds_is_installed(struct dpif *, const struct megaflow_id *,
                         const struct nlattr *key, size_t key_len);
void rounds_wait(struct datapath_state *);
bool rounds_can_wait(struct datapath_state *, long long int since_start,
                     long long int duration);

/* For any thread. */
void rounds_request(struct datapath_state *);
void rounds_note_waiter(struct datapath_state *);
void rounds_note_purge(struct datapath_state *);

#endif /* bridge/revalidate/rounds.h */
