/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINE_H
#define TUPLECLS_ENGINE_H 1

/* The interface between a table (see table.h) and a classification engine.
 *
 * An engine builds an index over ternary rules and finds those that match a
 * key.  It must be right for any rules: overlapping, identical, or with masks
 * that are no prefixes.  Versions, conjunctions and wildcards are not its
 * concern: a search reports matches to a callback, which decides when enough
 * is known.
 *
 * Thread-safety
 * =============
 *
 * One writer at a time calls insert(), remove() and get_stats(), while any
 * number of readers call lookup() and search() without a lock.  What a writer
 * unlinks it must free with ovsrcu_postpone().  A rule that is in the index
 * for the whole of a lookup must be found, and a rule that was removed before
 * a lookup began must not.  See also tcls_index_note_move().
 *
 * The writer may be a PMD thread with packets in hand, so an update must take
 * no more than some tens of microseconds.  Work that does not fit can be left
 * undone: the table builds a new index, on another thread, after many updates
 * or when the engine sets 'worn'. */

#include "tuplecls/key/batch.h"

struct ds;

/* Up to this many rules may be indexed anew in the course of one update. */
#define TCLS_INLINE_RULES 256

/* What an index is built for. */
struct tcls_context {
    const struct tcls_layout *layout;   /* Outlives the index, and may grow. */

    /* True if the index will mostly serve search(), so ranks matter.  False if
     * it will mostly serve lookup(), on rules that seldom overlap. */
    bool ranked;
};

/* Each engine embeds this in its own index. */
struct tcls_index {
    const struct tcls_engine *engine;
    struct tcls_context context;
    struct tcls_index *outer;   /* The index that this is part of, if any. */
    atomic_uint n_moves;        /* See tcls_index_note_move(). */
    bool worn;                  /* Asks for a new build.  For the writer. */
};

/* Keys that each want their best rule.  For each key in 'up.pending', which
 * does not change, 'up.rules' has the best so far or NULL. */
struct tcls_ranked_batch {
    struct tcls_batch up;
    tcls_rank floors[TCLS_MAX_BATCH];   /* Their ranks, or TCLS_RANK_NONE. */
};

/* A key that wants all matching rules that rank above a floor. */
struct tcls_search {
    const uint32_t *key;
    tcls_rank floor;
    unsigned int n_probes;      /* Tables or nodes visited. */
    unsigned int n_offers;      /* Rules considered. */

    /* Receives the matching rules, in any order and perhaps more than once.
     * May raise 'floor'. */
    void (*visit)(struct tcls_search *, const struct tcls_rule *);
};

/* A search that keeps one rule. */
struct tcls_single_search {
    struct tcls_search up;
    const struct tcls_rule *rule;
};

struct tcls_index_stats {
    size_t n_tables;            /* Hash tables, tree nodes, or the like. */
    size_t n_remainder;         /* Rules left to the remainder engine. */
    size_t bytes;               /* Without the rules and their masks. */
};

struct tcls_engine {
    const char *name;
    const char *summary;        /* A few words, for "tuplecls/engines". */

    /* Returns a new index of the 'n' 'rules', which may be none.  May reorder
     * the array, but must not keep it.  May take long, since no one is waiting
     * for it unless 'n' is at most TCLS_INLINE_RULES. */
    struct tcls_index *(*build)(const struct tcls_context *,
                                const struct tcls_rule *rules[], size_t n);

    /* Frees the index, which has no readers left.  Its rules and their masks
     * may be gone already. */
    void (*destroy)(struct tcls_index *);

    /* Adds a rule that is not in the index, or removes one that is.  A rule's
     * mask may go away with the rule. */
    void (*insert)(struct tcls_index *, const struct tcls_rule *);
    void (*remove)(struct tcls_index *, const struct tcls_rule *);

    /* For each pending key that some rule matches, stores such a rule and
     * clears the key's bit in 'pending'.  Must not allocate.  An engine that
     * gains nothing from batches may use tcls_lookup_by_search(). */
    void (*lookup)(const struct tcls_index *, struct tcls_batch *);

    /* Passes to tcls_search_offer() at least each rule that matches the key
     * and ranks above the floor. */
    void (*search)(const struct tcls_index *, struct tcls_search *);

    /* Adds the index's figures to those in the structure. */
    void (*get_stats)(const struct tcls_index *, struct tcls_index_stats *);

    /* For each pending key, finds the best rule that matches it and ranks
     * above its floor.  Optional: search() stands in for it. */
    void (*search_batch)(const struct tcls_index *,
                         struct tcls_ranked_batch *);
};

void tcls_index_init(struct tcls_index *, const struct tcls_engine *,
                     const struct tcls_context *);
void tcls_lookup_by_search(const struct tcls_index *, struct tcls_batch *);
void tcls_search_batch(const struct tcls_index *, struct tcls_ranked_batch *);
void tcls_single_search_start(struct tcls_single_search *,
                              const struct tcls_ranked_batch *, size_t i);
void tcls_single_search_finish(const struct tcls_single_search *,
                               struct tcls_ranked_batch *, size_t i);
const struct tcls_rule *tcls_search_any(const struct tcls_index *,
                                        const uint32_t key[],
                                        unsigned int *n_probes);

/* A writer that moves rules within an index must link them in their new place,
 * call this, and only then unlink them from the old one.  A reader that might
 * have looked in the new place too early and in the old one too late then
 * starts over. */
static inline void
tcls_index_note_move(struct tcls_index *index)
{
    unsigned int orig;

    atomic_add(&(index->outer ? index->outer : index)->n_moves, 1, &orig);
}

/* Makes 'rule' the best for key 'i' if 'matches' and it is better.  Does not
 * branch. */
static inline void
tcls_batch_offer(struct tcls_ranked_batch *batch, size_t i,
                 const struct tcls_rule *rule, bool matches)
{
    tcls_rank rank = rule->rank & -(tcls_rank) matches;
    uintptr_t better = -(uintptr_t) (rank > batch->floors[i]);
    uintptr_t old = (uintptr_t) batch->up.rules[i];

    batch->up.rules[i] = (void *) (old ^ ((old ^ (uintptr_t) rule) & better));
    batch->floors[i] = MAX(batch->floors[i], rank);
}

/* Returns the pending keys that a rule of 'rank' could do better for. */
static inline uint32_t
tcls_batch_below(const struct tcls_ranked_batch *batch, tcls_rank rank)
{
    uint32_t map = 0;

    for (size_t i = 0; i < TCLS_MAX_BATCH; i++) {
        map |= (uint32_t) (batch->floors[i] < rank) << i;
    }
    return map & batch->up.pending;
}

/* Reports 'rule' if it matches and ranks above the floor. */
static inline void
tcls_search_offer(struct tcls_search *search, const struct tcls_rule *rule)
{
    search->n_offers++;
    if (rule->rank > search->floor && tcls_rule_matches(rule, search->key)) {
        search->visit(search, rule);
    }
}

/* A bound on the ranks in some part of an index, which readers use to skip
 * that part.  It need not come down when rules are removed. */
typedef ATOMIC(tcls_rank) tcls_atomic_rank;

static inline tcls_rank
tcls_rank_get(const tcls_atomic_rank *bound)
{
    tcls_rank rank;

    atomic_read_relaxed(CONST_CAST(tcls_atomic_rank *, bound), &rank);
    return rank;
}

static inline void
tcls_rank_raise(tcls_atomic_rank *bound, tcls_rank rank)
{
    if (rank > tcls_rank_get(bound)) {
        atomic_store_relaxed(bound, rank);
    }
}

#endif /* tuplecls/engine.h */
