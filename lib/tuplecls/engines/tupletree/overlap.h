/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLETREE_OVERLAP_H
#define TUPLECLS_ENGINES_TUPLETREE_OVERLAP_H 1

/* Finds bits to hash on for rules that have few in common. */

#include "tuplecls/engines/tupletree/node.h"

/* The most that tree_propose_common_bits() makes. */
#define TREE_MAX_PROPOSALS 7

bool tree_choose_overlap_bits(const struct tcls_rule *const rules[], size_t n,
                              uint32_t bits[TCLS_MAX_LANES]);
size_t tree_propose_common_bits(const struct tcls_rule *const rules[],
                                size_t n, size_t n_lanes,
                                uint32_t bits[][TCLS_MAX_LANES]);

#endif /* tuplecls/engines/tupletree/overlap.h */
