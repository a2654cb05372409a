/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_TALLY_H
#define LIVE_TALLY_H 1

/* A "tally" holds one thread's counts of the packets that hit flows in live
 * tables.  No megaflow stands for those flows, so stock's way of counting does
 * not reach them.
 *
 * A tally has an entry only for each flow that was hit lately.  The entry
 * holds a reference to the flow, so that a flow-removed message waits for its
 * counts.  After each round, a revalidator swaps the thread's entries for a
 * spare set, and adds the counts in the old set to the flows' statistics. */

#include "hash.h"
#include "openvswitch/list.h"
#include "ovs-thread.h"

struct cls_rule;

/* What only ofproto knows about a flow. */
struct live_flow_class {
    /* Starts to fetch what try_ref() and get_actions() read. */
    void (*prefetch)(const struct cls_rule *const rules[], uint32_t map);

    bool (*try_ref)(const struct cls_rule *);
    void (*unref)(const struct cls_rule *);
    bool (*is_removed)(const struct cls_rule *);

    /* Returns the flow's OpenFlow actions, and stores their size. */
    const void *(*get_actions)(const struct cls_rule *, size_t *size);

    void (*credit)(const struct cls_rule *, uint64_t n_packets,
                   uint64_t n_bytes, long long int used);
};

/* Set once, before any table is live. */
extern const struct live_flow_class *live_flow_class;

/* The counts for one flow.
 *
 * The classifier keeps flows with the same match in a list.  The key is
 * normally the head of that list, which an index returns without touching the
 * flow's memory, and otherwise the flow itself.  A head may lead to another
 * flow after the table has changed, so the entry notes the table's generation
 * (see classifier_index_last_change()). */
struct live_entry {
    const void *key;                    /* NULL in a free entry. */
    uint64_t n_bytes;
    uint32_t n_packets;
    uint32_t generation;                /* From live_stamp(), or 0. */
    uint32_t used;                      /* The low bits of the time. */
    uint32_t outcome;                   /* Its ID, or 0 if not known. */
};

static inline uint32_t
live_stamp(uint64_t generation)
{
    return generation << 1 | 1;
}

/* Returns true if 'entry' must be renewed with live_tally_get(), because the
 * table has changed or its count might overflow. */
static inline bool
live_entry_is_stale(const struct live_entry *entry, uint32_t stamp)
{
    return (entry->generation ^ stamp) | entry->n_packets >> 31;
}

/* A hash table of entries.  It never grows, so that entries stay in place.
 * When it is half full, a larger sheet goes in front of it. */
struct live_sheet {
    struct live_sheet *older;
    size_t mask, n;
    const struct cls_rule **rules;      /* For each entry. */
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct live_entry entries[];
};

struct live_tally {
    struct ovs_mutex mutex;     /* The thread holds it for a batch. */
    struct live_sheet *sheet;

    /* For collecting. */
    struct ovs_list node;
    struct live_sheet *spare;
};

/* The tallies of all of a datapath's threads. */
struct live_tallies {
    struct ovs_mutex mutex;
    struct ovs_list list;
};

void live_tallies_init(struct live_tallies *);
void live_tallies_destroy(struct live_tallies *);
void live_tallies_collect(struct live_tallies *);

void live_tally_init(struct live_tally *, struct live_tallies *);
void live_tally_destroy(struct live_tally *, struct live_tallies *);
struct live_entry *live_tally_get(struct live_tally *, const void *key,
                                  const struct cls_rule *);
const struct cls_rule *live_tally_rule(const struct live_tally *,
                                       const struct live_entry *);

static inline size_t
live_sheet_slot(const struct live_sheet *sheet, const void *key)
{
    return ((uintptr_t) key * UINT64_C(0x9e3779b97f4a7c15) >> 40
            & sheet->mask);
}

/* Returns the entry for 'key', or the free one that it would take. */
static inline struct live_entry *
live_sheet_find(struct live_sheet *sheet, const void *key)
{
    size_t i = live_sheet_slot(sheet, key);

    while (sheet->entries[i].key != key && sheet->entries[i].key) {
        i = (i + 1) & sheet->mask;
    }
    return &sheet->entries[i];
}

#endif /* live/tally.h */
