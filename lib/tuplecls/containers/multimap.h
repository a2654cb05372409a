/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_CONTAINERS_MULTIMAP_H
#define TUPLECLS_CONTAINERS_MULTIMAP_H 1

/* A concurrent map from a hash to any number of pointers.
 *
 * A cmap would need a node in each value, but a rule is in two indexes during
 * a rebuild, and it rehashes in one go, which would stall a PMD thread.  This
 * map is open-addressed, with the hashes in an array of their own, so that a
 * miss mostly reads one cache line.  When a large one is full, it stays as it
 * is and a second array is searched before it, until the next rebuild.
 *
 * One writer may work while others read under RCU. */

#include "ovs-rcu.h"
#include "util.h"

typedef OVSRCU_TYPE(void *) tcls_multimap_value;

struct tcls_multimap_array {
    OVSRCU_TYPE(struct tcls_multimap_array *) older;
    tcls_multimap_value *values;    /* NULL in a slot that was vacated. */
    uint32_t mask;                  /* Number of slots, minus 1. */
    uint32_t n_used;                /* Slots that are or were occupied. */
    uint32_t n_values;
    atomic_uint32_t tags[];         /* 0 in a slot that was never used. */
};

struct tcls_multimap {
    OVSRCU_TYPE(struct tcls_multimap_array *) newest;
    size_t count;
};

void tcls_multimap_init(struct tcls_multimap *, size_t expected);
void tcls_multimap_destroy(struct tcls_multimap *);
void tcls_multimap_insert(struct tcls_multimap *, uint32_t hash,
                          const void *value);
bool tcls_multimap_remove(struct tcls_multimap *, uint32_t hash,
                          const void *value);
void tcls_multimap_list(const struct tcls_multimap *, const void *values[]);
size_t tcls_multimap_bytes(const struct tcls_multimap *);

struct tcls_multimap_cursor {
    const struct tcls_multimap_array *array;
    uint32_t tag;
    uint32_t slot;
};

struct tcls_batch;
struct tcls_mask;

void tcls_multimap_start_batch(const struct tcls_multimap *,
                               const struct tcls_mask *, struct tcls_batch *,
                               uint32_t map, struct tcls_multimap_cursor[]);

/* Iterates over the values with 'HASH', and perhaps a few others. */
#define TCLS_MULTIMAP_FOR_EACH_WITH_HASH(VALUE, HASH, MAP)              \
    for (struct tcls_multimap_cursor VALUE##_cursor__                   \
             = tcls_multimap_start(MAP, HASH);                          \
         ((VALUE) = tcls_multimap_next(&VALUE##_cursor__)) != NULL;)

/* The low bits of a tag select the slot. */
static inline uint32_t
tcls_multimap_tag(uint32_t hash)
{
    return hash | UINT32_C(0x80000000);
}

static inline uint32_t
tcls_multimap_tag_at(const struct tcls_multimap_array *array, size_t slot)
{
    uint32_t tag;

    atomic_read_explicit(CONST_CAST(atomic_uint32_t *, &array->tags[slot]),
                         &tag, memory_order_acquire);
    return tag;
}

static inline struct tcls_multimap_cursor
tcls_multimap_start(const struct tcls_multimap *map, uint32_t hash)
{
    return (struct tcls_multimap_cursor) {
        .array = ovsrcu_get(struct tcls_multimap_array *, &map->newest),
        .tag = tcls_multimap_tag(hash),
        .slot = hash,
    };
}

static inline void
tcls_multimap_prefetch(const struct tcls_multimap *map, uint32_t hash)
{
    struct tcls_multimap_cursor cursor = tcls_multimap_start(map, hash);

    OVS_PREFETCH(&cursor.array->tags[hash & cursor.array->mask]);
}

/* Returns the next value, or NULL if there are no more. */
static inline void *
tcls_multimap_next(struct tcls_multimap_cursor *cursor)
{
    while (cursor->array) {
        const struct tcls_multimap_array *array = cursor->array;
        size_t slot = cursor->slot++ & array->mask;
        uint32_t tag = tcls_multimap_tag_at(array, slot);

        if (tag == cursor->tag) {
            void *value = ovsrcu_get(void *, &array->values[slot]);

            if (value) {
                return value;
            }
        } else if (!tag) {
            cursor->array = ovsrcu_get(struct tcls_multimap_array *,
                                       &array->older);
            cursor->slot = cursor->tag;
        }
    }
    return NULL;
}

#endif /* tuplecls/containers/multimap.h */
