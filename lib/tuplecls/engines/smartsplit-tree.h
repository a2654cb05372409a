/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_TREE_H
#define TUPLECLS_ENGINES_SMARTSPLIT_TREE_H 1

/* SmartSplit's decision trees, which never change once built.
 *
 * A node is a 16-byte slot in its parent's array, so a step down a cut reads
 * one cache line, and a leaf with one rule is that same slot. */

#include "tuplecls/engines/smartsplit-plan.h"

/* The memory cap: the trees have at most this many slots for each rule. */
#define SMARTSPLIT_SLOTS_PER_RULE 64

#define SMARTSPLIT_FANOUT 16

enum smartsplit_kind {
    SMARTSPLIT_LIST,            /* A leaf: 'n' slots by decreasing rank. */
    SMARTSPLIT_RULE,
    SMARTSPLIT_SPILL,           /* Stands for rules that a list left out. */
    SMARTSPLIT_CUT,             /* Equal parts, as in HiCuts. */
    SMARTSPLIT_SPLIT,           /* Unequal parts, as in HyperSplit. */
};

struct smartsplit_slot {
    union {
        const struct tcls_rule *rule;
        const struct smartsplit_slot *slots;    /* Of a list or a cut. */
        const struct smartsplit_split *split;
    };
    uint32_t priority;          /* High half of the best rank in or below. */
    union {
        struct {
            uint32_t kind:3;
            uint32_t hides:1;   /* Were rules left out because of this one? */
            uint32_t n:28;      /* A list's length or a rule's number. */
        };
        struct {
            uint32_t :3;
            uint32_t shift:5;   /* A cut takes 'lane' >> 'shift' & 'mask'. */
            uint32_t lane:8;    /* Also for a split. */
            uint32_t mask:16;
        };
    };
};

/* Four levels of HyperSplit's binary nodes in one cache line.  A key goes to
 * the slot after all the limits that it exceeds. */
struct smartsplit_split {
    uint32_t limits[SMARTSPLIT_FANOUT - 1];
    uint32_t bits;
    struct smartsplit_slot slots[];
};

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

#endif /* tuplecls/engines/smartsplit-tree.h */
