/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_PARTITIONSORT_TREE_H
#define TUPLECLS_ENGINES_PARTITIONSORT_TREE_H 1

/* The multi-dimensional interval tree (MITree) of a sortable set of rules.
 *
 * Each level is a map of the disjoint ranges in one dimension.  A path ends as
 * soon as it has only one rule, or a few that no further dimension tells
 * apart, and a search compares those in full. */

#include "tuplecls/containers/rangemap.h"
#include "tuplecls/engine.h"

#define MITREE_MAX_DIMS 16

/* The order in which rules are compared. */
struct mitree_order {
    struct tcls_dim dims[MITREE_MAX_DIMS];
    size_t n_dims;
};

struct mitree {
    tcls_link root;
    tcls_atomic_rank bound;
    struct mitree_order order;
    size_t n_rules;
    struct tcls_rangemap_heap heap;
};

struct mitree *mitree_create(const struct mitree_order *);
void mitree_destroy(struct mitree *);

size_t mitree_count_fragments(const struct mitree *, const struct tcls_rule *,
                              size_t max);
void mitree_insert(struct mitree *, const struct tcls_rule *);
bool mitree_remove(struct mitree *, const struct tcls_rule *);
size_t mitree_list(const struct mitree *, const struct tcls_rule *rules[]);
void mitree_search(const struct mitree *, struct tcls_search *);

#endif /* tuplecls/engines/partitionsort/tree.h */
