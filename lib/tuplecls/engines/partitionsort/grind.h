/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_PARTITIONSORT_GRIND_H
#define TUPLECLS_ENGINES_PARTITIONSORT_GRIND_H 1

/* GrInd, which greedily finds a field order and a large set of rules that is
 * sortable in that order. */

#include "tuplecls/engines/partitionsort/tree.h"

size_t partitionsort_grind(const struct tcls_dims *,
                           const struct tcls_rule *rules[], size_t n,
                           struct mitree_order *);

#endif /* tuplecls/engines/partitionsort/grind.h */
