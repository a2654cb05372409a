/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_TABLE_TRAFFIC_H
#define BRIDGE_TABLE_TRAFFIC_H 1

/* Notices when an OpenFlow table's traffic needs more than stock's code.
 *
 * A table is "diverse" once the upcalls that pass it have differed in many
 * ways in the bits that it examines, so that it multiplies the megaflows.  It
 * is "unsteady" once revalidation has kept deleting megaflows that passed it.
 *
 * Thread-safe.  A race may lose a sample. */

#include "tuplecls/support/flag.h"
#include "versions.h"

struct classifier;
struct flow;

/* All-zero at first. */
struct table_traffic {
    atomic_bool is_diverse, is_unsteady;

    atomic_ullong seen[2];      /* A bit for the hash of each sample. */
    atomic_llong seen_since;
    atomic_uint n_samples;
    atomic_llong sampled_since;

    atomic_uint blame;
    atomic_llong blamed_at;
    atomic_ullong blamed_round;
};

bool table_traffic_sample(struct table_traffic *, const struct classifier *,
                          ovs_version_t, struct flow *);
bool table_traffic_blame(struct table_traffic *, uint64_t round,
                         bool will_recur);
void table_traffic_reset(struct table_traffic *);

#endif /* bridge/table-traffic.h */
