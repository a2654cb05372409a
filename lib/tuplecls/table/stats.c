/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/stats.h"

#include "cmap.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "tuplecls/registry.h"

/* Initializes 'stats' for a classifier that has no index: it is empty, or its
 * 'choice' is "tss", or it is "auto" and 'auto_reason' tells why. */
void
tcls_table_stats_init(struct tcls_table_stats *stats,
                      const struct tcls_engine *choice,
                      const char *auto_reason)
{
    memset(stats, 0, sizeof *stats);
    stats->engine = choice;
    if (choice == &tcls_auto) {
        stats->engine = &tcls_tss;
        ovs_strlcpy(stats->reason, auto_reason, sizeof stats->reason);
    }
}

/* Appends 'stats' to 's' as lines that start with 'indent'. */
void
tcls_table_stats_format(const struct tcls_table_stats *stats,
                        const char *indent, struct ds *s)
{
    ds_put_format(s, "%sengine: %s", indent, stats->engine->name);
    if (stats->reason[0]) {
        ds_put_format(s, " (auto: %s)", stats->reason);
    }
    if (stats->building) {
        ds_put_cstr(s, " (building its successor)");
    }
    ds_put_format(s, "\n%srules: %"PRIuSIZE"\n", indent, stats->n_rules);
    ds_put_format(s, "%smasks: %"PRIuSIZE"\n", indent, stats->n_masks);
    ds_put_format(s, "%stables: %"PRIuSIZE"\n", indent, stats->n_tables);
    if (stats->n_remainder) {
        ds_put_format(s, "%sremainder rules: %"PRIuSIZE"\n",
                      indent, stats->n_remainder);
    }
    ds_put_format(s, "%sprobes per lookup: %.2f\n", indent, stats->probes);
    ds_put_format(s, "%sbytes: %"PRIuSIZE"\n", indent, stats->bytes);
}

static void
put_count(struct json *object, const char *name, size_t n)
{
    json_object_put(object, name, json_integer_create((long long int) n));
}

/* Returns a new JSON object with 'stats'. */
struct json *
tcls_table_stats_to_json(const struct tcls_table_stats *stats)
{
    struct json *object = json_object_create();

    json_object_put_string(object, "engine", stats->engine->name);
    json_object_put(object, "reason", (stats->reason[0]
                                       ? json_string_create(stats->reason)
                                       : json_null_create()));
    json_object_put(object, "building", json_boolean_create(stats->building));
    put_count(object, "rules", stats->n_rules);
    put_count(object, "masks", stats->n_masks);
    put_count(object, "tables", stats->n_tables);
    put_count(object, "remainder", stats->n_remainder);
    json_object_put(object, "probes", json_real_create(stats->probes));
    put_count(object, "bytes", stats->bytes);
    return object;
}

/* Estimates the memory of 'cmap', which does not tell: a power of two of cache
 * lines, each with room for five nodes, and at most 85% full. */
size_t
tcls_cmap_bytes(const struct cmap *cmap)
{
    size_t n_lines = cmap_count(cmap) * 100 / 85 / 5 + 1;

    return CACHE_LINE_SIZE * (1 + ((size_t) 1 << log_2_ceil(n_lines)));
}
