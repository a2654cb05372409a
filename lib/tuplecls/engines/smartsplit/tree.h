/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_TREE_H
#define TUPLECLS_ENGINES_SMARTSPLIT_TREE_H 1

/* SmartSplit's decision trees, which never change once built. */

#include "tuplecls/engines/smartsplit/node.h"
#include "tuplecls/engines/smartsplit/plan.h"

/* The memory cap: the trees have at most this many slots for each rule. */
#define SMARTSPLIT_SLOTS_PER_RULE 64

struct smartsplit_forest {
    struct smartsplit_slot roots[SMARTSPLIT_MAX_TREES];     /* Best first. */
    size_t n_roots;

    struct smartsplit_chunk *chunks;
    size_t n_nodes;
    size_t bytes;
};

/* What became of a rule.  It may be left out of some leaves and be in others.
 * The caller must index those that are left out anywhere in another way. */
enum {
    SMARTSPLIT_HIDES = 1 << 0,
    SMARTSPLIT_HIDDEN = 1 << 1,     /* Where a better rule covers it. */
    SMARTSPLIT_SPILLED = 1 << 2,    /* Where a leaf was too long. */
};

void smartsplit_forest_init(struct smartsplit_forest *,
                            const struct smartsplit_plan *,
                            const struct tcls_rule *const rules[], size_t n,
                            uint8_t fates[]);
void smartsplit_forest_destroy(struct smartsplit_forest *);

#endif /* tuplecls/engines/smartsplit/tree.h */
