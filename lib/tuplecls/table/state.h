/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_STATE_H
#define TUPLECLS_TABLE_STATE_H 1

/* The insides of a table (see table.h), for this folder only. */

#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/auto.h"
#include "tuplecls/table/radix.h"

struct tcls_change {
    struct tcls_rule *rule;
    bool insert;                /* Otherwise remove. */
};

struct tcls_journal {
    struct tcls_change *changes;
    size_t n, allocated;
};

struct tcls_table {
    /* For readers.  The first two are NULL before the first build, and
     * while 'suspended'. */
    OVSRCU_TYPE(struct tcls_index *) index;
    OVSRCU_TYPE(struct tcls_radix *) radix; /* NULL unless ranked. */
    atomic_bool ready;
    struct tcls_context context;
    struct tcls_layout layout;
    uint64_t serial;                        /* Unique to this table. */

    struct tcls_store *store;
    struct ovs_refcount ref_cnt;            /* The client and 'job'. */

    /* For the client's writer. */
    bool deferring;
    struct tcls_rule **deferred;
    size_t n_deferred, allocated_deferred;

    /* Taken by the client's writer and by a rebuild, for all that follows. */
    struct ovs_mutex mutex;
    const struct tcls_engine *choice;       /* NULL until set. */
    const struct tcls_engine *built_choice; /* What 'index' was built as. */
    struct tcls_auto_verdict verdict;
    size_t n_rules;
    size_t n_built;                         /* Rules at the last build. */
    size_t n_built_masks;
    size_t n_changes;                       /* Updates since. */
    bool insists;                           /* On an index over "tss". */
    bool suspended;                         /* Until the next build. */
    bool destroyed;

    /* While 'rebuilding', 'rules' belongs to the rebuild, which thus needs no
     * copy under the mutex, and updates reach it through 'journal'. */
    bool rebuilding;
    pthread_cond_t rebuilt;
    struct tcls_rule **rules;
    size_t n_listed, allocated_rules;
    struct tcls_journal journal;

    /* For the rebuilder thread. */
    struct tcls_job job;
    bool job_submitted;
    size_t n_changes_seen;
    long long int quiet_ms;
    long long int build_ms;
};

void tcls_table_unref(struct tcls_table *);
void tcls_table_commit(struct tcls_table *, struct tcls_change);

static inline struct tcls_index *
tcls_table_index(const struct tcls_table *table)
{
    return ovsrcu_get(struct tcls_index *, &table->index);
}

static inline struct tcls_radix *
tcls_table_radix(const struct tcls_table *table)
{
    return ovsrcu_get(struct tcls_radix *, &table->radix);
}

/* Either of 'index' and 'radix' may be null. */
static inline void
tcls_change_apply(struct tcls_change change, struct tcls_index *index,
                  struct tcls_radix *radix)
{
    if (radix) {
        (change.insert ? tcls_radix_insert
         : tcls_radix_remove)(radix, change.rule);
    }
    if (index) {
        (change.insert ? index->engine->insert
         : index->engine->remove)(index, change.rule);
    }
}

#endif /* tuplecls/table/state.h */
