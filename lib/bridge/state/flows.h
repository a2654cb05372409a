/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_FLOWS_H
#define BRIDGE_STATE_FLOWS_H 1

/* Implements struct live_flow_class (live/tally.h), through which the datapath
 * holds on to OpenFlow flows and counts packets on them. */

void live_flows_init(void);

#endif /* bridge/state/flows.h */
