/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_LIVE_TRACE_H
#define BRIDGE_LIVE_TRACE_H 1

/* Lets "ofproto/trace" take a live megaflow as a dump shows it.
 *
 * The dump leaves out the bits that the live tables search, although those
 * decide which flows a packet hits.  The trace therefore follows the
 * megaflow's "example", the packet that it was made for.  Revalidation deletes
 * a megaflow whose example has left its path.
 *
 * For the main thread. */

#include "openvswitch/types.h"

struct dpif_backer;
struct ds;
struct flow;
struct live_megaflow;
struct live_node;
struct ofpbuf;
struct ofproto_dpif;
struct udpif;
struct xlate_in;
struct xlate_out;

void live_trace_complete_key(struct ofpbuf *);
struct ofproto_dpif *live_trace_find_bridge(const struct dpif_backer *,
                                            struct flow *, char **errorp);
int live_trace_translate(struct xlate_in *, struct xlate_out *,
                         struct ds *output);

/* Defined beside the ukeys. */
typedef void live_visit_func(const struct live_megaflow *,
                             const ovs_u128 *ufid, void *aux);
void udpif_visit_path(struct udpif *, const struct live_node *path,
                      live_visit_func *, void *aux);

#endif /* bridge/live/trace.h */
