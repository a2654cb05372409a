/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/action.h"

#include "live/path.h"
#include "openvswitch/dynamic-string.h"

void
live_action_put(struct ofpbuf *actions, uint32_t question_id)
{
    nl_msg_put_u32(actions, LIVE_ACTION_ATTR, question_id);
}

/* Appends action 'a' to 's' and returns true, if it asks a question. */
bool
live_action_format(const struct nlattr *a, struct ds *s)
{
    const struct live_node *question;
    uint32_t id;

    if (!live_action_get(a, a->nla_len, &id)) {
        return false;
    }

    question = live_node_find(id);
    if (id == LIVE_ORDINARY) {
        ds_put_cstr(s, "live(upcall)");
    } else if (question && question->key.kind == LIVE_SEARCH) {
        const struct live_search *search = live_node_search(question);

        ds_put_format(s, "live(table=%"PRIu8"%s)", search->table->id,
                      search->swap_tuples ? ",ct" : "");
    } else {
        ds_put_cstr(s, question ? "live(cookie)" : "live(expired)");
    }
    return true;
}
