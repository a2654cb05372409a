/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_RANDOM_RULES_H
#define TUPLECLS_SUPPORT_RANDOM_RULES_H 1

/* Seeded random matches, and packets that hit or narrowly miss them.
 *
 * All are variations on a few "anchor" packets, so that they overlap and share
 * prefixes far more than independent ones would. */

#include "openvswitch/match.h"

enum rule_shape {
    SHAPE_IPV4,                 /* Prefixes of the 5-tuple. */
    SHAPE_IPV6,                 /* Likewise. */
    SHAPE_ROUTES,               /* Prefixes of 'nw_dst'. */
    SHAPE_TERNARY,              /* Any bits of the 5-tuple. */
    SHAPE_ALL_FIELDS,           /* Any fields, with any valid masks. */
    N_RULE_SHAPES
};

struct rule_source {
    enum rule_shape shape;
    uint64_t state;
    struct flow anchors[8];
};

void rule_source_init(struct rule_source *, enum rule_shape, uint32_t seed);
uint32_t rule_source_range(struct rule_source *, uint32_t n);
void rule_source_match(struct rule_source *, struct match *);
void rule_source_packet(struct rule_source *, const struct match *near,
                        struct flow *);
void rule_source_scramble(struct rule_source *, const struct flow *keep,
                          struct flow *);

/* The oracle's comparison. */
bool match_covers(const struct match *, const struct flow *);

#endif /* tuplecls/support/random-rules.h */
