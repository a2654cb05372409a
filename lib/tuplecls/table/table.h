/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_TABLE_H
#define TUPLECLS_TABLE_TABLE_H 1

/* A set of rules, and an engine's index over them.
 *
 * The table does what all engines need: it turns matches into rules and
 * packets into keys, works out wildcards, and replaces the index with a new
 * one, while the old one keeps answering, when the engine changes or many
 * updates have worn it.
 *
 * Thread-safety
 * =============
 *
 * The client serializes its updates.  Lookups are lock-free under RCU, and may
 * begin once the client has seen tcls_table_is_ready() or
 * tcls_table_has_index() return true. */

#include "tuplecls/engine.h"
#include "tuplecls/table/stats.h"

/* What a pipeline makes of a packet before it looks it up. */
struct tcls_rewrite {
    struct flow kept;           /* Bits that stay as they are. */
    struct flow fixed;          /* The others' values, zero in 'kept'. */
};

struct tcls_table *tcls_table_create(bool ranked);
void tcls_table_destroy(struct tcls_table *);

/* Engines. */
void tcls_table_set_engine(struct tcls_table *, const struct tcls_engine *);
void tcls_table_insist(struct tcls_table *);
bool tcls_table_has_index(const struct tcls_table *);
bool tcls_table_is_ready(const struct tcls_table *);
void tcls_table_settle(struct tcls_table *);
void tcls_table_get_stats(struct tcls_table *, struct tcls_table_stats *);

/* Updates. */
struct tcls_rule *tcls_table_insert(struct tcls_table *,
                                    const struct miniflow *mask,
                                    const struct miniflow *flow,
                                    int priority, void *owner);
struct tcls_rule *tcls_table_insert_clause(struct tcls_table *,
                                           const struct miniflow *mask,
                                           const struct miniflow *flow,
                                           int priority, void *owner);
struct tcls_rule *tcls_table_replace(struct tcls_table *, struct tcls_rule *,
                                     int priority, void *owner);
void tcls_table_remove(struct tcls_table *, struct tcls_rule *);
void tcls_table_defer(struct tcls_table *);
void tcls_table_publish(struct tcls_table *);

/* Lookups. */
uint32_t tcls_table_lookup(const struct tcls_table *,
                           const struct miniflow *const flows[], size_t n,
                           void *owners[], unsigned int *n_probes);
bool tcls_table_try_lookup(const struct tcls_table *,
                           const struct miniflow *const flows[], size_t n,
                           void *owners[], uint32_t *misses,
                           unsigned int *n_probes);
bool tcls_table_search(const struct tcls_table *, const struct flow *,
                       struct tcls_search *, struct flow_wildcards *);
bool tcls_table_search_batch(const struct tcls_table *,
                             const struct miniflow *const flows[], size_t n,
                             const struct tcls_rewrite *, void *owners[]);
uint64_t tcls_table_get_used(const struct tcls_table *,
                             struct flow_wildcards *);
void tcls_table_unwildcard_rule(const struct tcls_table *,
                                const struct tcls_rule *,
                                struct flow_wildcards *);

#endif /* tuplecls/table/table.h */
