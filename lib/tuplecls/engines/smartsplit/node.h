/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_NODE_H
#define TUPLECLS_ENGINES_SMARTSPLIT_NODE_H 1

/* A node of a tree is a 16-byte slot in its parent's array, so a step down a
 * cut reads one cache line. */

#include "tuplecls/engines/smartsplit/filter.h"

#define SMARTSPLIT_FANOUT 16

#define SMARTSPLIT_MAX_LEAF 32

/* A rule in a leaf takes the room of about this many slots. */
#define SMARTSPLIT_ENTRY_SLOTS 2

struct smartsplit_entry {
    const struct tcls_rule *rule;   /* Null stands for rules left out. */
    uint32_t priority;          /* The high half of its rank. */
    uint32_t hides:1;           /* Were rules left out because of this one? */
    uint32_t id:31;
};

/* Lower kinds are leaves with that many entries, by decreasing rank. */
enum {
    SMARTSPLIT_CUT = SMARTSPLIT_MAX_LEAF + 1,   /* Equal parts: HiCuts. */
    SMARTSPLIT_SPLIT,                           /* Unequal: HyperSplit. */
};

#define SMARTSPLIT_MAX_LEVEL ((1 << 24) - 1)

struct smartsplit_slot {
    union {
        const struct smartsplit_filter *filters;    /* The entries follow. */
        const struct smartsplit_slot *cut;
        const struct smartsplit_split *split;
    };
    uint32_t kind:8;
    uint32_t level:24;          /* smartsplit_level() of a leaf's best. */
    union {
        uint8_t offsets[SMARTSPLIT_FILTER_BYTES];
        struct {
            uint8_t lane;
            uint8_t shift;      /* A cut takes 'n_bits' from here up. */
            uint8_t n_bits;
        };
    };
};

/* Returns a number that never falls as 'rank' rises, and that tells all
 * OpenFlow priorities apart. */
static inline uint32_t
smartsplit_level(tcls_rank rank)
{
    return MIN(MAX(tcls_rank_priority(rank), 0), SMARTSPLIT_MAX_LEVEL);
}

static inline struct smartsplit_entry *
smartsplit_entries(const struct smartsplit_slot *leaf)
{
    return (void *) &leaf->filters[DIV_ROUND_UP((size_t) leaf->kind,
                                                SMARTSPLIT_FILTER_RULES)];
}

/* Four levels of HyperSplit's binary nodes in one cache line.  A key goes to
 * the slot after all the limits that it exceeds. */
struct smartsplit_split {
    uint32_t limits[SMARTSPLIT_FANOUT - 1];
    uint32_t bits;
    struct smartsplit_slot slots[];
};

/* Returns the place of the child for 'lane'.  For a single key, two rounds of
 * three comparisons finish sooner than one round in vectors. */
static inline size_t
smartsplit_split_place(const struct smartsplit_split *split, uint32_t lane)
{
    const uint32_t *limits = split->limits;
    uint32_t value = lane & split->bits;
    size_t n;

    BUILD_ASSERT(SMARTSPLIT_FANOUT == 16);
    n = 4 * ((value > limits[3]) + (value > limits[7]) + (value > limits[11]));
    limits += n;
    return n + (value > limits[0]) + (value > limits[1]) + (value > limits[2]);
}

#endif /* tuplecls/engines/smartsplit/node.h */
