/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SPLITLOOKUP_TRIE_H
#define TUPLECLS_ENGINES_SPLITLOOKUP_TRIE_H 1

/* Tree Bitmap, by Eatherton, Varghese and Dittia: a trie that takes four bits
 * a step, in whose nodes two bitmaps tell which prefixes and which children
 * exist.  One writer may work while others read under RCU. */

#include "ovs-rcu.h"
#include "tuplecls/engine.h"

/* A trie is the link to its root, null if it is empty. */
typedef OVSRCU_TYPE(struct tree_bitmap *) tree_bitmap_link;

void tree_bitmap_set(tree_bitmap_link *, uint32_t prefix, unsigned int length,
                     const struct tcls_rule *, size_t *bytes);
void tree_bitmap_search(const tree_bitmap_link *, uint32_t address,
                        struct tcls_search *);
void tree_bitmap_destroy(tree_bitmap_link *);

static inline struct tree_bitmap *
tree_bitmap_get(const tree_bitmap_link *link)
{
    return ovsrcu_get(struct tree_bitmap *, link);
}

#endif /* tuplecls/engines/splitlookup/trie.h */
