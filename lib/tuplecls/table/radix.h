/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_RADIX_H
#define TUPLECLS_TABLE_RADIX_H 1

/* A radix tree of a table's rules, for wildcards.h.
 *
 * A rule is a string of 0, 1 and "any", in the order that 'turn' in words.h
 * gives.  An inner node parts its rules at the first place where they differ.
 * Every node has a "hull": all the bits that its rules match on and agree on,
 * in any field.  A key that differs from the hull matches none of them.
 *
 * The tree depends on the rules alone, not on the order in which they came.
 *
 * Thread-safety
 * =============
 *
 * One writer may work while others read under RCU.  It changes 'max_rank' and
 * an inner node's children in place, and copies a node to change the rest. */

#include "ovs-rcu.h"
#include "tuplecls/engine.h"

/* A node with more rules than this is no leaf. */
#define TCLS_RADIX_LEAF_RULES 8

#define TCLS_RADIX_FANOUT 3
#define TCLS_RADIX_ANY 2

typedef OVSRCU_TYPE(void *) tcls_radix_slot;

struct tcls_radix_node {
    tcls_atomic_rank max_rank;
    uint32_t n_rules;           /* For the writer. */
    uint8_t n_lanes;            /* In the hull. */
    uint8_t n_leaf_rules;       /* 0 in an inner node. */
    uint8_t lane, bit;          /* Where an inner node's rules part. */

    /* The hull's values, then its mask.  The slots follow: a leaf's rules by
     * decreasing rank, or else the children for 0, 1 and "any". */
    uint32_t hull[];
};

struct tcls_radix {
    tcls_radix_slot root;
    const struct tcls_layout *layout;
    size_t bytes;
};

struct tcls_radix *tcls_radix_build(const struct tcls_layout *,
                                    const struct tcls_rule *rules[], size_t n);
void tcls_radix_destroy(struct tcls_radix *);
void tcls_radix_insert(struct tcls_radix *, const struct tcls_rule *);
void tcls_radix_remove(struct tcls_radix *, const struct tcls_rule *);

static inline const uint32_t *
tcls_radix_mask(const struct tcls_radix_node *node)
{
    return &node->hull[node->n_lanes];
}

static inline tcls_radix_slot *
tcls_radix_slots(const struct tcls_radix_node *node)
{
    return ALIGNED_CAST(tcls_radix_slot *,
                        CONST_CAST(uint32_t *, node->hull)
                        + 2 * node->n_lanes);
}

static inline void *
tcls_radix_get(const tcls_radix_slot *slot)
{
    return ovsrcu_get(void *, slot);
}

/* Returns the child of inner 'node' for 'value', whatever the mask. */
static inline size_t
tcls_radix_side(const struct tcls_radix_node *node, const uint32_t value[])
{
    return value[node->lane] >> (31 - node->bit) & 1;
}

#endif /* tuplecls/table/radix.h */
