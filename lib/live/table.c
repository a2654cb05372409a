/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/table.h"

/* The caller must exclude changes to 'cls'. */
struct live_table *
live_table_create(uint8_t id, struct classifier *cls,
                  ATOMIC(ovs_version_t) *version)
{
    struct live_table *table = xzalloc_cacheline(sizeof *table);
    ovs_version_t now;

    atomic_read(version, &now);
    ovs_refcount_init(&table->ref_cnt);
    table->id = id;
    atomic_init(&table->mode, LIVE_NEVER);
    ovsrcu_init(&table->cls, cls);
    table->version = version;
    atomic_init(&table->changed_in, now);
    return table;
}

void
live_table_unref(struct live_table *table)
{
    if (table && ovs_refcount_unref(&table->ref_cnt) == 1) {
        ovsrcu_postpone(free_cacheline, table);
    }
}

uint64_t
live_table_count_packets(struct live_table *table)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < LIVE_N_STRIPES; i++) {
        unsigned long long int n;

        atomic_read_relaxed(&table->stripes[i].n_packets, &n);
        sum += n;
    }
    return sum;
}

/* Returns a number that is the same for two versions, both current when they
 * were read, only if 'table' has the same flows in both. */
ovs_version_t
live_table_generation(struct live_table *table, ovs_version_t version)
{
    ovs_version_t changed_in;

    atomic_read_explicit(&table->changed_in, &changed_in,
                         memory_order_acquire);
    return MIN(changed_in, version);
}
