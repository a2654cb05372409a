/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/table.h"

struct live_table *
live_table_create(uint8_t id, struct classifier *cls,
                  ATOMIC(ovs_version_t) *version)
{
    struct live_table *table = xzalloc_cacheline(sizeof *table);

    ovs_refcount_init(&table->ref_cnt);
    table->id = id;
    atomic_init(&table->mode, LIVE_NEVER);
    ovsrcu_init(&table->cls, cls);
    table->version = version;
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
