/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/tables.h"

#include "hash.h"
#include "tuplecls/support/array.h"
#include "tuplecls/support/sort.h"
#include "tuplecls/table/auto.h"
#include "util.h"

struct mask_hits {
    struct hmap_node node;
    const struct minimask *mask;
    uint64_t n_packets;
};

/* Returns the masks in 'set'.  Adds its packets to '*n_packets', and to
 * '*n_probes' the subtables that they probe if the busiest come first. */
size_t
count_masks(const struct rule_set *set, double *n_packets, double *n_probes)
{
    struct mask_hits *all = xcalloc(set->n, sizeof *all);
    uint64_t *hits = xmalloc(set->n * sizeof *hits);
    struct hmap masks = HMAP_INITIALIZER(&masks);
    size_t n = 0;

    for (size_t i = 0; i < set->n; i++) {
        const struct minimask *mask = set->rules[i]->match.mask;
        uint32_t hash = hash_words64(
            miniflow_get_values(&mask->masks),
            miniflow_n_values(&mask->masks), mask->masks.map.bits[0]);
        struct mask_hits *found;

        HMAP_FOR_EACH_WITH_HASH (found, node, hash, &masks) {
            if (minimask_equal(found->mask, mask)) {
                break;
            }
        }
        if (!found) {
            found = &all[n++];
            found->mask = mask;
            hmap_insert(&masks, &found->node, hash);
        }
        found->n_packets += set->rules[i]->attrs.n_packets;
    }

    for (size_t i = 0; i < n; i++) {
        hits[i] = all[i].n_packets;
    }
    tcls_sort(hits, n);
    for (size_t i = 0; i < n; i++) {
        *n_packets += hits[i];
        *n_probes += (double) hits[i] * (n - i);
    }
    hmap_destroy(&masks);
    free(hits);
    free(all);
    return n;
}

/* A clause of a conjunction is no outcome. */
static size_t
count_outcomes(const struct rule_set *set, uint64_t min_packets)
{
    uint64_t *outcomes = xmalloc(set->n * sizeof *outcomes);
    size_t n = 0;

    for (size_t i = 0; i < set->n; i++) {
        const struct rule_attrs *attrs = &set->rules[i]->attrs;

        if (!attrs->n_conjs && attrs->n_packets >= min_packets) {
            outcomes[n++] = attrs->outcome;
        }
    }
    n = tcls_sort_unique(outcomes, n);
    free(outcomes);
    return n;
}

static int
compare_tables(const void *a_, const void *b_)
{
    const struct table_summary *a = a_;
    const struct table_summary *b = b_;

    return (a->is_large != b->is_large ? b->is_large - a->is_large
            : !a->n_packets != !b->n_packets ? !a->n_packets - !b->n_packets
            : a->n_flows != b->n_flows ? (a->n_flows < b->n_flows ? 1 : -1)
            : strcmp(a->bridge, b->bridge) != 0 ? strcmp(a->bridge, b->bridge)
            : strverscmp(a->name, b->name));
}

/* 'evidence' must outlive 'tables'. */
void
tables_init(struct tables *tables, const struct evidence *evidence)
{
    const struct shash_node *bridge, *table;
    size_t allocated = 0;

    *tables = (struct tables) { .all = NULL };
    SHASH_FOR_EACH (bridge, &evidence->bridges) {
        const struct rule_file *file = bridge->data;

        SHASH_FOR_EACH (table, &file->sets) {
            const struct rule_set *set = table->data;
            double n_packets = 0, n_probes = 0;
            size_t n_masks = count_masks(set, &n_packets, &n_probes);
            struct table_summary summary = {
                .bridge = bridge->name,
                .name = table->name,
                .rules = set,
                .n_flows = set->n_flows,
                .n_masks = n_masks,
                .n_outcomes = count_outcomes(set, 0),
                .n_used_outcomes = count_outcomes(set, file->n_packets > 0),
                .n_packets = MIN(n_packets, (double) INT64_MAX / 2),
                .is_large = tcls_auto_wants_index(true, set->n_flows, n_masks,
                                                  false),
            };

            TCLS_APPEND(tables->all, tables->n, allocated) = summary;
            tables->max_packets = MAX(tables->max_packets, summary.n_packets);
        }
    }
    if (tables->n) {
        qsort(tables->all, tables->n, sizeof *tables->all, compare_tables);
    }
}

void
tables_destroy(struct tables *tables)
{
    free(tables->all);
}

/* Leaves out those that are not in use.  Without counts, any may be. */
size_t
tables_count_large(const struct tables *tables)
{
    size_t n = 0;

    for (size_t i = 0; i < tables->n; i++) {
        n += (tables->all[i].is_large
              && (tables->all[i].n_packets || !tables->max_packets));
    }
    return n;
}
