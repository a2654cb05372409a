/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/tally.h"

#include "timeval.h"
#include "tuplecls/support/pages.h"

#define MIN_ENTRIES 256

/* The largest sheet that a PMD thread makes, which it can clear in about a
 * millisecond.  Only live_tallies_collect() makes larger ones. */
#define MAX_INLINE_ENTRIES (1 << 17)
#define GROWTH 8

/* As far as live_sheet_slot() reaches. */
#define MAX_ENTRIES (1 << 24)

/* The key of an entry that has been replaced.  It stays until its counts have
 * been collected. */
static const char retired;

const struct live_flow_class *live_flow_class;

static struct live_sheet *
sheet_create(size_t n_entries, struct live_sheet *older)
{
    size_t size = (sizeof(struct live_sheet)
                   + n_entries * sizeof(struct live_entry));
    struct live_sheet *sheet
        = tcls_alloc_pages(size + n_entries * sizeof *sheet->rules);

    memset(sheet, 0, size);
    sheet->rules = (void *) &sheet->entries[n_entries];
    sheet->older = older;
    sheet->mask = n_entries - 1;
    return sheet;
}

static bool
sheet_is_full(const struct live_sheet *sheet)
{
    return sheet->n > sheet->mask / 2;
}

/* Credits and frees 'sheet' and the older ones.  Returns a new sheet, with no
 * counts, for the flows in them that 'keep_hit' or 'keep_idle' asks for and
 * that have not been removed. */
static struct live_sheet *
sheet_settle(struct live_sheet *sheet, bool keep_hit, bool keep_idle)
{
    long long int now = time_msec();
    struct live_sheet *new, *older;
    size_t n = 0;

    for (older = sheet; older; older = older->older) {
        n += older->n;
    }
    new = sheet_create(MIN(MAX((size_t) 1 << log_2_ceil(3 * n + 1),
                               MIN_ENTRIES), MAX_ENTRIES), NULL);

    for (; sheet; sheet = older) {
        for (size_t i = 0; sheet->n && i <= sheet->mask; i++) {
            const struct live_entry *old = &sheet->entries[i];
            const struct cls_rule *rule;
            struct live_entry *entry;

            if (!old->key) {
                continue;
            }
            rule = sheet->rules[i];
            if (old->n_packets) {
                live_flow_class->credit(
                    rule, old->n_packets, old->n_bytes,
                    now - MAX((int32_t) ((uint32_t) now - old->used), 0));
            }

            entry = live_sheet_find(new, old->key);
            if ((old->n_packets ? keep_hit : keep_idle) && !entry->key
                && old->key != &retired && !sheet_is_full(new)
                && !live_flow_class->is_removed(rule)) {
                entry->key = old->key;
                entry->generation = old->generation;
                entry->outcome = old->outcome;
                new->rules[entry - new->entries] = rule;
                new->n++;
            } else {
                live_flow_class->unref(rule);
            }
        }
        older = sheet->older;
        tcls_free_pages(sheet);
    }
    return new;
}

void
live_tallies_init(struct live_tallies *tallies)
{
    ovs_mutex_init(&tallies->mutex);
    ovs_list_init(&tallies->list);
}

void
live_tallies_destroy(struct live_tallies *tallies)
{
    ovs_mutex_destroy(&tallies->mutex);
}

void
live_tally_init(struct live_tally *tally, struct live_tallies *tallies)
{
    ovs_mutex_init_adaptive(&tally->mutex);
    tally->sheet = sheet_create(MIN_ENTRIES, NULL);
    tally->spare = sheet_create(MIN_ENTRIES, NULL);

    ovs_mutex_lock(&tallies->mutex);
    ovs_list_push_back(&tallies->list, &tally->node);
    ovs_mutex_unlock(&tallies->mutex);
}

/* Credits what is left in 'tally', whose thread is done with it. */
void
live_tally_destroy(struct live_tally *tally, struct live_tallies *tallies)
{
    ovs_mutex_lock(&tallies->mutex);
    ovs_list_remove(&tally->node);
    ovs_mutex_unlock(&tallies->mutex);

    tcls_free_pages(sheet_settle(tally->sheet, false, false));
    tcls_free_pages(sheet_settle(tally->spare, false, false));
    ovs_mutex_destroy(&tally->mutex);
}

/* Returns the entry with 'key' for 'rule', which is new if need be, or NULL if
 * 'rule' is gone.  The caller must hold the mutex, and may use entries for as
 * long as it does. */
struct live_entry *
live_tally_get(struct live_tally *tally, const void *key,
               const struct cls_rule *rule)
{
    struct live_sheet *sheet = tally->sheet;
    struct live_entry *entry = live_sheet_find(sheet, key);

    if (entry->key) {
        if (sheet->rules[entry - sheet->entries] == rule
            && !live_entry_is_stale(entry, entry->generation)) {
            return entry;
        }
        entry->key = &retired;
    }

    if (!live_flow_class->try_ref(rule)) {
        return NULL;
    }
    if (sheet_is_full(sheet)) {
        size_t n_entries = MIN((sheet->mask + 1) * GROWTH, MAX_INLINE_ENTRIES);

        sheet = tally->sheet = sheet_create(n_entries, sheet);
    }
    sheet->n++;
    entry = live_sheet_find(sheet, key);
    entry->key = key;
    sheet->rules[entry - sheet->entries] = rule;
    return entry;
}

/* Returns the flow of 'entry'.  The caller must hold the mutex. */
const struct cls_rule *
live_tally_rule(const struct live_tally *tally, const struct live_entry *entry)
{
    const struct live_sheet *sheet = tally->sheet;

    while (((uintptr_t) entry - (uintptr_t) sheet->entries) / sizeof *entry
           > sheet->mask) {
        sheet = sheet->older;
    }
    return sheet->rules[entry - sheet->entries];
}

/* Credits all threads' counts to the flows, and lets go of removed flows. */
void
live_tallies_collect(struct live_tallies *tallies)
{
    struct live_tally *tally;

    ovs_mutex_lock(&tallies->mutex);
    LIST_FOR_EACH (tally, node, &tallies->list) {
        struct live_sheet *fresh = tally->spare, *counted;

        if (fresh->n) {
            fresh = sheet_settle(fresh, true, true);
        }
        ovs_mutex_lock(&tally->mutex);
        counted = tally->sheet;
        tally->sheet = fresh;
        ovs_mutex_unlock(&tally->mutex);
        tally->spare = (counted->n || counted->mask >= MIN_ENTRIES
                        ? sheet_settle(counted, true, false) : counted);
    }
    ovs_mutex_unlock(&tallies->mutex);
}
