/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_CONTAINERS_RANGEMAP_H
#define TUPLECLS_CONTAINERS_RANGEMAP_H 1

/* A concurrent map from disjoint ranges to pointers.
 *
 * It is a B+ tree whose nodes are only as large as their contents, since most
 * maps hold a few ranges.  A writer copies the path to the range that it adds
 * or removes, so any number of readers may work meanwhile under RCU.  Nodes
 * are not merged: that is left to the next rebuild of the index. */

#include "ovs-rcu.h"
#include "tuplecls/key/dims.h"

/* The place of a value, or of a whole map. */
typedef OVSRCU_TYPE(void *) tcls_link;

struct tcls_rangemap_node {
    uint16_t n;
    uint16_t height;            /* 0 for a leaf. */
    uint32_t lows[];            /* Followed by 'n' highs and 'n' links. */
};

/* Shared by the maps of one index. */
struct tcls_rangemap_heap {
    size_t bytes;
    bool published;             /* May the maps have readers? */
};

/* A map is a link to its root node, null when it is empty. */
void tcls_rangemap_insert(struct tcls_rangemap_heap *, tcls_link *map,
                          struct tcls_range, const void *value);
void tcls_rangemap_remove(struct tcls_rangemap_heap *, tcls_link *map,
                          uint32_t low);
void tcls_rangemap_free(struct tcls_rangemap_node *, void (*)(void *value));
tcls_link *tcls_rangemap_next(const struct tcls_rangemap_node *,
                              uint64_t point, struct tcls_range *);
tcls_link *tcls_rangemap_at(const tcls_link *map, uint32_t low, uint32_t high,
                            struct tcls_range *);
void tcls_rangemap_retire(struct tcls_rangemap_heap *, void *, size_t size);

/* Iterates over the ranges in the map at link 'MAP' that overlap 'WITHIN', in
 * order.  The body may change the map.  For the writer only. */
#define TCLS_RANGEMAP_FOR_EACH(LINK, RANGE, WITHIN, MAP)                    \
    for (uint64_t point__ = (WITHIN).low;                                   \
         (((LINK) = tcls_rangemap_next(tcls_link_get(MAP), point__,         \
                                       &(RANGE)))                           \
          && (RANGE).low <= (WITHIN).high);                                 \
         point__ = (uint64_t) (RANGE).high + 1)

static inline void *
tcls_link_get(const tcls_link *link)
{
    return ovsrcu_get(void *, link);
}

static inline tcls_link *
tcls_rangemap_links(const struct tcls_rangemap_node *node)
{
    return ALIGNED_CAST(tcls_link *, &node->lows[2 * node->n + 1]);
}

/* Returns the last place in 'node' whose range starts at or before 'point', or
 * else 0. */
static inline size_t
tcls_rangemap_place(const struct tcls_rangemap_node *node, uint32_t point)
{
    size_t place = 0;

    for (size_t i = 1; i < node->n; i++) {
        place += node->lows[i] <= point;
    }
    return place;
}

/* Returns the value of the range that holds 'point', or NULL. */
static inline void *
tcls_rangemap_find(const struct tcls_rangemap_node *node, uint32_t point)
{
    while (node) {
        size_t place = tcls_rangemap_place(node, point);
        uint32_t low = node->lows[place];
        void *value;

        if (point - low > node->lows[node->n + place] - low) {
            break;
        }
        value = tcls_link_get(&tcls_rangemap_links(node)[place]);
        if (!node->height) {
            return value;
        }
        node = value;
    }
    return NULL;
}

#endif /* tuplecls/containers/rangemap.h */
