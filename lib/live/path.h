/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_PATH_H
#define LIVE_PATH_H 1

/* Paths through live tables.  Documentation/topics/live-tables.rst has the
 * idea and an example.
 *
 * A "question" asks which flow a packet hits in one lookup of the pipeline.
 * The answer is the flow's "outcome", which all flows with the same actions
 * share.  A "path" is what is known about a packet so far: its recirculation
 * ID, and the answers to the questions that it has met.
 *
 * Questions, outcomes and paths are nodes, and equal nodes are one.  A node
 * lasts as long as a megaflow needs it, and its ID is not used again until all
 * the others have been.
 *
 * All functions are thread-safe.  Nodes are protected by RCU. */

#include "cmap.h"
#include "live/fields.h"
#include "live/table.h"
#include "ovs-thread.h"
#include "tuplecls/table/table.h"

/* Recirculation IDs stay below this. */
#define LIVE_FIRST_ID UINT32_C(0x80000000)

/* The most live tables on one path.  Any after those are looked up in the
 * ordinary way, during translation. */
#define LIVE_MAX_STEPS 16

/* The answer to a search that finds no flow. */
#define LIVE_MISS 1

/* One datapath's nodes. */
struct live_paths {
    struct ovs_mutex mutex;     /* For writers. */
    struct cmap by_id, by_key;
    uint32_t last_id;
};

enum live_kind {
    LIVE_ROOT,                  /* A path.  'value' is a recirculation ID. */
    LIVE_STEP,                  /* 'parent', then 'question' gave 'value'. */
    LIVE_QUESTION,              /* Its data is a struct live_search. */
    LIVE_OUTCOME,               /* Its data is OpenFlow actions. */
};

struct live_search {
    struct live_table *table;
    uint64_t used_serial;       /* From tcls_table_get_used(). */
    size_t n_lookups_before;    /* In the translation. */
    bool swap_tuples;           /* Before 'rewrite', for resubmit(,,ct). */
    struct tcls_rewrite rewrite;

    /* The words of the packet that the search reads, and which bits. */
    uint8_t n_read;
    uint8_t read_words[LIVE_N_WORDS];
    uint64_t read_bits[LIVE_N_WORDS];
};

/* Identifies a node.  Two nodes never have equal keys. */
struct live_key {
    enum live_kind kind;
    uint32_t parent, question;  /* IDs. */
    uint32_t value;
    const void *data;
    size_t size;
};

struct live_node {
    struct live_key key;
    uint32_t id;
    struct live_node *parent, *question, *outcome;      /* Each may be NULL. */

    /* For path.c. */
    struct cmap_node id_node, key_node;
    unsigned int n_refs;
    uint64_t data[];
};

void live_paths_init(struct live_paths *);
void live_paths_destroy(struct live_paths *);

struct live_node *live_node_find(const struct live_paths *,
                                 const struct live_key *);
struct live_node *live_node_find_id(const struct live_paths *, uint32_t id);
struct live_node *live_node_get(struct live_paths *, const struct live_key *);
void live_node_unref(struct live_paths *, struct live_node *);

size_t live_path_get_steps(const struct live_node *,
                           const struct live_node *steps[LIVE_MAX_STEPS]);
uint32_t live_path_origin(const struct live_paths *, uint32_t id);

static inline bool
live_node_has_data(const struct live_node *node, const void *data, size_t size)
{
    return (node->key.size == size
            && (!size || !memcmp(node->data, data, size)));
}

static inline const struct live_search *
live_node_search(const struct live_node *question)
{
    return question->key.data;
}

static inline bool
live_is_path_id(uint32_t recirc_id)
{
    return recirc_id >= LIVE_FIRST_ID;
}

#endif /* live/path.h */
