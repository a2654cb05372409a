/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain/store.h"

#include "hash.h"

struct shared_mask {
    struct hmap_node node;      /* In the store's 'masks'. */
    struct tcls_mask *mask;
    size_t n_refs;
};

void
tcls_chain_store_init(struct tcls_chain_store *store, size_t n_rules)
{
    memset(store, 0, sizeof *store);
    tcls_multimap_init(&store->entries, n_rules);
    hmap_init(&store->masks);
}

void
tcls_chain_store_destroy(struct tcls_chain_store *store)
{
    struct shared_mask *shared;

    HMAP_FOR_EACH_SAFE (shared, node, &store->masks) {
        free(shared->mask);
        free(shared);
    }
    hmap_destroy(&store->masks);
    tcls_multimap_destroy(&store->entries);
}

/* Tuples. */

static uint32_t
hash_mask(const struct tcls_mask *mask)
{
    return hash_words(mask->bits, mask->n_lanes, 0);
}

static struct shared_mask *
find_mask(const struct tcls_chain_store *store, const struct tcls_mask *mask)
{
    struct shared_mask *shared;

    HMAP_FOR_EACH_WITH_HASH (shared, node, hash_mask(mask), &store->masks) {
        if (tcls_mask_equal(shared->mask, mask)) {
            return shared;
        }
    }
    return NULL;
}

/* Returns the copy of 'mask' that the tuples with it have, or NULL. */
const struct tcls_mask *
chain_find_mask(const struct tcls_chain_store *store,
                const struct tcls_mask *mask)
{
    const struct shared_mask *shared = find_mask(store, mask);

    return shared ? shared->mask : NULL;
}

struct tuple
chain_tuple_create(struct tcls_chain_store *store,
                   const struct tcls_mask *mask)
{
    struct shared_mask *shared = find_mask(store, mask);

    if (!shared) {
        shared = xzalloc(sizeof *shared);
        shared->mask = tcls_mask_create(mask->bits, mask->n_lanes);
        hmap_insert(&store->masks, &shared->node, hash_mask(mask));
        store->bytes += sizeof *shared + tcls_mask_size(mask);
    }
    shared->n_refs++;
    store->bytes += sizeof(struct tuple);
    return (struct tuple) { .mask = shared->mask, .id = ++store->last_id };
}

void
chain_tuple_release(struct tcls_chain_store *store, const struct tuple *tuple)
{
    struct shared_mask *shared = find_mask(store, tuple->mask);

    if (!--shared->n_refs) {
        store->bytes -= sizeof *shared + tcls_mask_size(shared->mask);
        hmap_remove(&store->masks, &shared->node);
        ovsrcu_postpone(free, shared->mask);
        free(shared);
    }
    store->bytes -= sizeof *tuple;
}

/* Entries. */

static size_t
entry_size(const struct tuple *tuple)
{
    return offsetof(struct entry, key) + tuple->mask->n_lanes * sizeof(int);
}

/* Adds an entry for 'key', without rules, to a tuple of 'chain'. */
struct entry *
chain_entry_create(struct tcls_chain_store *store, struct tcls_chain *chain,
                   struct tuple *tuple, struct entry *marker,
                   const uint32_t key[])
{
    struct entry *entry = xzalloc(entry_size(tuple));

    ovs_list_init(&entry->owners);
    ovs_list_push_back(marker ? &marker->owners : &chain->owners,
                       &entry->node);
    ovsrcu_init(&entry->marker, marker);
    atomic_init(&entry->hint,
                marker ? tcls_rank_get(&marker->hint) : TCLS_RANK_NONE);
    entry->tuple_id = tuple->id;
    memcpy(entry->key, key, tuple->mask->n_lanes * sizeof *key);

    tcls_multimap_insert(&store->entries, tuple_hash(tuple, key), entry);
    tuple->n_entries++;
    store->bytes += entry_size(tuple);
    return entry;
}

void
chain_entry_release(struct tcls_chain_store *store, struct tuple *tuple,
                    struct entry *entry)
{
    tcls_multimap_remove(&store->entries, tuple_hash(tuple, entry->key),
                         entry);
    ovs_list_remove(&entry->node);
    tuple->n_entries--;
    store->bytes -= entry_size(tuple);
    ovsrcu_postpone(free, entry);
}

void
chain_entry_add_rule(struct tcls_chain_store *store, struct entry *entry,
                     const struct tcls_rule *rule)
{
    if (entry_rule(entry)) {
        struct twin *twin = xmalloc(sizeof *twin);

        twin->rule = rule;
        ovsrcu_init(&twin->next, twin_at(&entry->twins));
        ovsrcu_set(&entry->twins, twin);
        store->bytes += sizeof *twin;
    } else {
        ovsrcu_set(&entry->rule, rule);
    }
}

bool
chain_entry_remove_rule(struct tcls_chain_store *store, struct entry *entry,
                        const struct tcls_rule *rule)
{
    struct twin *twin;

    if (entry_rule(entry) == rule) {
        ovsrcu_set(&entry->rule, NULL);
        return true;
    }
    for (twin_link *link = &entry->twins; (twin = twin_at(link));
         link = &twin->next) {
        if (twin->rule == rule) {
            ovsrcu_set(link, twin_at(&twin->next));
            ovsrcu_postpone(free, twin);
            store->bytes -= sizeof *twin;
            return true;
        }
    }
    return false;
}

tcls_rank
chain_entry_best_rank(const struct entry *entry)
{
    const struct entry *marker = entry_marker(entry);
    const struct tcls_rule *rule = entry_rule(entry);
    tcls_rank best = marker ? tcls_rank_get(&marker->hint) : TCLS_RANK_NONE;

    best = rule ? MAX(best, rule->rank) : best;
    for (const struct twin *twin = twin_at(&entry->twins); twin;
         twin = twin_at(&twin->next)) {
        best = MAX(best, twin->rule->rank);
    }
    return best;
}

/* Sets the hint of 'entry' and passes the change on to its owners.  Returns
 * false if '*effort' ran out first. */
bool
chain_entry_set_hint(struct entry *entry, tcls_rank hint, size_t *effort)
{
    struct entry *owner;

    if (hint == tcls_rank_get(&entry->hint)) {
        return true;
    }
    atomic_store_relaxed(&entry->hint, hint);
    LIST_FOR_EACH (owner, node, &entry->owners) {
        if (!*effort) {
            return false;
        }
        *effort -= 1;
        if (!chain_entry_set_hint(owner, chain_entry_best_rank(owner),
                                  effort)) {
            return false;
        }
    }
    return true;
}
