/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/state/watchlist.h"

#include "ovs-thread.h"

/* An upcall waits for at most one shard's scan. */
#define N_SHARDS 256

struct watch_entry {
    struct change_summary summary;
    struct watch_item *item;
};

struct watch_shard {
    struct ovs_mutex mutex;
    struct watchlist *list;
    struct watch_entry *entries;
    size_t n, allocated;
};

/* Items may outlast their datapath by a grace period, so each is a
 * reference. */
struct watchlist {
    struct ovs_refcount ref_cnt;
    struct watch_shard shards[N_SHARDS];
};

struct watchlist *
watchlist_create(void)
{
    struct watchlist *list = xzalloc(sizeof *list);

    ovs_refcount_init(&list->ref_cnt);
    for (size_t i = 0; i < N_SHARDS; i++) {
        ovs_mutex_init_adaptive(&list->shards[i].mutex);
        list->shards[i].list = list;
    }
    return list;
}

void
watchlist_unref(struct watchlist *list)
{
    if (ovs_refcount_unref(&list->ref_cnt) == 1) {
        for (size_t i = 0; i < N_SHARDS; i++) {
            ovs_mutex_destroy(&list->shards[i].mutex);
            free(list->shards[i].entries);
        }
        free(list);
    }
}

static struct watch_entry
make_entry(struct watch_item *item)
{
    static const struct change_summary unknown = {
        .tables = UINT64_MAX, .metadatas = UINT64_MAX,
    };

    return (struct watch_entry) {
        item->footprint ? item->footprint->summary : unknown, item
    };
}

/* '*ufid' must last as long as 'item'. */
void
watchlist_add(struct watchlist *list, struct watch_item *item,
              const ovs_u128 *ufid, unsigned int pmd_id)
{
    struct watch_shard *shard = &list->shards[ufid->u32[1] % N_SHARDS];

    ovs_refcount_ref(&list->ref_cnt);
    item->shard = shard;
    item->ufid = ufid;
    item->pmd_id = pmd_id;

    ovs_mutex_lock(&shard->mutex);
    if (shard->n == shard->allocated) {
        shard->entries = x2nrealloc(shard->entries, &shard->allocated,
                                    sizeof *shard->entries);
    }
    item->index = shard->n++;
    shard->entries[item->index] = make_entry(item);
    ovs_mutex_unlock(&shard->mutex);
}

/* 'item' must be on a list.  It takes ownership of 'footprint', which may be
 * null, and frees its old one after a grace period. */
void
watch_item_set_footprint(struct watch_item *item, struct footprint *footprint)
{
    struct footprint *old = item->footprint;

    ovs_mutex_lock(&item->shard->mutex);
    item->footprint = footprint;
    item->shard->entries[item->index] = make_entry(item);
    ovs_mutex_unlock(&item->shard->mutex);
    if (old) {
        ovsrcu_postpone(free, old);
    }
}

void
watch_item_destroy(struct watch_item *item)
{
    struct watch_shard *shard = item->shard;

    if (shard) {
        ovs_mutex_lock(&shard->mutex);
        shard->entries[item->index] = shard->entries[--shard->n];
        shard->entries[item->index].item->index = item->index;
        ovs_mutex_unlock(&shard->mutex);
        watchlist_unref(shard->list);
    }
    if (item->footprint) {
        ovsrcu_postpone(free, item->footprint);
    }
}

/* Scanning. */

/* Returns the serial of the last of the 'n' 'changes' that may affect 'entry',
 * or 0 if there is none. */
static inline ALWAYS_INLINE uint64_t
last_touch(const struct watch_entry *entry,
           const struct change *const changes[],
           const struct change_summary summaries[], size_t n,
           struct watch_scan *scan)
{
    bool is_examined = false;

    while (n--) {
        if (OVS_UNLIKELY(change_summaries_overlap(&entry->summary,
                                                  &summaries[n]))) {
            const struct footprint *fp = entry->item->footprint;

            scan->n_examined += fp && !is_examined;
            is_examined = true;
            if (!fp || footprint_is_touched(fp, changes[n])) {
                return changes[n]->serial;
            }
        }
    }
    return 0;
}

/* Adds 'item' to the result of 'scan', where the room is limited.  Megaflows
 * that are known to be affected go before those that only lack a footprint. */
static void
add_id(struct watch_scan *scan, const struct watch_item *item, size_t *n_known)
{
    struct megaflow_id id = { *item->ufid, item->pmd_id };
    size_t place = item->footprint ? (*n_known)++ : scan->n_ids;

    scan->n_touched++;
    if (place < scan->max_ids) {
        if (scan->n_ids < scan->max_ids) {
            scan->ids[scan->n_ids++] = scan->ids[place];
        }
        scan->ids[place] = id;
    }
}

/* Sets 'touched_at' in each item that one of the 'n' 'changes' may affect, and
 * reports those items in 'scan'.  All the changes must be to flows.
 *
 * Each shard is a random sample of the megaflows.  If the first shards show
 * that most are affected, and more than 'scan' has room for, it is quicker to
 * revalidate them all.  Then this only counts the rest, and returns false. */
bool
watchlist_scan(struct watchlist *list, const struct change *const changes[],
               size_t n, struct watch_scan *scan)
{
    struct change_summary summaries[CHANGE_MAX_RUN];
    bool is_worthwhile = true;
    size_t n_known = 0;

    for (size_t i = 0; i < n; i++) {
        summaries[i] = changes[i]->summary;
    }
    for (size_t i = 0; i < N_SHARDS; i++) {
        struct watch_shard *shard = &list->shards[i];

        ovs_mutex_lock(&shard->mutex);
        scan->n_megaflows += shard->n;
        for (size_t j = 0; is_worthwhile && j < shard->n; j++) {
            const struct watch_entry *entry = &shard->entries[j];
            uint64_t serial = last_touch(entry, changes, summaries, n, scan);

            if (serial) {
                atomic_store_relaxed(&entry->item->touched_at, serial);
                add_id(scan, entry->item, &n_known);
            }
        }
        ovs_mutex_unlock(&shard->mutex);
        is_worthwhile &= n_known <= MAX(scan->max_ids, scan->n_megaflows / 2);
    }
    return is_worthwhile;
}
