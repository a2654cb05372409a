/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_DATAPATH_H
#define BRIDGE_DATAPATH_H 1

/* Creates and destroys what tuplecls keeps for a datapath, and records each
 * change to the flows of its bridges in the datapath's log (changes/log.h).
 *
 * Documentation/ref/glossary.rst defines the terms that this folder uses. */

#include "versions.h"

struct datapath_state;
struct dpif;
struct dpif_backer;
struct ofproto;
struct rule;

/* For the main thread. */
struct datapath_state *datapath_state_create(struct dpif_backer *,
                                             struct dpif *);
void datapath_state_run(struct datapath_state *);
void datapath_state_destroy(struct datapath_state *);

/* For any thread that holds 'ofproto_mutex'. */
void datapath_expect_flow(struct ofproto *, const struct rule *,
                          ovs_version_t);
void datapath_expect_group(struct ofproto *);
void datapath_begin_version(struct datapath_state *);
bool datapath_end_version(struct datapath_state *);

#endif /* bridge/datapath.h */
