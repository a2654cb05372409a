/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/path.h"

#include "hash.h"
#include "ovs-thread.h"
#include "timeval.h"

/* A path through an old generation of a table goes early, but only after the
 * revalidators have had this many rounds to collect its megaflows' counts. */
#define OBSOLETE_SWEEPS 4

/* Revalidations may come 200 times a second. */
#define MIN_SWEEP_MS 250

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct cmap by_id = CMAP_INITIALIZER;
static struct cmap by_key = CMAP_INITIALIZER;
static uint32_t last_id OVS_GUARDED_BY(mutex);

/* Tables. */

/* The caller must exclude changes to 'cls'. */
struct live_table *
live_table_create(uint8_t id, struct classifier *cls,
                  ATOMIC(ovs_version_t) *version)
{
    struct live_table *table = xzalloc_cacheline(sizeof *table);
    ovs_version_t now;

    atomic_read(version, &now);
    ovs_refcount_init(&table->ref_cnt);
    table->id = id;
    atomic_init(&table->mode, LIVE_NEVER);
    ovsrcu_init(&table->cls, cls);
    table->version = version;
    atomic_init(&table->changed_in, now);
    return table;
}

void
live_table_unref(struct live_table *table)
{
    if (table && ovs_refcount_unref(&table->ref_cnt) == 1) {
        ovsrcu_postpone(free_cacheline, table);
    }
}

uint64_t
live_table_count_packets(struct live_table *table)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < LIVE_N_STRIPES; i++) {
        unsigned long long int n;

        atomic_read_relaxed(&table->stripes[i].n_packets, &n);
        sum += n;
    }
    return sum;
}

/* Returns a number that is the same for two versions, both current when they
 * were read, only if 'table' has the same flows in both. */
ovs_version_t
live_table_generation(struct live_table *table, ovs_version_t version)
{
    ovs_version_t changed_in;

    atomic_read_explicit(&table->changed_in, &changed_in,
                         memory_order_acquire);
    return MIN(changed_in, version);
}

/* Nodes. */

static uint32_t
key_hash(const struct live_key *key)
{
    uint32_t hash = hash_uint64_basis(key->value + (key->generation << 32),
                                      key->parent ? key->parent->id : 0);

    return key->size ? hash_bytes(key->data, key->size, hash) : hash;
}

static struct live_node *
find_by_key(const struct live_key *key, uint32_t hash)
{
    struct live_node *node;

    CMAP_FOR_EACH_WITH_HASH (node, key_node, hash, &by_key) {
        if (node->key.kind == key->kind && node->key.parent == key->parent
            && node->key.question == key->question
            && node->key.value == key->value
            && node->key.generation == key->generation
            && live_node_has_data(node, key->data, key->size)) {
            return node;
        }
    }
    return NULL;
}

/* Returns the node with 'id', or NULL. */
struct live_node *
live_node_find(uint32_t id)
{
    const struct cmap_node *node = cmap_find(&by_id, id);

    return node ? CONTAINER_OF(node, struct live_node, id_node) : NULL;
}

static bool
answers_search(const struct live_key *key)
{
    return key->kind == LIVE_PATH && key->question->key.kind == LIVE_SEARCH;
}

static struct live_node *
node_create(const struct live_key *key, uint32_t hash, long long int now)
    OVS_REQUIRES(mutex)
{
    struct live_node *outcome = NULL, *node;

    if (answers_search(key) && key->value != LIVE_MISS) {
        outcome = live_node_find(key->value);
        if (!outcome || outcome->key.kind != LIVE_OUTCOME) {
            return NULL;
        }
    }
    if ((key->parent && (key->parent->gone || key->question->gone))
        || (key->kind == LIVE_SEARCH && !ovs_refcount_try_ref_rcu(
                &((const struct live_search *) key->data)->table->ref_cnt))) {
        return NULL;
    }

    node = xzalloc(sizeof *node + key->size);
    node->key = *key;
    node->key.data = node->data;
    nullable_memcpy(node->data, key->data, key->size);
    atomic_init(&node->used, now);
    node->outcome = outcome;
    if (outcome) {
        outcome->n_refs++;
    }
    if (key->parent) {
        key->parent->n_refs++;
        key->question->n_refs++;
    }

    do {
        node->id = ++last_id | LIVE_FIRST_ID;
    } while (live_node_find(node->id));
    cmap_insert(&by_id, &node->id_node, node->id);
    cmap_insert(&by_key, &node->key_node, hash);
    return node;
}

/* Returns the node with 'key', which is new if there was none.  Returns NULL
 * if something that 'key' refers to has just gone. */
struct live_node *
live_node_get(const struct live_key *key, long long int now)
{
    uint32_t hash = key_hash(key);
    struct live_node *node = find_by_key(key, hash);

    if (OVS_LIKELY(node)) {
        live_node_touch(node, now);
        return node;
    }

    ovs_mutex_lock(&mutex);
    node = find_by_key(key, hash);
    if (!node) {
        node = node_create(key, hash, now);
    }
    ovs_mutex_unlock(&mutex);
    return node;
}

/* Returns the recirculation ID at the root of the path with 'id'.  Returns
 * 'id' itself if there is no such path. */
uint32_t
live_origin(uint32_t id)
{
    const struct live_node *node = (live_is_path_id(id) ? live_node_find(id)
                                    : NULL);

    if (!node || (node->key.kind != LIVE_ROOT
                  && node->key.kind != LIVE_PATH)) {
        return id;
    }
    while (node->key.parent) {
        node = node->key.parent;
    }
    return node->key.value;
}

size_t
live_nodes_count(void)
{
    return cmap_count(&by_id);
}

/* Sweeping. */

/* Returns true if no packet will come to 'node' again. */
static bool
is_obsolete(const struct live_node *node)
{
    for (; node; node = node->key.parent) {
        if (answers_search(&node->key)) {
            struct live_table *table
                = live_node_search(node->key.question)->table;
            ovs_version_t version;

            if (!ovsrcu_get(struct classifier *, &table->cls)) {
                return true;
            }
            atomic_read(table->version, &version);
            if (live_table_generation(table, version)
                != node->key.generation) {
                return true;
            }
        }
    }
    return false;
}

static bool
is_due(struct live_node *node, long long int deadline)
{
    long long int used;

    atomic_read_relaxed(&node->used, &used);
    node->n_obsolete_sweeps += is_obsolete(node);
    return used < deadline || node->n_obsolete_sweeps > OBSOLETE_SWEEPS;
}

static void
node_remove(struct live_node *node)
    OVS_REQUIRES(mutex)
{
    node->gone = true;
    cmap_remove(&by_id, &node->id_node, node->id);
    cmap_remove(&by_key, &node->key_node, key_hash(&node->key));
    if (node->key.parent) {
        node->key.parent->n_refs--;
        node->key.question->n_refs--;
    }
    if (node->outcome) {
        node->outcome->n_refs--;
    }
    if (node->key.kind == LIVE_SEARCH) {
        live_table_unref(live_node_search(node)->table);
    }
    ovsrcu_postpone(free, node);
}

/* Frees the nodes that no megaflow can need, if megaflows go after 'max_idle'
 * ms.  Call at the end of a revalidation. */
void
live_nodes_sweep(long long int max_idle)
{
    static struct ovs_mutex sweeping = OVS_MUTEX_INITIALIZER;
    static long long int next_sweep;
    long long int now = time_msec();
    struct live_node *node;

    ovs_mutex_lock(&sweeping);
    if (now >= next_sweep) {
        next_sweep = now + MIN_SWEEP_MS;
        CMAP_FOR_EACH (node, id_node, &by_id) {
            if (is_due(node, now - max_idle - 4 * LIVE_TOUCH_MS)) {
                ovs_mutex_lock(&mutex);
                if (!node->n_refs && !node->gone) {
                    node_remove(node);
                }
                ovs_mutex_unlock(&mutex);
            }
        }
    }
    ovs_mutex_unlock(&sweeping);
}

#define SWAP_WITH_CT(FLOW, MEMBER)                              \
    swap_bytes(&(FLOW)->MEMBER, &(FLOW)->ct_##MEMBER, sizeof (FLOW)->MEMBER)

static void
swap_bytes(void *a, void *b, size_t n)
{
    uint8_t saved[sizeof(struct in6_addr)];

    memcpy(saved, a, n);
    memcpy(a, b, n);
    memcpy(b, saved, n);
}

/* Exchanges the 5-tuple in 'flow' with its connection's original one. */
void
live_swap_tuples(struct flow *flow, bool ipv4)
{
    if (ipv4) {
        SWAP_WITH_CT(flow, nw_src);
        SWAP_WITH_CT(flow, nw_dst);
    } else {
        SWAP_WITH_CT(flow, ipv6_src);
        SWAP_WITH_CT(flow, ipv6_dst);
    }
    SWAP_WITH_CT(flow, nw_proto);
    SWAP_WITH_CT(flow, tp_src);
    SWAP_WITH_CT(flow, tp_dst);
}
