/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/search.h"

#include "bitmap.h"
#include "classifier.h"
#include "openflow/classifier-batch.h"

/* Without an index, or with the connection's tuple in place of the
 * packet's. */
static void
look_up_singly(const struct live_search *search, const struct classifier *cls,
               ovs_version_t version, const struct miniflow *const flows[],
               size_t n, const struct cls_rule *rules[])
{
    for (size_t i = 0; i < n; i++) {
        struct flow flow;

        miniflow_expand(flows[i], &flow);
        if (search->swap_tuples) {
            live_swap_tuples(&flow, flow.dl_type == htons(ETH_TYPE_IP));
        }
        rules[i] = classifier_lookup_rewritten(cls, version, &flow,
                                               &search->rewrite);
    }
}

/* Takes the entries that 'sheet' has for the 'n' 'heads'.  Returns those that
 * are missing or stale. */
static uint32_t
find_entries(struct live_sheet *sheet, void *const heads[], size_t n,
             struct live_finds *finds)
{
    uint32_t stamp = live_stamp(finds->generation);
    uint32_t stale = 0;

    for (size_t i = 0; i < n; i++) {
        OVS_PREFETCH_WRITE(&sheet->entries[live_sheet_slot(sheet, heads[i])]);
    }
    for (size_t i = 0; i < n; i++) {
        struct live_entry *entry = (heads[i] ? live_sheet_find(sheet, heads[i])
                                    : NULL);

        finds->entries[i] = entry;
        stale |= (uint32_t) (entry && live_entry_is_stale(entry, stamp)) << i;
    }
    return stale;
}

/* Gets entries for the 'rules' in 'map', by their 'heads' for those that are
 * also in 'by_head'. */
static void
get_entries(struct live_tally *tally, const struct cls_rule *const rules[],
            uint32_t map, void *const heads[], uint32_t by_head,
            long long int now, struct live_finds *finds)
{
    uint32_t new = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, by_head) {
        const struct live_entry *entry = finds->entries[i];

        new |= (uint32_t) !entry->key << i;
        OVS_PREFETCH(&tally->sheet->rules[entry - tally->sheet->entries]);
    }
    live_flow_class->prefetch(rules, new);

    ULLONG_FOR_EACH_1 (i, map) {
        const void *key = by_head >> i & 1 ? heads[i] : rules[i];
        struct live_entry *entry = (key ? live_tally_get(tally, key, rules[i],
                                                         now) : NULL);

        if (entry) {
            entry->generation = live_stamp(finds->generation);
        }
        finds->entries[i] = entry;
        finds->gone |= (uint32_t) (key && !entry) << i;
    }
}

/* Fills in 'finds' for the 'n' 'flows'.  Returns false if 'search' is out of
 * date.  The caller must hold the mutex of 'tally'. */
bool
live_search_run(const struct live_search *search,
                const struct miniflow *const flows[], size_t n,
                struct live_tally *tally, long long int now,
                struct live_finds *finds)
{
    const struct classifier *cls = ovsrcu_get(struct classifier *,
                                              &search->table->cls);
    const struct cls_rule *rules[TCLS_MAX_BATCH];
    uint32_t unsettled, by_head = 0;
    const struct tcls_table *table;
    void *heads[TCLS_MAX_BATCH];
    ovs_version_t version;

    if (!cls) {
        return false;
    }
    atomic_read_explicit(search->table->version, &version,
                         memory_order_acquire);
    finds->generation = live_table_generation(search->table, version);
    finds->gone = 0;
    table = classifier_index_get_table(cls);
    if (!table || tcls_table_get_used(table, NULL) != search->used_serial) {
        return false;
    }

    if (OVS_LIKELY(!search->swap_tuples
                   && classifier_find_heads(cls, flows, n, &search->rewrite,
                                            heads))) {
        unsettled = find_entries(tally->sheet, heads, n, finds);
        if (OVS_LIKELY(!unsettled)) {
            return true;
        }
        by_head = classifier_resolve_heads(cls, version, flows,
                                           &search->rewrite, heads, unsettled,
                                           rules);
    } else {
        look_up_singly(search, cls, version, flows, n, rules);
        unsettled = tcls_batch_map(n);
    }
    get_entries(tally, rules, unsettled, heads, by_head, now, finds);
    return true;
}
