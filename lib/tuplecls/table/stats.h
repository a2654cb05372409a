/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_STATS_H
#define TUPLECLS_TABLE_STATS_H 1

/* What the "show" commands tell about one classifier. */

#include <stdbool.h>
#include <stddef.h>

struct cmap;
struct ds;
struct tcls_engine;

struct tcls_table_stats {
    const struct tcls_engine *engine;   /* The one that answers lookups. */
    char reason[96];            /* Why "auto" took it, otherwise empty. */
    bool building;              /* Is a change of engine under way? */
    size_t n_rules;
    size_t n_masks;
    size_t n_tables;            /* See struct tcls_index_stats. */
    size_t n_remainder;
    size_t bytes;               /* With the table's own rules and masks. */
    double probes;              /* Mean per lookup, or 0 if not known. */
};

void tcls_table_stats_init(struct tcls_table_stats *,
                           const struct tcls_engine *choice,
                           const char *auto_reason);
void tcls_table_stats_format(const struct tcls_table_stats *,
                             const char *indent, struct ds *);
struct json *tcls_table_stats_to_json(const struct tcls_table_stats *);

size_t tcls_cmap_bytes(const struct cmap *);

#endif /* tuplecls/table/stats.h */
