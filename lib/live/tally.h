/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_TALLY_H
#define LIVE_TALLY_H 1

/* One thread's counts of the packets that hit flows in live tables.
 *
 * A tally has an entry only for the flows that were hit lately, with a
 * reference to each, so that a flow-removed message waits for its counts.
 * After each revalidation the thread gets a spare set of entries, and the old
 * one is credited to the flows and becomes the next spare. */

#include "hash.h"
#include "openvswitch/list.h"
#include "ovs-thread.h"

struct cls_rule;

/* What only ofproto knows about a flow. */
struct live_flow_class {
    /* Starts to fetch what try_ref() and get_outcome() read. */
    void (*prefetch)(const struct cls_rule *const rules[], uint32_t map);

    bool (*try_ref)(const struct cls_rule *);
    void (*unref)(const struct cls_rule *);
    bool (*is_removed)(const struct cls_rule *);
    uint64_t (*get_cookie)(const struct cls_rule *);

    /* Returns the ID of the flow's LIVE_OUTCOME node. */
    uint32_t (*get_outcome)(const struct cls_rule *, long long int now);

    void (*credit)(const struct cls_rule *, uint64_t n_packets,
                   uint64_t n_bytes, long long int used);
};

/* Set once, before any table is live. */
extern const struct live_flow_class *live_flow_class;

struct live_entry {
    const struct cls_rule *rule;        /* NULL in a free entry. */
    uint64_t n_bytes;
    uint64_t n_packets;
    uint32_t used;                      /* The low bits of the time. */
    uint32_t outcome;
};

/* A hash table that never grows.  When it is half full, a larger one goes in
 * front of it. */
struct live_sheet {
    struct live_sheet *older;
    size_t mask, n;
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct live_entry entries[];
};

struct live_tally {
    struct ovs_mutex mutex;     /* The thread holds it for a batch. */
    struct live_sheet *sheet;

    /* For collecting. */
    struct ovs_list node;
    struct live_sheet *spare;
};

void live_tally_init(struct live_tally *);
void live_tally_destroy(struct live_tally *);
struct live_entry *live_tally_add(struct live_tally *, const struct cls_rule *,
                                  long long int now);
void live_tallies_collect(void);

static inline size_t
live_sheet_slot(const struct live_sheet *sheet, const struct cls_rule *rule)
{
    return ((uintptr_t) rule * UINT64_C(0x9e3779b97f4a7c15) >> 40
            & sheet->mask);
}

/* Returns the entry for 'rule', or the free one that it would take. */
static inline struct live_entry *
live_sheet_find(struct live_sheet *sheet, const struct cls_rule *rule)
{
    size_t i = live_sheet_slot(sheet, rule);

    while (sheet->entries[i].rule != rule && sheet->entries[i].rule) {
        i = (i + 1) & sheet->mask;
    }
    return &sheet->entries[i];
}

#endif /* live/tally.h */
