/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_FLOWS_H
#define BRIDGE_STATE_FLOWS_H 1

/* OpenFlow flows as the datapath's tallies see them. */

void live_flows_init(void);

#endif /* bridge/state/flows.h */
