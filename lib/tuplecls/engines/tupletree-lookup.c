/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tupletree.h"

#include "tuplecls/kernels.h"

static char *
root_of(const struct tcls_index *index)
{
    return tree_get(&CONTAINER_OF(index, struct tupletree, up)->root);
}

static void
search_subtree(char *ref, struct tcls_search *search)
{
    while (tree_kind(ref) != TREE_RULE) {
        const struct tree_node *node = tree_node(ref);
        enum tree_kind kind = tree_kind(ref);
        char *child;

        if (tcls_rank_get(&node->max_rank) <= search->floor) {
            return;
        }
        search->n_probes++;

        if (kind == TREE_LEAF) {
            for (size_t i = 0; i < node->n_children; i++) {
                const struct tcls_rule *rule
                    = tree_rule(tree_get(&node->children[i]));

                if (rule->rank <= search->floor) {
                    break;
                }
                tcls_search_offer(search, rule);
            }
            return;
        }

        child = tree_get(&node->children[tree_child(node, kind, search->key)]);
        ref = tree_get(&node->rest);
        if (!ref) {
            ref = child;
        } else if (child) {
            OVS_PREFETCH(ref);
            search_subtree(child, search);
        }
    }
    if (ref) {
        tcls_search_offer(search, tree_rule(ref));
    }
}

void
tree_search(const struct tcls_index *index, struct tcls_search *search)
{
    search_subtree(root_of(index), search);
}

/* Takes each key down its main path, a level at a time for the whole batch so
 * that the cache misses overlap.  A key that misses there and has passed a
 * 'rest' or ended in a leaf then gets a full search. */
void
tree_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    uint32_t candidates = 0, sidetracked = 0;
    uint8_t walkers[TCLS_MAX_BATCH];
    char *refs[TCLS_MAX_BATCH];
    char *root = root_of(index);
    size_t n = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, batch->pending) {
        refs[i] = root;
        walkers[n++] = i;
    }
    if (tree_kind(root) < TREE_HASH) {
        batch->n_probes += n;
        n = 0;
    }

    while (n) {
        size_t n_next = 0;

        batch->n_probes += n;
        for (size_t j = 0; j < n; j++) {
            size_t k = walkers[j];
            const struct tree_node *node = tree_node(refs[k]);
            size_t idx = tree_child(node, tree_kind(refs[k]),
                                    tcls_batch_key(batch, k));
            char *child = tree_get(&node->children[idx]);
            bool inner = tree_kind(child) >= TREE_HASH;

            OVS_PREFETCH((void *) ((uintptr_t) child
                                   + offsetof(struct tree_node, rest)));
            sidetracked |= (uint32_t) (tree_get(&node->rest) != NULL) << k;
            refs[k] = child;
            walkers[n_next] = k;
            n_next += inner;
        }
        n = n_next;
    }

    ULLONG_FOR_EACH_1 (i, batch->pending) {
        bool is_leaf = tree_kind(refs[i]) == TREE_LEAF;

        batch->rules[i] = tree_rule(refs[i] - is_leaf);
        candidates |= (uint32_t) (!is_leaf & (refs[i] != NULL)) << i;
        sidetracked |= (uint32_t) is_leaf << i;
    }
    batch->pending &= ~tcls_kernels->match(batch, candidates);

    if (OVS_UNLIKELY(batch->pending & sidetracked)) {
        uint32_t missed = batch->pending & ~sidetracked;

        batch->pending &= sidetracked;
        tcls_lookup_by_search(index, batch);
        batch->pending |= missed;
    }
}
