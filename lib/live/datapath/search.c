/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/search.h"

#include "bitmap.h"
#include "classifier.h"
#include "openflow/classifier-batch.h"

/* Room for a packet's key with the connection's tuple in place of its own. */
struct swapped {
    struct miniflow mf;
    uint64_t values[FLOW_U64S];
};

static const struct miniflow *
swap_tuples(const struct miniflow *mini, struct swapped *swapped)
{
    struct flow flow;

    miniflow_expand(mini, &flow);
    live_swap_tuples(&flow, flow.dl_type == htons(ETH_TYPE_IP));
    miniflow_map_init(&swapped->mf, &flow);
    miniflow_init(&swapped->mf, &flow);
    return &swapped->mf;
}

/* Takes the entries that 'sheet' has for the 'n' 'heads'.  Returns those that
 * are missing or stale. */
static uint32_t
find_entries(struct live_sheet *sheet, void *const heads[], size_t n,
             uint32_t stamp, struct live_finds *finds)
{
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
            uint32_t stamp, struct live_finds *finds)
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
        struct live_entry *entry = (key ? live_tally_get(tally, key, rules[i])
                                    : NULL);

        if (entry) {
            entry->generation = stamp;
        }
        finds->entries[i] = entry;
        finds->gone |= (uint32_t) (key && !entry) << i;
    }
}

static bool
run(const struct live_search *search, const struct miniflow *const flows[],
    size_t n, struct live_tally *tally, struct live_finds *finds)
{
    const struct classifier *cls = ovsrcu_get(struct classifier *,
                                              &search->table->cls);
    const struct tcls_table *table = (cls ? classifier_index_get_table(cls)
                                      : NULL);
    const struct cls_rule *rules[TCLS_MAX_BATCH];
    uint32_t stamp, unsettled, by_head;
    void *heads[TCLS_MAX_BATCH];
    ovs_version_t version;

    if (!table) {
        return false;
    }
    atomic_read_explicit(search->table->version, &version,
                         memory_order_acquire);
    stamp = live_stamp(classifier_index_last_change(&cls->index, version));
    finds->gone = 0;
    if (tcls_table_get_used(table, NULL) != search->used_serial
        || !classifier_find_heads(cls, flows, n, &search->rewrite, heads)) {
        return false;
    }

    unsettled = find_entries(tally->sheet, heads, n, stamp, finds);
    if (unsettled) {
        by_head = classifier_resolve_heads(cls, version, flows,
                                           &search->rewrite, heads, unsettled,
                                           rules);
        get_entries(tally, rules, unsettled, heads, by_head, stamp, finds);
    }
    return true;
}

static bool
run_swapped(const struct live_search *search,
            const struct miniflow *const flows[], size_t n,
            struct live_tally *tally, struct live_finds *finds)
{
    const struct miniflow *keys[TCLS_MAX_BATCH];
    struct swapped swapped[TCLS_MAX_BATCH];

    for (size_t i = 0; i < n; i++) {
        keys[i] = swap_tuples(flows[i], &swapped[i]);
    }
    return run(search, keys, n, tally, finds);
}

/* Fills in 'finds' for the 'n' 'flows'.  Returns false if 'search' is out of
 * date, or its table has no index just now.  The caller must hold the mutex of
 * 'tally'. */
bool
live_search_run(const struct live_search *search,
                const struct miniflow *const flows[], size_t n,
                struct live_tally *tally, struct live_finds *finds)
{
    return (search->swap_tuples ? run_swapped : run)(search, flows, n, tally,
                                                     finds);
}
