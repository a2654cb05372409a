/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tupletree/build.h"
#include "tuplecls/engines/tupletree/lookup.h"
#include "tuplecls/registry.h"

/* Updates.  Most change one pointer.  A small subtree that has used up its
 * credit is built anew and swapped in whole, so no rule ever moves under a
 * reader. */

/* In a table whose rules seldom overlap, a rule that does not fit usually
 * would if the node looked at fewer bits.  It costs this much credit. */
#define MISFIT_COST 16

static struct tupletree *
tupletree_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct tupletree, up);
}

static void
free_subtree(char *ref)
{
    if (tree_kind(ref) != TREE_RULE) {
        struct tree_node *node = tree_node(ref);

        for (size_t i = 0; i < node->n_children; i++) {
            free_subtree(tree_get(&node->children[i]));
        }
        free_subtree(tree_get(&node->rest));
        free(node);
    }
}

/* Takes the subtree off the books and appends its rules, except for 'skip', at
 * 'out'.  Returns the end of the list. */
static const struct tcls_rule **
dismantle(struct tupletree *tree, char *ref, const struct tcls_rule *skip,
          const struct tcls_rule **out)
{
    if (tree_kind(ref) != TREE_RULE) {
        struct tree_node *node = tree_node(ref);

        for (size_t i = 0; i < node->n_children; i++) {
            out = dismantle(tree, tree_get(&node->children[i]), skip, out);
        }
        out = dismantle(tree, tree_get(&node->rest), skip, out);
        tree->n_nodes--;
        tree->bytes -= tree_node_size(node->n_children);
    } else if (ref && tree_rule(ref) != skip) {
        *out++ = tree_rule(ref);
    }
    return out;
}

/* Replaces the subtree in 'slot' by one with 'rule' added or removed. */
static void
replace_subtree(struct tupletree *tree, tree_slot *slot, unsigned int depth,
                const struct tcls_rule *rule, bool insert)
{
    char *old = tree_get(slot);
    bool is_node = tree_kind(old) != TREE_RULE;
    size_t n = is_node ? tree_node(old)->n_rules : 1;
    const struct tcls_rule **rules = xmalloc((n + 1) * sizeof *rules);

    n = dismantle(tree, old, rule, rules) - rules;
    if (insert) {
        rules[n++] = rule;
    }
    ovsrcu_set(slot, (n <= TCLS_INLINE_RULES
                      ? tree_build(tree, rules, n, depth)
                      : tree_build_leaf(tree, rules, n)));
    free(rules);
    if (is_node) {
        ovsrcu_postpone(free_subtree, old);
    }
}

static void
update(struct tupletree *tree, const struct tcls_rule *rule, bool insert)
{
    tree_slot *slot = &tree->root;
    unsigned int depth;

    for (depth = 0; tree_kind(tree_get(slot)) >= TREE_HASH; depth++) {
        enum tree_kind kind = tree_kind(tree_get(slot));
        struct tree_node *node = tree_node(tree_get(slot));
        bool fits = tree_fits(node, kind, rule);

        if (node->credit > 0) {
            node->credit -= (insert && !fits && !tree->up.context.ranked
                             ? MISFIT_COST : 1);
        }
        if (node->credit <= 0 && node->n_rules < TCLS_INLINE_RULES) {
            break;
        }

        if (insert) {
            node->n_rules++;
            tcls_rank_raise(&node->max_rank, rule->rank);
        } else {
            node->n_rules--;
        }
        slot = (fits ? &node->children[tree_child(node, kind, rule->value)]
                : &node->rest);
    }
    replace_subtree(tree, slot, depth, rule, insert);
}

static void
tupletree_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    update(tupletree_cast(index), rule, true);
}

static void
tupletree_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    update(tupletree_cast(index), rule, false);
}

static struct tcls_index *
tupletree_build(const struct tcls_context *context,
                const struct tcls_rule *rules[], size_t n)
{
    struct tupletree *tree = xzalloc(sizeof *tree);

    tcls_index_init(&tree->up, &tcls_tupletree, context);
    ovsrcu_init(&tree->root, tree_build(tree, rules, n, 0));
    return &tree->up;
}

static void
tupletree_destroy(struct tcls_index *index)
{
    struct tupletree *tree = tupletree_cast(index);

    free_subtree(tree_get(&tree->root));
    free(tree);
}

static void
tupletree_get_stats(const struct tcls_index *index,
                    struct tcls_index_stats *stats)
{
    const struct tupletree *tree = tupletree_cast(index);

    stats->n_tables += tree->n_nodes;
    stats->bytes += sizeof *tree + tree->bytes;
}

const struct tcls_engine tcls_tupletree = {
    .name = "tupletree",
    .summary = "a tree of hash nodes, one path per lookup",
    .build = tupletree_build,
    .destroy = tupletree_destroy,
    .insert = tupletree_insert,
    .remove = tupletree_remove,
    .lookup = tree_lookup,
    .search = tree_search,
    .get_stats = tupletree_get_stats,
    .search_batch = tree_search_batch,
};
