/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lookahead/plan.h"

#include "netlink.h"
#include "odp-netlink.h"

/* Each function here names what it understands, so that an action or an
 * attribute that is new in a release waits for its turn. */

static bool
sets_in_place(const struct nlattr *key)
{
    switch (nl_attr_type(key)) {
    case OVS_KEY_ATTR_PRIORITY:
    case OVS_KEY_ATTR_SKB_MARK:
    case OVS_KEY_ATTR_ETHERNET:
    case OVS_KEY_ATTR_IPV4:
    case OVS_KEY_ATTR_IPV6:
    case OVS_KEY_ATTR_TCP:
    case OVS_KEY_ATTR_UDP:
        return true;
    default:
        return false;
    }
}

static bool
add_edit(struct lookahead_plan *plan, const struct nlattr *action)
{
    switch (nl_attr_type(action)) {
    case OVS_ACTION_ATTR_HASH:
    case OVS_ACTION_ATTR_CT_CLEAR:
        return true;
    case OVS_ACTION_ATTR_SET:
    case OVS_ACTION_ATTR_SET_MASKED:
        return sets_in_place(nl_attr_get(action));
    case OVS_ACTION_ATTR_PUSH_VLAN:
    case OVS_ACTION_ATTR_POP_VLAN:
        plan->in_place = false;
        return true;
    default:
        return false;
    }
}

/* Returns false if 'action' can do more to a connection that exists than to
 * follow its state. */
static bool
parse_ct(struct lookahead_ct_action *ct, const struct nlattr *action)
{
    const struct nlattr *a;
    bool nat_range = false;
    size_t left;

    NL_NESTED_FOR_EACH (a, left, action) {
        switch (nl_attr_type(a)) {
        case OVS_CT_ATTR_ZONE:
            ct->zone = nl_attr_get_u16(a);
            break;
        case OVS_CT_ATTR_COMMIT:
            ct->commit = true;
            break;
        case OVS_CT_ATTR_NAT:
            ct->nat = true;
            nat_range = nl_attr_get_size(a) > 0;
            break;
        case OVS_CT_ATTR_EVENTMASK:
        case OVS_CT_ATTR_TIMEOUT:
            break;
        default:
            return false;
        }
    }

    /* The datapath warns of a range without a commit. */
    return ct->commit || !nat_range;
}

void
lookahead_plan_init(struct lookahead_plan *plan, const struct nlattr *actions,
                    size_t size)
{
    bool has_ct = false, adds_tag = false;
    const struct nlattr *a;
    size_t left;

    *plan = (struct lookahead_plan) { .in_place = true };
    if (size > UINT16_MAX) {
        return;
    }

    NL_ATTR_FOR_EACH (a, left, actions, size) {
        bool is_last = left <= NLA_ALIGN(a->nla_len);
        int type = nl_attr_type(a);

        if (is_last && type == OVS_ACTION_ATTR_RECIRC) {
            plan->ending = has_ct ? LOOKAHEAD_CT : LOOKAHEAD_RECIRC;
            plan->recirc_id = nl_attr_get_u32(a);
        } else if (has_ct) {
            return;
        } else if (is_last && type == OVS_ACTION_ATTR_TUNNEL_POP) {
            plan->ending = LOOKAHEAD_TUNNEL_POP;
            plan->tunnel_port = nl_attr_get_odp_port(a);
            plan->in_place = false;
        } else if (type == OVS_ACTION_ATTR_CT) {
            /* Parsing for the next pass may stop at a second tag, and lose the
             * offsets that the connection's update needs afterwards. */
            if (adds_tag || !parse_ct(&plan->ct, a)) {
                return;
            }
            has_ct = true;
        } else if (add_edit(plan, a)) {
            adds_tag |= type == OVS_ACTION_ATTR_PUSH_VLAN;
            plan->edits_len += NLA_ALIGN(a->nla_len);
        } else {
            return;
        }
    }
}
