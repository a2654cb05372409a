/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_BRIDGE_STATE_H
#define BRIDGE_STATE_BRIDGE_STATE_H 1

/* What tuplecls keeps for a bridge, in its struct ofproto.  Any thread may use
 * the atomic and RCU members.  The others are the main thread's. */

#include "bridge/state/table-traffic.h"
#include "changes/log.h"
#include "live/table.h"
#include "tuplecls/registry.h"

struct table_state {
    struct table_traffic traffic;
    OVSRCU_TYPE(struct live_table *) live;      /* NULL if it never was. */
    atomic_bool has_had_conj_id;                /* In a flow's match. */

    bool is_promoted;

    /* Tells which fields its index had when the table was last seen live. */
    uint64_t used_serial;

    const char *live_reason;    /* Why it is live or not.  NULL if empty. */
};

struct bridge_state {
    uint8_t number;                     /* Constant, and mostly unique. */
    atomic_bool is_stock;               /* Must it translate as stock does? */
    atomic_bool has_index;              /* In any of its tables. */
    atomic_bool has_live_miss;          /* Has a path asked the controllers? */
    atomic_bool watches_traffic;        /* Is "auto" free to choose? */
    atomic_bool bars_live_tables;       /* For its packets, in any bridge. */
    OVSRCU_TYPE(struct classifier_memo *) memo;     /* NULL if 'is_stock'. */

    struct tcls_setting engine_setting;
    struct tcls_choice live_setting;
    const struct tcls_engine *engine;   /* In force.  NULL at first. */
    const char *engine_reason;          /* Why "auto" means "tss", or NULL. */
    bool remask_when_built;
    bool is_tss_by_name;
    bool has_logged_netflow;
    bool has_in_band, reports_miss;     /* When the main loop last looked. */

    struct table_state tables[UINT8_MAX + 1];
};

static inline change_table
bridge_change_table(const struct bridge_state *bridge, uint8_t table_id)
{
    return bridge->number << 8 | table_id;
}

static inline struct live_table *
table_state_live(const struct table_state *state)
{
    return ovsrcu_get(struct live_table *, &state->live);
}

#endif /* bridge/state/bridge-state.h */
