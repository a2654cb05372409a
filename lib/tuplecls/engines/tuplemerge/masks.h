/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLEMERGE_MASKS_H
#define TUPLECLS_ENGINES_TUPLEMERGE_MASKS_H 1

/* TupleMerge's three ways to choose the mask of a hash table.  Each returns a
 * mask that the caller must free(). */

#include "tuplecls/engine.h"

struct tcls_mask *tuplemerge_relax(const struct tcls_layout *,
                                   const struct tcls_mask *);
struct tcls_mask *tuplemerge_separate(const struct tcls_layout *,
                                      const struct tcls_rule *const rules[],
                                      size_t n);
struct tcls_mask *tuplemerge_select(const struct tcls_rule *rules[], size_t n,
                                    bool ranked, size_t collision_limit,
                                    size_t *n_taken);

#endif /* tuplecls/engines/tuplemerge/masks.h */
