/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_REMAINDER_H
#define TUPLECLS_REMAINDER_H 1

/* The rules that an engine cannot hold, or not yet, in another engine's index
 * inside its own. */

#include "tuplecls/engine.h"

struct tcls_remainder {
    struct tcls_index *index;
    tcls_atomic_rank bound;     /* TCLS_RANK_NONE if there are no rules. */
    size_t n_rules;
    size_t max_rules;           /* With more, the outer index is worn. */
};

void tcls_remainder_init(struct tcls_remainder *, struct tcls_index *outer,
                         const struct tcls_rule *rules[], size_t n,
                         size_t n_outer);
void tcls_remainder_init_tree(struct tcls_remainder *,
                              struct tcls_index *outer,
                              const struct tcls_rule *rules[], size_t n);
void tcls_remainder_destroy(struct tcls_remainder *);
void tcls_remainder_insert(struct tcls_remainder *, const struct tcls_rule *);
void tcls_remainder_remove(struct tcls_remainder *, const struct tcls_rule *);
void tcls_remainder_get_stats(const struct tcls_remainder *,
                              struct tcls_index_stats *);

static inline void
tcls_remainder_search(const struct tcls_remainder *remainder,
                      struct tcls_search *search)
{
    if (tcls_rank_get(&remainder->bound) > search->floor) {
        remainder->index->engine->search(remainder->index, search);
    }
}

static inline void
tcls_remainder_lookup(const struct tcls_remainder *remainder,
                      struct tcls_batch *batch)
{
    if (batch->pending && tcls_rank_get(&remainder->bound) != TCLS_RANK_NONE) {
        remainder->index->engine->lookup(remainder->index, batch);
    }
}

/* Searches for the keys in 'map'. */
static inline void
tcls_remainder_search_batch(const struct tcls_remainder *remainder,
                            struct tcls_ranked_batch *batch, uint32_t map)
{
    tcls_rank bound = tcls_rank_get(&remainder->bound);
    uint32_t pending = batch->up.pending;

    if (bound != TCLS_RANK_NONE) {
        batch->up.pending = map & tcls_batch_below(batch, bound);
        tcls_search_batch(remainder->index, batch);
        batch->up.pending = pending;
    }
}

#endif /* tuplecls/remainder.h */
