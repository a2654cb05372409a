/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_PLAN_H
#define LOOKAHEAD_PLAN_H 1

/* How far a megaflow's actions can be run ahead of their turn.  This is worked
 * out once, when the actions are created.
 *
 * Actions lead on to another pass if they are some "edits", which change
 * nothing but the packet, followed by one of the endings below. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/types.h"
#include "util.h"

struct nlattr;

enum OVS_PACKED_ENUM lookahead_ending {
    LOOKAHEAD_NOWHERE,          /* Any other actions. */
    LOOKAHEAD_RECIRC,           /* recirc(). */
    LOOKAHEAD_CT,               /* ct(),recirc(). */
    LOOKAHEAD_TUNNEL_POP,       /* tnl_pop(). */
};

struct lookahead_ct_action {
    uint16_t zone;
    bool commit;
    bool nat;
};

struct lookahead_plan {
    enum lookahead_ending ending;
    bool in_place;              /* Do all headers keep their offsets? */
    uint16_t edits_len;         /* In bytes. */
    struct lookahead_ct_action ct;
    union {
        uint32_t recirc_id;
        odp_port_t tunnel_port;
    };
};

void lookahead_plan_init(struct lookahead_plan *,
                         const struct nlattr *actions, size_t size);

#endif /* lookahead/plan.h */
