/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_BRIDGE_STATE_H
#define BRIDGE_BRIDGE_STATE_H 1

/* What tuplecls keeps for a bridge, in its struct ofproto.  Any thread may use
 * the atomic and RCU members.  The others are the main thread's. */

#include "bridge/table-traffic.h"
#include "live/path.h"
#include "tuplecls/registry.h"

struct table_state {
    struct table_traffic traffic;
    OVSRCU_TYPE(struct live_table *) live;      /* NULL if it never was. */

    bool is_promoted;
    const char *live_reason;    /* Why it is live or not.  NULL if empty. */
};

struct bridge_state {
    atomic_bool watches_traffic;        /* Is "auto" free to choose? */
    atomic_bool bars_live_tables;       /* For its packets, in any bridge. */

    struct tcls_setting engine_setting;
    struct tcls_choice live_setting;
    const struct tcls_engine *engine;   /* In force.  NULL at first. */
    const char *engine_reason;          /* Why "auto" means "tss", or NULL. */
    bool remask_when_built;

    struct table_state tables[UINT8_MAX + 1];
};

static inline struct live_table *
table_state_live(const struct table_state *state)
{
    return ovsrcu_get(struct live_table *, &state->live);
}

#endif /* bridge/bridge-state.h */
