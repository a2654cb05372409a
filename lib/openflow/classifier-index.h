/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLASSIFIER_INDEX_H
#define CLASSIFIER_INDEX_H 1

/* Puts a tuplecls table behind classifier_lookup().
 *
 * The subtables stay the record of which rules exist, and serve everything but
 * lookups.  The table has one entry for each list of rules with the same
 * match, with the priority of the list's head.
 *
 * A large classifier gets its table a slice at a time, from
 * classifier_index_run().  The subtables answer meanwhile.
 *
 * Except as noted, callers must exclude other writers of the classifier. */

#include "cmap.h"
#include "ovs-rcu.h"
#include "versions.h"

struct classifier;
struct cls_conjunction_set;
struct cls_match;
struct cls_subtable;
struct flow;
struct flow_wildcards;
struct seq;
struct tcls_engine;
struct tcls_table;
struct tcls_table_stats;

/* Part of struct classifier. */
struct classifier_index {
    OVSRCU_TYPE(struct tcls_table *) table;     /* NULL: use the subtables. */
    atomic_bool filling;        /* Does 'table' lack some lists? */
    atomic_ullong stamp;        /* No other set of rules has had this one. */
    atomic_ullong changed_in;   /* The last version that changes a rule. */

    /* For writers. */
    const struct tcls_engine *choice;
    bool promoted;
    uint32_t generation;        /* Marks the lists that 'table' has. */
    size_t n_lists, n_indexed;
    size_t fill_subtable;
    struct cmap_position fill_position;
};

/* Hooks for the classifier. */
void classifier_index_init(struct classifier *);
void classifier_index_destroy(struct classifier *);
void classifier_index_update(struct classifier *, const struct cls_subtable *,
                             struct cls_match *old_head,
                             struct cls_match *new_head);
void classifier_index_publish(struct classifier *);
bool classifier_index_wants_max_priority(const struct classifier *,
                                         const struct cls_subtable *);

/* Telling whether two lookups have seen the same rules. */
void classifier_index_expect(struct classifier *, ovs_version_t);
void classifier_index_drop_stamp(const struct classifier_index *,
                                 uint64_t stamp);

/* Lookups that get the same stamp see the same rules.  Returns 0 if it has
 * been dropped, or if a change is under way that 'version' does not have.
 * Thread-safe. */
static inline uint64_t
classifier_index_get_stamp(const struct classifier_index *index_,
                           ovs_version_t version)
{
    struct classifier_index *index = CONST_CAST(struct classifier_index *,
                                                index_);
    unsigned long long int stamp, changed_in;

    atomic_read_explicit(&index->stamp, &stamp, memory_order_acquire);
    atomic_read_relaxed(&index->changed_in, &changed_in);
    return version >= changed_in ? stamp : 0;
}

/* Returns a number that is the same for two versions, both current when they
 * were read, only if the classifier has the same rules in both.  Unlike a
 * stamp, it is always valid.  Thread-safe. */
static inline ovs_version_t
classifier_index_last_change(const struct classifier_index *index_,
                             ovs_version_t version)
{
    struct classifier_index *index = CONST_CAST(struct classifier_index *,
                                                index_);
    unsigned long long int changed_in;

    atomic_read_relaxed(&index->changed_in, &changed_in);
    return MIN(changed_in, version);
}

/* What a search of the subtables would have found. */
struct classifier_index_matches {
    const struct cls_match *hard;       /* The best certain match, or NULL. */

    /* Conjunction clauses above 'hard', best first.  The caller provides an
     * array, and must free 'soft' if it has been replaced by a larger one. */
    struct cls_conjunction_set **soft;
    int soft_priority;                  /* Of 'soft[0]', or INT_MIN. */
    size_t n_soft;
    size_t allocated_soft;
};

bool classifier_index_lookup(const struct classifier *, ovs_version_t,
                             const struct flow *, struct flow_wildcards *,
                             bool allow_conjunctive_matches,
                             struct classifier_index_matches *);

/* Choosing and observing an engine.  A new classifier uses the one that the
 * environment forces, or else "tss". */
const struct tcls_engine *classifier_index_forced_engine(void);
void classifier_index_set_engine(struct classifier *,
                                 const struct tcls_engine *);
void classifier_index_promote(struct classifier *);
void classifier_index_run(struct classifier *);
struct seq *classifier_index_seq(void);
void classifier_index_settle(struct classifier *);

enum classifier_index_state {
    CLASSIFIER_INDEX_NONE,
    CLASSIFIER_INDEX_FILLING,   /* Needs classifier_index_run(). */
    CLASSIFIER_INDEX_BUILDING,
    CLASSIFIER_INDEX_IDLE,      /* Built, but the subtables are faster. */
    CLASSIFIER_INDEX_ANSWERING,
};

enum classifier_index_state classifier_index_get_state(
    const struct classifier *);
const struct tcls_table *classifier_index_get_table(const struct classifier *);
void classifier_index_get_stats(const struct classifier *,
                                struct tcls_table_stats *);

#endif /* classifier-index.h */
