/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_TABLE_TRAFFIC_H
#define BRIDGE_STATE_TABLE_TRAFFIC_H 1

/* Notices when an OpenFlow table's traffic needs more than stock's code.
 *
 * It does once it has caused enough upcalls that would have shared a megaflow
 * but for it (see live/policy.h), or once revalidation has kept deleting
 * megaflows that passed it.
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
