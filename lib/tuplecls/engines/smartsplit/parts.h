/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_PARTS_H
#define TUPLECLS_ENGINES_SMARTSPLIT_PARTS_H 1

/* The ways to divide one dimension of a tree node, and what each costs. */

#include "tuplecls/key/dims.h"

/* The ends of the rules' ranges divide the node's region into segments.  A
 * rule that spans all of the region is "wild" and is counted apart. */
struct smartsplit_segments {
    struct tcls_dim dim;
    struct tcls_range region;
    struct tcls_range hull;     /* Of the rules that are not wild. */
    size_t n_rules, n_wild;

    size_t n;
    struct smartsplit_segment {
        uint32_t low;
        uint32_t n_begun;       /* Rules that begin here or before. */
        uint32_t n_ended;       /* Rules that end before. */
    } *segments;

    double cost;                /* As for parts, if each segment were one. */
};

/* Consecutive ranges, one for each child of a node. */
struct smartsplit_parts {
    size_t n;
    struct smartsplit_part {
        struct tcls_range range;
        uint32_t n_rules;       /* That overlap 'range' and are not wild. */
    } *parts;

    unsigned int shift, n_bits; /* A cut's bits.  None for a split. */
    size_t n_slots;             /* In the node. */
    size_t n_copies;            /* Rules in all the children. */
    double cost;                /* Mean of log2(rules in a key's child). */
};

void smartsplit_segments_init(struct smartsplit_segments *, struct tcls_dim,
                              struct tcls_range region,
                              const struct tcls_range ranges[],
                              const uint32_t ids[], size_t n);
bool smartsplit_parts_cut(struct smartsplit_parts *,
                          const struct smartsplit_segments *, size_t space);
bool smartsplit_parts_split(struct smartsplit_parts *,
                            const struct smartsplit_segments *, size_t space,
                            size_t max_space);
double smartsplit_log2(size_t);

#endif /* tuplecls/engines/smartsplit/parts.h */
