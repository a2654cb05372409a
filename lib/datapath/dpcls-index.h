/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DPCLS_INDEX_H
#define DPCLS_INDEX_H 1

/* Puts a tuplecls table behind the userspace datapath's classifier.
 *
 * The subtables stay the record of which megaflows exist.  The table is an
 * index over them that dpcls_lookup() uses when it is ready.
 *
 * Except as noted, callers must exclude other writers of the dpcls, as the
 * PMD thread's 'flow_mutex' does. */

#include "cmap.h"
#include "ovs-rcu.h"
#include "rculist.h"

struct dpcls;
struct dpcls_rule;
struct dpcls_subtable;
struct tcls_engine;
struct tcls_table_stats;

/* Part of struct dpcls_subtable. */
struct dpcls_index_node {
    struct rculist node;        /* In 'all_subtables'. */
    bool listed;                /* In the dpcls's vector? */
};

/* Part of struct dpcls. */
struct dpcls_index {
    OVSRCU_TYPE(struct tcls_table *) table;     /* NULL: use the subtables. */

    /* Stock copies and sorts its vector of subtables as masks come and go.
     * While the table answers, new subtables are left out of that vector, and
     * then the table has to answer until they have been put in. */
    atomic_bool has_unlisted;

    /* For readers that give up on the table.  Going through the dpcls's cmap
     * instead could skip a subtable that an insertion moves. */
    struct rculist all_subtables;

    atomic_bool is_large;
    atomic_ullong n_lookups;
    atomic_ullong n_probes;

    /* For writers. */
    const struct tcls_engine *choice;
    size_t n_rules, n_indexed;
    uint32_t generation;                /* Marks the rules in 'table'. */
    bool started;                       /* Was 'table' given an engine? */
    struct cmap_position fill_subtable, fill_position;
};

/* Hooks for the dpcls. */
void dpcls_index_init(struct dpcls *);
void dpcls_index_destroy(struct dpcls *);
void dpcls_index_insert(struct dpcls *, struct dpcls_rule *);
void dpcls_index_remove(struct dpcls *, struct dpcls_rule *);
void dpcls_index_add_subtable(struct dpcls *, struct dpcls_subtable *);
void dpcls_index_remove_subtable(struct dpcls *, struct dpcls_subtable *);
bool dpcls_index_in_use(const struct dpcls *);
bool dpcls_index_is_large(const struct dpcls *);

/* Choosing and observing an engine. */
void dpcls_index_set_default(const struct tcls_engine *);
const struct tcls_engine *dpcls_index_get_default(void);
void dpcls_index_set_engine(struct dpcls *, const struct tcls_engine *);
bool dpcls_index_fill(struct dpcls *);
void dpcls_index_settle(struct dpcls *);
void dpcls_index_get_stats(struct dpcls *, struct tcls_table_stats *);

#endif /* dpcls-index.h */
