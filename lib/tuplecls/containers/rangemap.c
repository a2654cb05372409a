/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/containers/rangemap.h"

/* The header and the lows of a full node fill a cache line. */
#define MAX_ITEMS 15

/* The contents of a node that is being edited. */
struct draft {
    size_t n;
    size_t height;
    struct item {
        struct tcls_range range;    /* Of a child: from its first to last. */
        void *value;
    } items[MAX_ITEMS + 1];
};

static size_t
node_size(size_t n)
{
    return (n + 1) * 2 * sizeof(uint32_t) + n * sizeof(tcls_link);
}

static struct tcls_range
node_range(const struct tcls_rangemap_node *node, size_t i)
{
    return (struct tcls_range) { node->lows[i], node->lows[node->n + i] };
}

static void *
node_value(const struct tcls_rangemap_node *node, size_t i)
{
    return tcls_link_get(&tcls_rangemap_links(node)[i]);
}

static struct item
node_create(struct tcls_rangemap_heap *heap, size_t height,
            const struct item items[], size_t n)
{
    struct tcls_rangemap_node *node = xmalloc(node_size(n));

    node->n = n;
    node->height = height;
    for (size_t i = 0; i < n; i++) {
        node->lows[i] = items[i].range.low;
        node->lows[n + i] = items[i].range.high;
        ovsrcu_init(&tcls_rangemap_links(node)[i], items[i].value);
    }
    heap->bytes += node_size(n);
    return (struct item) {
        { items[0].range.low, items[n - 1].range.high }, node
    };
}

/* Frees 'object', which has 'size' bytes, once no reader can see it. */
void
tcls_rangemap_retire(struct tcls_rangemap_heap *heap, void *object,
                     size_t size)
{
    heap->bytes -= size;
    if (heap->published) {
        ovsrcu_postpone__(free, object);
    } else {
        free(object);
    }
}

/* Replaces 'n_old' items at 'place' by the 'n_new' in 'items'. */
static void
draft_splice(struct draft *draft, size_t place, size_t n_old,
             const struct item items[], size_t n_new)
{
    memmove(&draft->items[place + n_new], &draft->items[place + n_old],
            (draft->n - place - n_old) * sizeof *items);
    memcpy(&draft->items[place], items, n_new * sizeof *items);
    draft->n += n_new - n_old;
}

/* Adds 'item' below 'node', or removes it if its value is null.  Stores the
 * nodes that replace 'node' in 'result' and returns their number, 0 to 2. */
static size_t
edit(struct tcls_rangemap_heap *heap, struct tcls_rangemap_node *node,
     const struct item *item, struct item result[2])
{
    size_t place = tcls_rangemap_place(node, item->range.low);
    struct draft draft = { .n = node->n, .height = node->height };
    size_t n_left;

    for (size_t i = 0; i < node->n; i++) {
        draft.items[i].range = node_range(node, i);
        draft.items[i].value = node_value(node, i);
    }

    if (draft.height) {
        size_t n = edit(heap, node_value(node, place), item, result);

        draft_splice(&draft, place, 1, result, n);
        place += n == 2;
    } else if (item->value) {
        place += node->lows[place] < item->range.low;
        draft_splice(&draft, place, 0, item, 1);
    } else {
        draft_splice(&draft, place, 1, item, 0);
    }

    if (!draft.n) {
        return 0;
    } else if (draft.n <= MAX_ITEMS) {
        result[0] = node_create(heap, draft.height, draft.items, draft.n);
        return 1;
    }

    /* Ranges that come in order leave full nodes behind. */
    n_left = place == MAX_ITEMS ? MAX_ITEMS - 1 : draft.n / 2;
    result[0] = node_create(heap, draft.height, draft.items, n_left);
    result[1] = node_create(heap, draft.height, &draft.items[n_left],
                            draft.n - n_left);
    return 2;
}

static void
edit_map(struct tcls_rangemap_heap *heap, tcls_link *map,
         const struct item *item)
{
    struct tcls_rangemap_node *node = tcls_link_get(map);
    struct item result[2];
    size_t n = edit(heap, node, item, result);

    if (n == 2) {
        result[0] = node_create(heap, node->height + 1, result, 2);
    }
    ovsrcu_set(map, n ? result[0].value : NULL);

    while (node) {
        size_t place = tcls_rangemap_place(node, item->range.low);
        void *child = node->height ? node_value(node, place) : NULL;

        tcls_rangemap_retire(heap, node, node_size(node->n));
        node = child;
    }
}

/* Adds 'range', which must overlap none in 'map', with a nonnull 'value'. */
void
tcls_rangemap_insert(struct tcls_rangemap_heap *heap, tcls_link *map,
                     struct tcls_range range, const void *value)
{
    struct item item = { range, CONST_CAST(void *, value) };

    if (tcls_link_get(map)) {
        edit_map(heap, map, &item);
    } else {
        ovsrcu_set(map, node_create(heap, 0, &item, 1).value);
    }
}

/* Removes the range that starts at 'low', which must be in 'map'. */
void
tcls_rangemap_remove(struct tcls_rangemap_heap *heap, tcls_link *map,
                     uint32_t low)
{
    edit_map(heap, map, &(struct item) { .range = { low, low } });
}

/* Frees the map with root 'node', which has no readers, and passes each value
 * to 'free_value'. */
void
tcls_rangemap_free(struct tcls_rangemap_node *node,
                   void (*free_value)(void *))
{
    for (size_t i = 0; node && i < node->n; i++) {
        void *value = node_value(node, i);

        if (node->height) {
            tcls_rangemap_free(value, free_value);
        } else {
            free_value(value);
        }
    }
    free(node);
}

/* Finds the first range below 'node' that ends at or after 'point'.  Returns
 * the link to its value, good until the map changes, or NULL. */
tcls_link *
tcls_rangemap_next(const struct tcls_rangemap_node *node, uint64_t point,
                   struct tcls_range *range)
{
    for (size_t i = 0; node && i < node->n; i++) {
        *range = node_range(node, i);
        if (range->high >= point) {
            tcls_link *link = &tcls_rangemap_links(node)[i];

            return (node->height
                    ? tcls_rangemap_next(tcls_link_get(link), point, range)
                    : link);
        }
    }
    return NULL;
}

/* If a range in 'map' holds 'low', stores it in '*range' and returns the link
 * to its value.  Otherwise stores the gap from 'low' on, up to 'high' at most,
 * and returns NULL. */
tcls_link *
tcls_rangemap_at(const tcls_link *map, uint32_t low, uint32_t high,
                 struct tcls_range *range)
{
    tcls_link *link = tcls_rangemap_next(tcls_link_get(map), low, range);

    if (link && range->low <= low) {
        return link;
    }
    *range = (struct tcls_range) {
        low, link ? MIN(range->low - 1, high) : high
    };
    return NULL;
}
