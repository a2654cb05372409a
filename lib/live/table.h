/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_TABLE_H
#define LIVE_TABLE_H 1

/* An OpenFlow table as the datapath sees it.  Thread-safe, and protected by
 * RCU. */

#include "ovs-rcu.h"
#include "versions.h"

struct classifier;

enum live_mode {
    LIVE_AUTO,                  /* Where policy.h finds that it pays. */
    LIVE_ALWAYS,
    LIVE_NEVER,
};

/* The packet count is split into this many cache lines, so that threads seldom
 * write to the same one. */
#define LIVE_N_STRIPES 8

struct live_table {
    struct ovs_refcount ref_cnt;
    uint8_t id;
    ATOMIC(enum live_mode) mode;
    atomic_bool is_distrusted;              /* Has the self-check failed? */

    OVSRCU_TYPE(struct classifier *) cls;   /* NULL once its bridge is gone. */

    /* The bridge's current version.  Valid only while 'cls' is nonnull. */
    ATOMIC(ovs_version_t) *version;

    struct {
        OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_ullong n_packets;
    } stripes[LIVE_N_STRIPES];
};

struct live_table *live_table_create(uint8_t id, struct classifier *,
                                     ATOMIC(ovs_version_t) *version);
void live_table_unref(struct live_table *);
uint64_t live_table_count_packets(struct live_table *);

/* 'table' may be null, for one that has never been live. */
static inline enum live_mode
live_table_mode(struct live_table *table)
{
    enum live_mode mode = LIVE_NEVER;

    if (table) {
        atomic_read_relaxed(&table->mode, &mode);
    }
    return mode;
}

#endif /* live/table.h */
