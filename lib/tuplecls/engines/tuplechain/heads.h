/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLECHAIN_HEADS_H
#define TUPLECLS_ENGINES_TUPLECHAIN_HEADS_H 1

/* Divides the tuples of a rule set into groups, each with a head mask that is
 * the intersection of theirs. */

#include "tuplecls/engine.h"

#define TCLS_MAX_HEADS 64

struct tcls_head {
    struct tcls_mask *mask;     /* For the caller to free(). */
    size_t n_rules;
};

size_t tcls_choose_heads(const struct tcls_context *,
                         const struct tcls_rule *rules[], size_t n,
                         struct tcls_head[TCLS_MAX_HEADS]);

#endif /* tuplecls/engines/tuplechain/heads.h */
