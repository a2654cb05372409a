/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_DATAPATH_SHOW_H
#define BRIDGE_DATAPATH_SHOW_H 1

/* Registers "tuplecls/threads" and "tuplecls/revalidation". */
struct datapath_state;

void datapath_show_init(void);
double datapath_live_saving(struct datapath_state *);

#endif /* bridge/datapath-show.h */
