/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLETREE_NODE_H
#define TUPLECLS_ENGINES_TUPLETREE_NODE_H 1

/* TupleTree's nodes.  Documentation/topics/tupletree.rst has the idea and an
 * example.
 *
 * An inner node looks at some bits of the key and picks one child.  A rule
 * "fits" the node if it matches on all the bits that lead to its child, so
 * that every key it matches gets there.  A rule that does not fit is in the
 * node's 'rest', which a search visits besides the child. */

#include "ovs-rcu.h"
#include "tuplecls/engine.h"

/* A reference to a subtree is a pointer plus one of these, so that a lookup
 * knows what comes next before it has been fetched. */
enum tree_kind {
    TREE_RULE,                  /* A struct tcls_rule, or null. */
    TREE_LEAF,                  /* Children are rules, best rank first. */
    TREE_HASH,                  /* Child is picked by hash. */
    TREE_FORK,                  /* Child is picked by first odd bit out. */
};
typedef OVSRCU_TYPE(char *) tree_slot;

#define TREE_HASH_LANES 4

/* A subtree at this depth is a leaf, whatever its size. */
#define TREE_MAX_DEPTH 64

struct tree_node {
    tcls_atomic_rank max_rank;
    uint32_t n_rules;           /* Including those in 'rest'. */
    int32_t credit;             /* Updates left until it is built anew. */

    /* All that a batch lookup reads starts here. */
    tree_slot rest;
    uint32_t bits[TREE_HASH_LANES];     /* A fork has only the first. */
    union {
        uint64_t multiplier;            /* TREE_HASH. */
        struct {
            uint32_t value;             /* Along the heaviest branch. */
            uint32_t first;             /* Position of the first bit. */
        } fork;                         /* TREE_FORK. */
    };
    uint8_t lanes[TREE_HASH_LANES];
    uint32_t n_children;
    tree_slot children[];
};

struct tupletree {
    struct tcls_index up;
    tree_slot root;
    size_t n_nodes;
    size_t bytes;
};

static inline enum tree_kind
tree_kind(const char *ref)
{
    return (uintptr_t) ref % 4;
}

static inline struct tree_node *
tree_node(char *ref)
{
    return ALIGNED_CAST(struct tree_node *, ref - tree_kind(ref));
}

static inline const struct tcls_rule *
tree_rule(const char *ref)
{
    return ALIGNED_CAST(const struct tcls_rule *, ref);
}

static inline char *
tree_ref_to_rule(const struct tcls_rule *rule)
{
    return (char *) CONST_CAST(struct tcls_rule *, rule);
}

static inline char *
tree_get(const tree_slot *slot)
{
    return ovsrcu_get(char *, slot);
}

static inline size_t
tree_node_size(size_t n_children)
{
    return sizeof(struct tree_node) + n_children * sizeof(tree_slot);
}

/* Folds the bits of 'key' that hash 'node' looks at, as tcls_hash() does. */
static inline uint64_t
tree_digest(const struct tree_node *node, const uint32_t key[])
{
    const uint32_t *seeds = tcls_hash_seeds;
    uint32_t a = (key[node->lanes[0]] & node->bits[0]) + seeds[0];
    uint32_t b = (key[node->lanes[1]] & node->bits[1]) + seeds[1];
    uint32_t c = (key[node->lanes[2]] & node->bits[2]) + seeds[2];
    uint32_t d = (key[node->lanes[3]] & node->bits[3]) + seeds[3];

    return (uint64_t) a * b + (uint64_t) c * d;
}

static inline size_t
tree_hash_child(const struct tree_node *node, uint64_t digest)
{
    return (digest * node->multiplier >> 32) * node->n_children >> 32;
}

/* Returns the position of the first bit on which 'key' leaves the heaviest
 * branch of fork 'node', or 32 if it does not. */
static inline unsigned int
tree_fork_position(const struct tree_node *node, const uint32_t key[])
{
    return tcls_leading_zeros((key[node->lanes[0]] ^ node->fork.value)
                              & node->bits[0]);
}

/* Returns the index of the child that 'key' goes to in inner 'node'. */
static inline size_t
tree_child(const struct tree_node *node, enum tree_kind kind,
           const uint32_t key[])
{
    if (kind == TREE_HASH) {
        return tree_hash_child(node, tree_digest(node, key));
    }
    return MIN(tree_fork_position(node, key) - node->fork.first,
               node->n_children - 1);
}

static inline bool
tree_fits(const struct tree_node *node, enum tree_kind kind,
          const struct tcls_rule *rule)
{
    uint32_t missing = 0;

    for (size_t i = 0; i < TREE_HASH_LANES; i++) {
        if (node->lanes[i] >= rule->n_lanes) {
            return false;
        }
        missing |= node->bits[i] & ~rule->mask->bits[node->lanes[i]];
    }
    return (kind == TREE_FORK && missing
            ? (tree_fork_position(node, rule->value)
               < tcls_leading_zeros(missing))
            : !missing);
}

#endif /* tuplecls/engines/tupletree/node.h */
