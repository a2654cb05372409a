/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_TABLE_TRAFFIC_H
#define BRIDGE_STATE_TABLE_TRAFFIC_H 1

/* Notices when a small OpenFlow table, which would otherwise stay on stock's
 * code, should get an index.  There are two reasons.  The bits that the table
 * masks may cause many upcalls that could have shared a megaflow (see
 * live/policy.h).  Or the table may be "unsteady", which means that
 * revalidation keeps deleting its megaflows because their masks change.
 *
 * Thread-safe.  A race may lose a count. */

#include "tuplecls/support/flag.h"

/* All-zero at first. */
struct table_traffic {
    atomic_uint n_needless_upcalls;

    atomic_bool is_unsteady;
    atomic_uint blame;
    atomic_llong blamed_at;
    atomic_ullong blamed_round;
};

bool table_traffic_blame(struct table_traffic *, uint64_t round,
                         bool will_recur);
bool table_traffic_wants_index(struct table_traffic *);
void table_traffic_reset(struct table_traffic *);

#endif /* bridge/state/table-traffic.h */
