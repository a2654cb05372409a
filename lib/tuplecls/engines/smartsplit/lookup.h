/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_LOOKUP_H
#define TUPLECLS_ENGINES_SMARTSPLIT_LOOKUP_H 1

/* A SmartSplit index, for its updates and its lookups. */

#include "tuplecls/engines/smartsplit/tree.h"
#include "tuplecls/remainder.h"
#include "tuplecls/support/flag.h"

/* A rule in the trees, which may be gone. */
struct member {
    const struct tcls_rule *rule;
    tcls_rank rank;
};

struct smartsplit {
    struct tcls_index up;
    struct smartsplit_forest forest;
    atomic_uint32_t *removed;   /* A bit for each member. */
    atomic_bool any_removed;
    struct tcls_remainder remainder;

    /* The members that some leaf leaves out.  A hidden rule matters when the
     * rule that covers it is removed, or does not end the search because it is
     * a conjunction's clause or belongs to another version. */
    struct tcls_remainder left_out;

    struct member *members;     /* In order of rank. */
    uint8_t *fates;
    size_t n_members;
    size_t n_spilled;
};

void smartsplit_search(const struct tcls_index *, struct tcls_search *);
void smartsplit_search_batch(const struct tcls_index *,
                             struct tcls_ranked_batch *);
void smartsplit_lookup(const struct tcls_index *, struct tcls_batch *);

static inline struct smartsplit *
smartsplit_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct smartsplit, up);
}

static inline uint32_t
removed_word(const struct smartsplit *ss, size_t id)
{
    uint32_t word;

    atomic_read_relaxed(&ss->removed[id / 32], &word);
    return word;
}

static inline bool
is_removed(const struct smartsplit *ss, size_t id)
{
    return removed_word(ss, id) >> id % 32 & 1;
}

#endif /* tuplecls/engines/smartsplit/lookup.h */
