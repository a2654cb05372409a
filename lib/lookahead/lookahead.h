/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_H
#define LOOKAHEAD_H 1

/* Keeps a batch whole through recirculation, tunnels and conntrack.
 *
 * The datapath sorts a batch by megaflow into "flow batches".  It executes one
 * after the other, each with all of its further passes.  With many megaflows
 * those passes have one packet each, which waits alone for each cache miss.
 *
 * The order matters, though: a packet may use up a meter or a zone's limit, or
 * commit the connection that the next one belongs to.  So only what has no
 * effect outside the packet runs ahead, a pass at a time for all flow batches
 * together.  Then they take their turns in the datapath's order, and whatever
 * has an effect happens as it always did.
 *
 *                 ahead, for the whole batch             in turn
 *     pass 1      A: ct,recirc     B: tnl_pop            1. A's ct
 *                 |                |         \           2. C's output
 *     pass 2      C: output        D: ct,    E: drop     3. D's ct
 *                                  |  recirc             4. F's commit, output
 *     pass 3                       F: ct(commit),output  5. E's drop
 *
 * Documentation/topics/batches.rst has more. */

#include "lookahead/datapath.h"

struct lookahead;

bool lookahead_has_work(const struct packet_batch_per_flow batches[],
                        size_t n);
void lookahead_execute(const struct lookahead_datapath *,
                       struct packet_batch_per_flow batches[], size_t n);
void lookahead_destroy(struct lookahead *);

#endif /* lookahead/lookahead.h */
