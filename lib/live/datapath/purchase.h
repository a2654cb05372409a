/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_PURCHASE_H
#define LIVE_DATAPATH_PURCHASE_H 1

/* Buys live megaflows, and indexes for small tables, as upcalls show the need.
 * policy.h has the rule. */

#include "live/upcall.h"

struct dp_netdev_pmd_thread;
struct netdev_flow_key;

void live_note_upcall(struct dp_netdev_pmd_thread *,
                      const struct netdev_flow_key *,
                      const struct live_upcall *, uint64_t cycles);

#endif /* live/datapath/purchase.h */
