/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_PLAN_H
#define TUPLECLS_ENGINES_SMARTSPLIT_PLAN_H 1

/* AutoPC: how many trees a rule set needs, and of what kind. */

#include "tuplecls/key/dims.h"

#define SMARTSPLIT_MAX_TREES 3

/* The trees branch on no more dimensions than this. */
#define SMARTSPLIT_MAX_DIMS 16

/* A node with this many rules or fewer is a leaf: "binth" in the papers. */
#define SMARTSPLIT_LEAF_RULES 16

struct smartsplit_plan {
    struct tcls_dim dims[SMARTSPLIT_MAX_DIMS];
    size_t n_dims;

    /* These play the part of the source and destination addresses. */
    struct tcls_dim axes[2];
    unsigned int unevenness[2]; /* See smartsplit_unevenness(). */

    size_t leaf_rules;
    double single_tree_copies;   /* The memory model's estimate. */
    size_t n_trees;             /* 1 or SMARTSPLIT_MAX_TREES. */
};

void smartsplit_plan_init(struct smartsplit_plan *, const struct tcls_layout *,
                          const struct tcls_dims *,
                          const struct tcls_rule *const rules[], size_t n);
size_t smartsplit_plan_tree(const struct smartsplit_plan *,
                            const struct tcls_rule *);
bool smartsplit_plan_is_uniform(const struct smartsplit_plan *, size_t tree,
                                size_t n_rules);

unsigned int smartsplit_unevenness(struct tcls_dim,
                                   const struct tcls_rule *const rules[],
                                   size_t n);

#endif /* tuplecls/engines/smartsplit/plan.h */
