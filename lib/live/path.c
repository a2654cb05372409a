/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/path.h"

#include "hash.h"

void
live_paths_init(struct live_paths *paths)
{
    ovs_mutex_init_adaptive(&paths->mutex);
    cmap_init(&paths->by_id);
    cmap_init(&paths->by_key);
    paths->last_id = 0;
}

/* All nodes must have been released. */
void
live_paths_destroy(struct live_paths *paths)
{
    cmap_destroy(&paths->by_id);
    cmap_destroy(&paths->by_key);
    ovs_mutex_destroy(&paths->mutex);
}

static uint32_t
key_hash(const struct live_key *key)
{
    uint32_t hash = hash_3words(key->parent, key->question, key->value);

    return key->size ? hash_bytes(key->data, key->size, hash) : hash;
}

/* Returns the node with 'key', or NULL.  Lock-free. */
struct live_node *
live_node_find(const struct live_paths *paths, const struct live_key *key)
{
    struct live_node *node;

    CMAP_FOR_EACH_WITH_HASH (node, key_node, key_hash(key), &paths->by_key) {
        if (node->key.kind == key->kind && node->key.parent == key->parent
            && node->key.question == key->question
            && node->key.value == key->value
            && live_node_has_data(node, key->data, key->size)) {
            return node;
        }
    }
    return NULL;
}

/* Returns the node with 'id', or NULL.  Lock-free. */
struct live_node *
live_node_find_id(const struct live_paths *paths, uint32_t id)
{
    const struct cmap_node *node = cmap_find(&paths->by_id, id);

    return node ? CONTAINER_OF(node, struct live_node, id_node) : NULL;
}

static struct live_node *
node_create(struct live_paths *paths, const struct live_key *key)
    OVS_REQUIRES(paths->mutex)
{
    struct live_node *parent = NULL, *question = NULL, *outcome = NULL, *node;

    if (key->kind == LIVE_STEP) {
        parent = live_node_find_id(paths, key->parent);
        question = live_node_find_id(paths, key->question);
        outcome = live_node_find_id(paths, key->value);
        if (!parent || !question || (!outcome && key->value != LIVE_MISS)) {
            return NULL;
        }
        parent->n_refs++;
        question->n_refs++;
        if (outcome) {
            outcome->n_refs++;
        }
    } else if (key->kind == LIVE_QUESTION) {
        const struct live_search *search = key->data;

        if (!ovs_refcount_try_ref_rcu(&search->table->ref_cnt)) {
            return NULL;
        }
    }

    node = xzalloc(sizeof *node + key->size);
    node->key = *key;
    node->key.data = node->data;
    nullable_memcpy(node->data, key->data, key->size);
    node->parent = parent;
    node->question = question;
    node->outcome = outcome;
    do {
        node->id = ++paths->last_id | LIVE_FIRST_ID;
    } while (live_node_find_id(paths, node->id));
    cmap_insert(&paths->by_id, &node->id_node, node->id);
    cmap_insert(&paths->by_key, &node->key_node, key_hash(key));
    return node;
}

/* Returns the node with 'key', which is new if there was none, with a
 * reference for the caller.  Returns NULL if something that 'key' refers to
 * has just gone. */
struct live_node *
live_node_get(struct live_paths *paths, const struct live_key *key)
{
    struct live_node *node;

    ovs_mutex_lock(&paths->mutex);
    node = live_node_find(paths, key);
    if (!node) {
        node = node_create(paths, key);
    }
    if (node) {
        node->n_refs++;
    }
    ovs_mutex_unlock(&paths->mutex);
    return node;
}

/* 'node' may be null. */
void
live_node_unref(struct live_paths *paths, struct live_node *node)
{
    bool is_last;

    if (!node) {
        return;
    }
    ovs_mutex_lock(&paths->mutex);
    is_last = !--node->n_refs;
    if (is_last) {
        cmap_remove(&paths->by_id, &node->id_node, node->id);
        cmap_remove(&paths->by_key, &node->key_node, key_hash(&node->key));
    }
    ovs_mutex_unlock(&paths->mutex);

    if (is_last) {
        live_node_unref(paths, node->parent);
        live_node_unref(paths, node->question);
        live_node_unref(paths, node->outcome);
        if (node->key.kind == LIVE_QUESTION) {
            live_table_unref(live_node_search(node)->table);
        }
        ovsrcu_postpone(free, node);
    }
}

/* Stores the LIVE_STEP nodes of 'path', first to last, and returns their
 * number. */
size_t
live_path_get_steps(const struct live_node *path,
                    const struct live_node *steps[LIVE_MAX_STEPS])
{
    size_t n = 0;

    for (const struct live_node *p = path; p->parent; p = p->parent) {
        n++;
    }
    for (size_t i = n; i; path = path->parent) {
        steps[--i] = path;
    }
    return n;
}

/* Returns the recirculation ID at the root of the path with 'id'.  Returns
 * 'id' itself if there is no such path. */
uint32_t
live_path_origin(const struct live_paths *paths, uint32_t id)
{
    const struct live_node *node = live_node_find_id(paths, id);

    while (node && node->parent) {
        node = node->parent;
    }
    return node && node->key.kind == LIVE_ROOT ? node->key.value : id;
}
