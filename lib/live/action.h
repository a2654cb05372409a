/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_ACTION_H
#define LIVE_ACTION_H 1

/* The one action of a megaflow that asks a question (see path.h).
 *
 * Only the userspace datapath's live lookups read it.  It never reaches
 * odp_execute_actions() or a kernel. */

#include "netlink.h"

struct ds;
struct ofpbuf;

/* Well clear of "enum ovs_action_attr". */
#define LIVE_ACTION_ATTR 0x3f00

/* In place of a question: the packet needs an ordinary megaflow. */
#define LIVE_ORDINARY 0

void live_action_put(struct ofpbuf *, uint32_t question_id);
bool live_action_format(const struct nlattr *, struct ds *);

/* Returns true, and stores the question's ID, if the 'size' bytes of 'actions'
 * ask one. */
static inline bool
live_action_get(const struct nlattr *actions, size_t size,
                uint32_t *question_id)
{
    if (size != NL_A_U32_SIZE || actions->nla_type != LIVE_ACTION_ATTR) {
        return false;
    }
    memcpy(question_id, actions + 1, sizeof *question_id);
    return true;
}

#endif /* live/action.h */
