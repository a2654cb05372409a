/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/containers/multimap.h"

#include "tuplecls/key/kernels.h"

/* An array with up to this many values is rehashed when it is full. */
#define MAX_REHASH 2048

static struct tcls_multimap_array *
newest_array(const struct tcls_multimap *map)
{
    return ovsrcu_get_protected(struct tcls_multimap_array *, &map->newest);
}

static struct tcls_multimap_array *
older_array(const struct tcls_multimap_array *array)
{
    return ovsrcu_get_protected(struct tcls_multimap_array *, &array->older);
}

static void *
value_at(const struct tcls_multimap_array *array, size_t slot)
{
    return ovsrcu_get_protected(void *, &array->values[slot]);
}

static size_t
array_size(size_t n_slots)
{
    return (sizeof(struct tcls_multimap_array)
            + n_slots * (sizeof(uint32_t) + sizeof(tcls_multimap_value)));
}

/* Returns an array that 'n_values' fill to less than 40%. */
static struct tcls_multimap_array *
array_create(size_t n_values, struct tcls_multimap_array *older)
{
    size_t n_slots = (size_t) 1 << log_2_ceil(n_values * 5 / 2 + 4);
    struct tcls_multimap_array *array = xzalloc(array_size(n_slots));

    ovsrcu_init(&array->older, older);
    array->values = ALIGNED_CAST(tcls_multimap_value *,
                                 (char *) array + array_size(n_slots))
                    - n_slots;
    array->mask = n_slots - 1;
    return array;
}

static void
array_insert(struct tcls_multimap_array *array, uint32_t tag,
             const void *value)
{
    size_t slot = tag & array->mask;

    while (value_at(array, slot)) {
        slot = (slot + 1) & array->mask;
    }
    array->n_used += !tcls_multimap_tag_at(array, slot);
    array->n_values++;
    ovsrcu_set(&array->values[slot], CONST_CAST(void *, value));
    atomic_store_explicit(&array->tags[slot], tag, memory_order_release);
}

static bool
array_remove(struct tcls_multimap_array *array, uint32_t tag,
             const void *value)
{
    for (size_t slot = tag & array->mask; tcls_multimap_tag_at(array, slot);
         slot = (slot + 1) & array->mask) {
        if (value_at(array, slot) == value
            && tcls_multimap_tag_at(array, slot) == tag) {
            ovsrcu_set(&array->values[slot], NULL);
            array->n_values--;
            return true;
        }
    }
    return false;
}

static struct tcls_multimap_array *
make_room(struct tcls_multimap *map)
{
    struct tcls_multimap_array *full = newest_array(map);
    struct tcls_multimap_array *array;

    if (full->n_values > MAX_REHASH) {
        array = array_create(full->n_values, full);
    } else {
        array = array_create(full->n_values, older_array(full));
        for (size_t slot = 0; slot <= full->mask; slot++) {
            if (value_at(full, slot)) {
                array_insert(array, tcls_multimap_tag_at(full, slot),
                             value_at(full, slot));
            }
        }
        ovsrcu_postpone(free, full);
    }
    ovsrcu_set(&map->newest, array);
    return array;
}

/* Initializes 'map' with room for 'expected' values and as many to come. */
void
tcls_multimap_init(struct tcls_multimap *map, size_t expected)
{
    ovsrcu_init(&map->newest, array_create(expected, NULL));
    map->count = 0;
}

/* Frees the memory of 'map', which must have no readers left. */
void
tcls_multimap_destroy(struct tcls_multimap *map)
{
    struct tcls_multimap_array *array, *older;

    for (array = newest_array(map); array; array = older) {
        older = older_array(array);
        free(array);
    }
}

/* Adds 'value', which must not be null.  It may be in 'map' already. */
void
tcls_multimap_insert(struct tcls_multimap *map, uint32_t hash,
                     const void *value)
{
    struct tcls_multimap_array *array = newest_array(map);

    if (array->n_used >= array->mask - array->mask / 4) {
        array = make_room(map);
    }
    array_insert(array, tcls_multimap_tag(hash), value);
    map->count++;
}

/* Removes 'value'.  Returns false if it is not in 'map' with 'hash'. */
bool
tcls_multimap_remove(struct tcls_multimap *map, uint32_t hash,
                     const void *value)
{
    struct tcls_multimap_array *array;

    for (array = newest_array(map); array; array = older_array(array)) {
        if (array_remove(array, tcls_multimap_tag(hash), value)) {
            map->count--;
            return true;
        }
    }
    return false;
}

/* Stores all 'map->count' values in 'values'.  For the writer only. */
void
tcls_multimap_list(const struct tcls_multimap *map, const void *values[])
{
    const struct tcls_multimap_array *array;

    for (array = newest_array(map); array; array = older_array(array)) {
        for (size_t slot = 0; slot <= array->mask; slot++) {
            if (value_at(array, slot)) {
                *values++ = value_at(array, slot);
            }
        }
    }
}

size_t
tcls_multimap_bytes(const struct tcls_multimap *map)
{
    const struct tcls_multimap_array *array;
    size_t bytes = 0;

    for (array = newest_array(map); array; array = older_array(array)) {
        bytes += array_size(array->mask + 1);
    }
    return bytes;
}

/* Stores in 'cursors' one for each key in 'map', at its hash under 'mask', and
 * starts to fetch what they point to. */
void
tcls_multimap_start_batch(const struct tcls_multimap *multimap,
                          const struct tcls_mask *mask,
                          struct tcls_batch *batch, uint32_t map,
                          struct tcls_multimap_cursor cursors[])
{
    uint32_t hashes[TCLS_MAX_BATCH];
    size_t i;

    batch->n_probes += count_1bits(map);
    tcls_kernels->hash(mask, batch, map, hashes);
    ULLONG_FOR_EACH_1 (i, map) {
        cursors[i] = tcls_multimap_start(multimap, hashes[i]);
        tcls_multimap_prefetch(multimap, hashes[i]);
    }
}
