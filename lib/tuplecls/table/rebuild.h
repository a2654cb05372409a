/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_REBUILD_H
#define TUPLECLS_TABLE_REBUILD_H 1

/* When and how a table replaces its index. */

#include "tuplecls/table/state.h"

void tcls_table_maintain(struct tcls_table *table)
    OVS_RELEASES(table->mutex);
void tcls_table_drop_index(struct tcls_table *table)
    OVS_REQUIRES(table->mutex);
void tcls_table_end_urgency(struct tcls_table *table)
    OVS_REQUIRES(table->mutex);
void tcls_table_rebuild_and_wait(struct tcls_table *);

#endif /* tuplecls/table/rebuild.h */
