/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_PATH_H
#define LIVE_PATH_H 1

/* Paths through live tables.  Documentation/topics/live-tables.rst has the
 * idea and an example.
 *
 * A "path" is what is known about a packet so far: its recirculation ID, and
 * the answers to the questions that translation has asked.  A live megaflow
 * has the ID of a path in place of a recirculation ID.  It either asks the
 * next "question", or is "final" and has the actions for the whole pipeline.
 *
 * Paths, questions and outcomes are nodes, and equal nodes are one.  A node is
 * freed when it has not been used for longer than a megaflow lasts, and its ID
 * is not used again until all the others have been.
 *
 * All functions are thread-safe.  Nodes are protected by RCU. */

#include "cmap.h"
#include "tuplecls/table/table.h"
#include "versions.h"

struct classifier;

/* Recirculation IDs stay below this. */
#define LIVE_FIRST_ID UINT32_C(0x80000000)

/* Later tables in a pipeline are translated the ordinary way. */
#define LIVE_MAX_STEPS 16

enum live_mode {
    LIVE_AUTO,                  /* For packets beyond the upcall budget. */
    LIVE_ALWAYS,
    LIVE_NEVER,
};

/* Threads count on different cache lines. */
#define LIVE_N_STRIPES 8

/* An OpenFlow table that is or was live. */
struct live_table {
    struct ovs_refcount ref_cnt;
    uint8_t id;
    ATOMIC(enum live_mode) mode;

    OVSRCU_TYPE(struct classifier *) cls;   /* NULL once its bridge is gone. */
    ATOMIC(ovs_version_t) *version;         /* The bridge's, while 'cls'. */
    ATOMIC(ovs_version_t) changed_in;       /* May be yet to come. */

    struct {
        OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_ullong n_packets;
    } stripes[LIVE_N_STRIPES];
};

struct live_table *live_table_create(uint8_t id, struct classifier *,
                                     ATOMIC(ovs_version_t) *version);
void live_table_unref(struct live_table *);
uint64_t live_table_count_packets(struct live_table *);
ovs_version_t live_table_generation(struct live_table *, ovs_version_t);

static inline enum live_mode
live_table_mode(struct live_table *table)
{
    enum live_mode mode;

    atomic_read_relaxed(&table->mode, &mode);
    return mode;
}

enum live_kind {
    LIVE_ROOT,                  /* A path.  'value' is a recirculation ID. */
    LIVE_PATH,                  /* 'parent', and 'value' for 'question'. */

    /* Questions. */
    LIVE_SEARCH,                /* Which outcome?  Has a live_search. */
    LIVE_COOKIE,                /* Which cookie did search 'value' find? */

    LIVE_OUTCOME,               /* What flows do.  Its ID is an answer. */
};

/* The answer to a search that finds no flow. */
#define LIVE_MISS 0

struct live_search {
    struct live_table *table;
    uint64_t used_serial;       /* From tcls_table_get_used(). */
    bool swap_tuples;           /* Before 'rewrite', for resubmit(,,ct). */
    struct tcls_rewrite rewrite;
};

/* What makes a node. */
struct live_key {
    enum live_kind kind;
    struct live_node *parent, *question;
    uint64_t value;
    ovs_version_t generation;   /* Of the table, in an answer to a search. */
    const void *data;
    size_t size;
};

struct live_node {
    struct live_key key;
    uint32_t id;
    atomic_llong used;
    struct live_node *outcome;  /* In an answer to a search. */

    /* For path.c. */
    struct cmap_node id_node, key_node;
    unsigned int n_refs;
    unsigned int n_obsolete_sweeps;
    bool gone;
    uint64_t data[];
};

struct live_node *live_node_get(const struct live_key *, long long int now);
struct live_node *live_node_find(uint32_t id);
uint32_t live_origin(uint32_t id);
void live_nodes_sweep(long long int max_idle);
size_t live_nodes_count(void);

/* All threads write to one cache line, so they do it seldom. */
#define LIVE_TOUCH_MS 256

static inline void
live_node_touch(struct live_node *node, long long int now)
{
    long long int used;

    atomic_read_relaxed(&node->used, &used);
    if (OVS_UNLIKELY(now - used > LIVE_TOUCH_MS)) {
        atomic_store_relaxed(&node->used, now);
    }
}

static inline bool
live_node_has_data(const struct live_node *node, const void *data, size_t size)
{
    return (node->key.size == size
            && (!size || !memcmp(node->data, data, size)));
}

static inline const struct live_search *
live_node_search(const struct live_node *node)
{
    return node->key.data;
}

static inline bool
live_is_path_id(uint32_t recirc_id)
{
    return recirc_id >= LIVE_FIRST_ID;
}

void live_swap_tuples(struct flow *, bool ipv4);

#endif /* live/path.h */
