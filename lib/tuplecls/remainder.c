/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/remainder.h"

#include "tuplecls/registry.h"

/* A new build may find a place for the rules that updates put here.  It is
 * worth a try when they are this many, plus a quarter of all rules. */
#define MIN_GROWTH 8

static void
remainder_init(struct tcls_remainder *remainder,
               const struct tcls_engine *engine, struct tcls_index *outer,
               const struct tcls_rule *rules[], size_t n, size_t max_rules)
{
    atomic_init(&remainder->bound, TCLS_RANK_NONE);
    for (size_t i = 0; i < n; i++) {
        tcls_rank_raise(&remainder->bound, rules[i]->rank);
    }
    remainder->index = engine->build(&outer->context, rules, n);
    remainder->index->outer = outer;
    remainder->n_rules = n;
    remainder->max_rules = max_rules;
}

/* Initializes 'remainder' with 'n' 'rules', which it may reorder, out of the
 * 'n_outer' that 'outer' is being built from. */
void
tcls_remainder_init(struct tcls_remainder *remainder, struct tcls_index *outer,
                    const struct tcls_rule *rules[], size_t n, size_t n_outer)
{
    remainder_init(remainder, &tcls_tuplemerge, outer, rules, n,
                   n + MIN_GROWTH + n_outer / 4);
}

/* The same with a TupleTree index, for the megaflows that would take 'outer'
 * too many probes. */
void
tcls_remainder_init_tree(struct tcls_remainder *remainder,
                         struct tcls_index *outer,
                         const struct tcls_rule *rules[], size_t n)
{
    remainder_init(remainder, &tcls_tupletree, outer, rules, n, SIZE_MAX);
}

void
tcls_remainder_destroy(struct tcls_remainder *remainder)
{
    remainder->index->engine->destroy(remainder->index);
}

void
tcls_remainder_insert(struct tcls_remainder *remainder,
                      const struct tcls_rule *rule)
{
    struct tcls_index *index = remainder->index;

    index->engine->insert(index, rule);
    tcls_rank_raise(&remainder->bound, rule->rank);
    index->outer->worn |= ++remainder->n_rules > remainder->max_rules;
}

void
tcls_remainder_remove(struct tcls_remainder *remainder,
                      const struct tcls_rule *rule)
{
    remainder->index->engine->remove(remainder->index, rule);
    if (!--remainder->n_rules) {
        atomic_store_relaxed(&remainder->bound, TCLS_RANK_NONE);
    }
}

void
tcls_remainder_get_stats(const struct tcls_remainder *remainder,
                         struct tcls_index_stats *stats)
{
    remainder->index->engine->get_stats(remainder->index, stats);
    stats->n_remainder += remainder->n_rules;
}
