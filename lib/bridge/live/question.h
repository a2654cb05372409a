/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_LIVE_QUESTION_H
#define BRIDGE_LIVE_QUESTION_H 1

/* Describes a translation's lookup so that the datapath can repeat it for any
 * packet of the megaflow.
 *
 * The datapath searches with the packet as it arrived.  Each bit that the
 * table matches on is either "kept" from there, or "fixed": the same for the
 * whole megaflow.  Nothing here knows what the actions do to a packet.  It
 * translates a second packet, the "probe", that has the opposite of each
 * searchable bit that the mask lacks, and sees what reaches the table. */

#include "bridge/xlate/steps.h"

void question_make_probe(const struct flow *, const struct flow_wildcards *,
                         struct flow *probe);
bool question_describe(const struct path_translation *,
                       const struct path_translation *probed,
                       const struct flow *, const struct flow *probe,
                       struct live_search *);

#endif /* bridge/live/question.h */
