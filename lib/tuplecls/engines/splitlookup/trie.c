/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/splitlookup/trie.h"

#define STRIDE 4
#define MAX_DEPTH (32 / STRIDE)

/* The two bitmaps share a word.  The prefix of 'length' bits, at most STRIDE,
 * with value 'v' has bit 2 ** 'length' + 'v'.  The children's bits follow. */
#define FIRST_CHILD (2 << STRIDE)

struct tree_bitmap {
    uint64_t map;
    union item {
        const struct tcls_rule *rule;
        tree_bitmap_link child;
    } items[];                  /* One for each 1-bit in 'map'. */
};

static uint64_t
prefix_bit(uint32_t address, unsigned int length)
{
    unsigned int value = (uint64_t) address << length >> 32;

    return UINT64_C(1) << ((1 << length) + value);
}

static uint64_t
child_bit(uint32_t address)
{
    return UINT64_C(1) << (FIRST_CHILD + (address >> (32 - STRIDE)));
}

static size_t
item_place(uint64_t map, uint64_t bit)
{
    return count_1bits(map & (bit - 1));
}

static size_t
node_size(uint64_t map)
{
    size_t n = count_1bits(map);

    return n ? sizeof(struct tree_bitmap) + n * sizeof(union item) : 0;
}

/* Offers the rules whose prefixes hold 'address', the longest first. */
void
tree_bitmap_search(const tree_bitmap_link *root, uint32_t address,
                   struct tcls_search *search)
{
    const struct tcls_rule *found[MAX_DEPTH * STRIDE + 1];
    const struct tree_bitmap *node = tree_bitmap_get(root);
    size_t n = 0;

    for (; node; address <<= STRIDE) {
        uint64_t child = child_bit(address);
        uint64_t matches = 0;

        for (unsigned int length = 0; length <= STRIDE; length++) {
            matches |= prefix_bit(address, length);
        }
        for (matches &= node->map; matches; matches &= matches - 1) {
            found[n++] = node->items[item_place(node->map,
                                                rightmost_1bit(matches))].rule;
        }
        search->n_probes++;
        node = (node->map & child
                ? tree_bitmap_get(&node->items[item_place(node->map,
                                                          child)].child)
                : NULL);
    }
    while (n--) {
        tcls_search_offer(search, found[n]);
    }
}

/* Replaces the node at 'link', if any, by one that has 'item' for 'bit', or
 * nothing there if 'item' is null. */
static void
node_change(tree_bitmap_link *link, uint64_t bit, const union item *item,
            size_t *bytes)
{
    struct tree_bitmap *old = tree_bitmap_get(link), *node = NULL;
    uint64_t old_map = old ? old->map : 0;
    uint64_t map = item ? old_map | bit : old_map & ~bit;

    if (map) {
        node = xmalloc(node_size(map));
        node->map = map;
        if (item) {
            node->items[item_place(map, bit)] = *item;
        }
        for (uint64_t left = old_map & ~bit; old && left; left &= left - 1) {
            uint64_t next = rightmost_1bit(left);

            node->items[item_place(map, next)]
                = old->items[item_place(old_map, next)];
        }
    }
    ovsrcu_set(link, node);
    *bytes += node_size(map) - node_size(old_map);
    if (old) {
        ovsrcu_postpone(free, old);
    }
}

/* Makes 'rule' the one for the first 'length' bits of 'prefix', or removes the
 * one there if 'rule' is null.  Keeps '*bytes' up to date. */
void
tree_bitmap_set(tree_bitmap_link *link, uint32_t prefix, unsigned int length,
                const struct tcls_rule *rule, size_t *bytes)
{
    struct tree_bitmap *node = tree_bitmap_get(link);
    uint64_t bit = child_bit(prefix);
    union item item = { .rule = rule };

    if (length <= STRIDE) {
        node_change(link, prefix_bit(prefix, length), rule ? &item : NULL,
                    bytes);
    } else if (node && node->map & bit) {
        tree_bitmap_link *child = &node->items[item_place(node->map,
                                                          bit)].child;

        tree_bitmap_set(child, prefix << STRIDE, length - STRIDE, rule, bytes);
        if (!tree_bitmap_get(child)) {
            node_change(link, bit, NULL, bytes);
        }
    } else if (rule) {
        ovsrcu_init(&item.child, NULL);
        tree_bitmap_set(&item.child, prefix << STRIDE, length - STRIDE, rule,
                        bytes);
        node_change(link, bit, &item, bytes);
    }
}

/* Frees the trie at 'link', which has no readers. */
void
tree_bitmap_destroy(tree_bitmap_link *link)
{
    struct tree_bitmap *node = tree_bitmap_get(link);

    if (node) {
        for (size_t i = item_place(node->map, child_bit(0));
             i < count_1bits(node->map); i++) {
            tree_bitmap_destroy(&node->items[i].child);
        }
        free(node);
    }
}
