/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_PURCHASE_H
#define LIVE_DATAPATH_PURCHASE_H 1

/* Makes live megaflows, and asks for indexes for small tables, once upcalls
 * have shown that they would pay.  policy.h has the rule, and calls this
 * "buying". */

#include "live/upcall.h"

struct dp_netdev_pmd_thread;
struct netdev_flow_key;

void live_note_upcall(struct dp_netdev_pmd_thread *,
                      const struct netdev_flow_key *,
                      const struct live_upcall *, uint64_t cycles);

#endif /* live/datapath/purchase.h */
