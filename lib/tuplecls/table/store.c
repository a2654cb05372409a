/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/store.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "ovs-thread.h"

/* Slabs grow with the store, since a switch may have thousands of small tables
 * and lock all its memory. */
#define MIN_SLAB_RULES 4
#define MAX_SLAB_SIZE 32768

#define MAX_BLOCKS (TCLS_MAX_LANES / TCLS_BLOCK_LANES)

struct vacancy {
    struct vacancy *next;
};

/* Rules of one size follow this header, from the next cache line on. */
struct slab {
    struct ovs_list node;       /* In 'store->roomy', unless full. */
    struct tcls_store *store;
    struct vacancy *vacancies;
    size_t size;
    size_t untouched;           /* Offset of the room that was never used. */
    size_t n_rules;
};
BUILD_ASSERT_DECL(sizeof(struct slab) <= CACHE_LINE_SIZE);

/* A struct tcls_mask follows this header. */
struct shared_mask {
    struct hmap_node node;      /* In 'store->masks'. */
    uint32_t n_rules;
    uint32_t seniority;         /* The low half of its rules' ranks. */
};

struct tcls_store {
    struct ovs_mutex mutex;
    struct ovs_list roomy[MAX_BLOCKS];  /* Slabs, by their rules' size. */
    struct hmap masks;
    atomic_count n_masks;
    uint32_t next_seniority;
    size_t n_users;             /* Rules, plus 1 until destroyed. */
    size_t bytes;
};

static size_t
rule_size(size_t n_lanes)
{
    return sizeof(struct tcls_rule) + n_lanes * sizeof(uint32_t);
}

static struct ovs_list *
roomy_slabs(struct tcls_store *store, size_t n_lanes)
{
    return &store->roomy[n_lanes / TCLS_BLOCK_LANES - 1];
}

static bool
slab_is_full(const struct slab *slab, size_t n_lanes)
{
    return (!slab->vacancies
            && slab->untouched + rule_size(n_lanes) > slab->size);
}

static struct slab *
slab_of(struct tcls_rule *rule)
{
    return ALIGNED_CAST(struct slab *, (char *) rule - rule->slab_offset);
}

static struct tcls_rule *
slab_take(struct tcls_store *store, size_t n_lanes)
{
    struct ovs_list *roomy = roomy_slabs(store, n_lanes);
    struct tcls_rule *rule;
    struct slab *slab;
    void *room;

    if (ovs_list_is_empty(roomy)) {
        size_t n = MAX(MIN_SLAB_RULES, store->n_users / 2);
        size_t size = MIN(CACHE_LINE_SIZE + n * rule_size(n_lanes),
                          MAX_SLAB_SIZE);

        slab = xmalloc_cacheline(size);
        *slab = (struct slab) {
            .store = store, .size = size, .untouched = CACHE_LINE_SIZE,
        };
        ovs_list_push_front(roomy, &slab->node);
        store->bytes += size;
    }

    slab = CONTAINER_OF(ovs_list_front(roomy), struct slab, node);
    if (slab->vacancies) {
        room = slab->vacancies;
        slab->vacancies = slab->vacancies->next;
    } else {
        room = (char *) slab + slab->untouched;
        slab->untouched += rule_size(n_lanes);
    }
    slab->n_rules++;
    if (slab_is_full(slab, n_lanes)) {
        ovs_list_remove(&slab->node);
    }
    rule = room;
    rule->slab_offset = (char *) room - (char *) slab;
    return rule;
}

static void
slab_give_back(struct slab *slab, struct tcls_rule *rule)
{
    struct vacancy *vacancy = ALIGNED_CAST(struct vacancy *, rule);

    if (slab_is_full(slab, rule->n_lanes)) {
        ovs_list_push_back(roomy_slabs(slab->store, rule->n_lanes),
                           &slab->node);
    }
    vacancy->next = slab->vacancies;
    slab->vacancies = vacancy;

    if (!--slab->n_rules) {
        ovs_list_remove(&slab->node);
        slab->store->bytes -= slab->size;
        free_cacheline(slab);
    }
}

static struct tcls_mask *
mask_of(struct shared_mask *shared)
{
    return (struct tcls_mask *) (shared + 1);
}

static struct shared_mask *
mask_ref(struct tcls_store *store, const uint32_t bits[], size_t n_lanes)
{
    uint32_t hash = hash_words(bits, n_lanes, tcls_hash_seeds[0]);
    size_t size = n_lanes * sizeof *bits;
    struct shared_mask *shared;
    struct tcls_mask *mask;

    HMAP_FOR_EACH_WITH_HASH (shared, node, hash, &store->masks) {
        mask = mask_of(shared);
        if (mask->n_lanes == n_lanes && !memcmp(mask->bits, bits, size)) {
            shared->n_rules++;
            return shared;
        }
    }

    shared = xmalloc(sizeof *shared + sizeof *mask + size);
    shared->n_rules = 1;
    shared->seniority = store->next_seniority;
    store->next_seniority = (shared->seniority > 1
                             ? shared->seniority - 1 : UINT32_MAX);
    mask = mask_of(shared);
    mask->n_lanes = n_lanes;
    memcpy(mask->bits, bits, size);
    hmap_insert(&store->masks, &shared->node, hash);
    atomic_count_inc(&store->n_masks);
    store->bytes += sizeof *shared + tcls_mask_size(mask);
    return shared;
}

static void
mask_unref(struct tcls_store *store, const struct tcls_mask *mask)
{
    struct shared_mask *shared
        = ALIGNED_CAST(struct shared_mask *,
                       CONST_CAST(struct tcls_mask *, mask)) - 1;

    if (!--shared->n_rules) {
        hmap_remove(&store->masks, &shared->node);
        atomic_count_dec(&store->n_masks);
        store->bytes -= sizeof *shared + tcls_mask_size(mask);
        free(shared);
    }
}

static void
unlock_and_leave(struct tcls_store *store)
    OVS_RELEASES(store->mutex)
{
    bool last = !--store->n_users;

    ovs_mutex_unlock(&store->mutex);
    if (last) {
        hmap_destroy(&store->masks);
        ovs_mutex_destroy(&store->mutex);
        free(store);
    }
}

struct tcls_store *
tcls_store_create(void)
{
    struct tcls_store *store = xmalloc(sizeof *store);

    ovs_mutex_init_adaptive(&store->mutex);
    for (size_t i = 0; i < MAX_BLOCKS; i++) {
        ovs_list_init(&store->roomy[i]);
    }
    hmap_init(&store->masks);
    atomic_count_init(&store->n_masks, 0);
    store->next_seniority = UINT32_MAX;
    store->n_users = 1;
    store->bytes = sizeof *store;
    return store;
}

/* Frees 'store' as soon as all its rules have been freed. */
void
tcls_store_destroy(struct tcls_store *store)
{
    ovs_mutex_lock(&store->mutex);
    unlock_and_leave(store);
}

size_t
tcls_store_bytes(struct tcls_store *store)
{
    size_t bytes;

    ovs_mutex_lock(&store->mutex);
    bytes = store->bytes + store->masks.mask * sizeof *store->masks.buckets;
    ovs_mutex_unlock(&store->mutex);
    return bytes;
}

/* Counts the masks of rules that are yet to be freed, too. */
size_t
tcls_store_n_masks(struct tcls_store *store)
{
    return atomic_count_get(&store->n_masks);
}

/* Returns a new rule that matches 'value' under the mask 'bits'. */
struct tcls_rule *
tcls_store_add(struct tcls_store *store, const uint32_t bits[],
               const uint32_t value[], size_t n_lanes, int priority,
               void *owner)
{
    struct shared_mask *shared;
    struct tcls_rule *rule;

    ovs_mutex_lock(&store->mutex);
    shared = mask_ref(store, bits, n_lanes);
    rule = slab_take(store, n_lanes);
    store->n_users++;
    ovs_mutex_unlock(&store->mutex);

    rule->mask = mask_of(shared);
    rule->owner = owner;
    rule->rank = tcls_rank_with_priority(shared->seniority, priority);
    rule->is_clause = false;
    rule->n_lanes = n_lanes;
    memcpy(rule->value, value, n_lanes * sizeof *value);
    return rule;
}

/* Frees 'rule', which must have no readers left. */
void
tcls_store_free(struct tcls_rule *rule)
{
    struct slab *slab = slab_of(rule);
    struct tcls_store *store = slab->store;

    ovs_mutex_lock(&store->mutex);
    mask_unref(store, rule->mask);
    slab_give_back(slab, rule);
    unlock_and_leave(store);
}
