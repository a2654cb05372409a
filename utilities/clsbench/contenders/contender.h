/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_CONTENDERS_CONTENDER_H
#define CLSBENCH_CONTENDERS_CONTENDER_H 1

/* One classifier with one engine, behind an interface that sets the work to be
 * timed apart from its preparation. */

#include <stdbool.h>
#include <stddef.h>

struct bench_rule;
struct flow_wildcards;
struct match;
struct tcls_engine;
struct tcls_table_stats;
struct trace;

struct contender {
    const struct contender_class *class;
    const struct tcls_engine *engine;
    void **entries;             /* What prepare() returned. */
    size_t n_entries, allocated_entries;
};

struct contender_class {
    size_t batch_size;

    /* Returns an empty classifier that uses 'engine'.  When destroy() is
     * called, with the same pointer, it is empty again. */
    struct contender *(*create)(const struct tcls_engine *engine);
    void (*destroy)(struct contender *);

    /* Returns a malloc()'d entry for 'match', one of the flows of 'rule'.  The
     * flows of a rule come one after another. */
    void *(*prepare)(struct contender *, const struct bench_rule *rule,
                     const struct match *match);

    /* Timed.  Both are NULL if it takes a build() to change the rules. */
    void (*insert)(struct contender *, void *entry);
    void (*remove)(struct contender *, void *entry);

    /* Optional.  Call with true before insertions that no lookup need see, and
     * with false after them. */
    void (*defer)(struct contender *, bool);

    /* Drops the engine's index, and (timed) builds one from all the rules. */
    void (*unbuild)(struct contender *);
    void (*build)(struct contender *);

    /* Adapts to the lookups so far.  Optional. */
    void (*optimize)(struct contender *);

    /* Makes 'n' packets, at most 'batch_size', the current batch. */
    void (*load)(struct contender *, const struct trace *, size_t first,
                 size_t n);

    /* Timed.  Looks up the batch as a switch would, or optionally without
     * working out wildcards. */
    void (*lookup)(struct contender *, size_t n);
    void (*lookup_plain)(struct contender *, size_t n);

    /* Returns the rule last found for packet 'i' of the batch, or NULL. */
    const struct bench_rule *(*answer)(const struct contender *, size_t i);

    void (*get_stats)(struct contender *, struct tcls_table_stats *);

    /* Optional.  Another 'batch_size', load(), lookup() and answer() for the
     * same classifier, that search a whole batch at once. */
    const struct contender_class *batched;
};

extern const struct contender_class dpcls_contender;
extern const struct contender_class openflow_contender;
extern const struct contender_class rte_acl_contender;  /* With DPDK only. */

struct contender *contender_create(const struct contender_class *,
                                   const struct tcls_engine *);
void contender_prepare(const struct bench_rule *, const struct match *,
                       void *contender);
void contender_insert_all(struct contender *);
void contender_remove_all(struct contender *);
void contender_destroy(struct contender *);

const struct flow_wildcards *openflow_contender_wildcards(
    const struct contender *, size_t i);

#endif /* clsbench/contenders/contender.h */
