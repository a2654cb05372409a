/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_OFPROTO_QUESTION_H
#define LIVE_OFPROTO_QUESTION_H 1

/* Describes a translation's lookup so that the datapath can repeat it for any
 * packet of the megaflow.
 *
 * The datapath searches with the packet as it arrived.  Each bit that the
 * table matches on is either "kept" from there, or "fixed": the same for the
 * whole megaflow.  A bit is fixed if an action has changed it, which has put
 * it in the mask; if it is the pipeline's own, like a register; or if it is of
 * a field that translation changes without saying so, and then this puts it in
 * the mask. */

#include "live/path.h"

struct ofpbuf;

/* A translation's state at a lookup. */
struct live_context {
    const struct ofpbuf *odp_actions;   /* So far. */
    bool conntracked;
    bool swap_tuples;
    bool pending_headers;               /* An encap or decap. */
};

struct live_lookup {
    struct live_context context;
    const struct flow *arrived;         /* The packet. */
    const struct flow *flow;            /* What the table is to see. */
    bool hides_ports;                   /* Because it is a fragment. */
};

bool live_question_can_describe(const struct live_lookup *,
                                const struct flow_wildcards *);
bool live_question_describe(const struct live_lookup *, struct live_table *,
                            struct flow_wildcards *, struct live_search *);

#endif /* live/ofproto/question.h */
