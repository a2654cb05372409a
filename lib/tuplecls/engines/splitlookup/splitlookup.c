/* SPDX-License-Identifier: Apache-2.0 */

/* SplitLookup, after section 5.5 of Peng He's thesis: DIR-24-8's table for
 * prefixes of 17 to 24 bits, and Tree Bitmap for the shorter and the longer
 * ones.  Documentation/topics/splitlookup.rst has the idea and an example.
 *
 * Each rule that it finds is compared in full, and a search goes on to shorter
 * prefixes for as long as one of them may rank higher.  So it is right for any
 * priorities, and fast if they follow the lengths. */

#include <config.h>

#include "bitmap.h"
#include "tuplecls/containers/multimap.h"
#include "tuplecls/engines/splitlookup/trie.h"
#include "tuplecls/key/dims.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/remainder.h"
#include "tuplecls/support/rebuilder.h"

/* The 2 ** 24 slots come in blocks, one for each /16 that has longer prefixes
 * in it. */
#define SHORT_BITS 16
#define SLOT_BITS 24
#define N_BLOCKS (1 << SHORT_BITS)
#define BLOCK_SLOTS (1 << (SLOT_BITS - SHORT_BITS))

/* With fewer prefixes of over SHORT_BITS, one trie holds all. */
#define MIN_LONG_ROUTES 1024

/* Null, the longest route of 17 to 24 bits, or a "struct fork" plus 1. */
typedef OVSRCU_TYPE(char *) slot_link;
typedef OVSRCU_TYPE(struct block *) block_link;

/* A /24 that has longer prefixes in it. */
struct fork {
    slot_link route;
    tree_bitmap_link longer;    /* By the last 8 bits. */
};

struct block {
    slot_link slots[BLOCK_SLOTS];
    size_t n_routes;
};

struct splitlookup {
    struct tcls_index up;
    struct tcls_dim dim;        /* No 'bits' if no field suits. */
    block_link *blocks;         /* N_BLOCKS, or NULL. */
    tree_bitmap_link trie;      /* What 'blocks' does not hold. */
    struct tcls_multimap routes;    /* All of them, by prefix. */

    /* On the routes of each length in the slots, and of all shorter ones. */
    tcls_atomic_rank bounds[SLOT_BITS + 1];
    tcls_atomic_rank trie_bound;

    struct tcls_remainder remainder;
    size_t n_long;
    size_t n_blocks;
    size_t bytes;
};

struct prefix {
    uint32_t address;
    unsigned int length;
};

static struct splitlookup *
splitlookup_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct splitlookup, up);
}

static char *
slot_get(const slot_link *slot)
{
    return ovsrcu_get(char *, slot);
}

static struct fork *
as_fork(char *value)
{
    return (uintptr_t) value & 1 ? ALIGNED_CAST(struct fork *, value - 1)
                                 : NULL;
}

static const struct tcls_rule *
as_route(const char *value)
{
    return ALIGNED_CAST(const struct tcls_rule *, value);
}

static struct block *
block_for(const struct splitlookup *sl, uint32_t address)
{
    return ovsrcu_get(struct block *,
                      &sl->blocks[address >> (32 - SHORT_BITS)]);
}

static slot_link *
slot_for(struct block *block, uint32_t address)
{
    return &block->slots[(address >> (32 - SLOT_BITS)) % BLOCK_SLOTS];
}

static unsigned int
route_length(struct tcls_dim dim, const struct tcls_rule *rule)
{
    return tcls_leading_zeros(~tcls_mask_lane(rule->mask, dim.lane));
}

static bool
is_route(struct tcls_dim dim, const struct tcls_rule *rule)
{
    return dim.bits && (tcls_mask_lane(rule->mask, dim.lane)
                        == tcls_high_bits(route_length(dim, rule)));
}

static struct prefix
route_prefix(const struct splitlookup *sl, const struct tcls_rule *rule)
{
    return (struct prefix) {
        tcls_rule_lane(rule, sl->dim.lane), route_length(sl->dim, rule)
    };
}

static uint32_t
prefix_hash(struct prefix p)
{
    return tcls_hash_finish((uint64_t) (p.address + tcls_hash_seeds[0])
                            * ((p.length << 1) + (tcls_hash_seeds[1] | 1)));
}

/* Returns the route for the first 'length' bits of 'address', or NULL. */
static const struct tcls_rule *
find_route(const struct splitlookup *sl, uint32_t address, unsigned int length)
{
    struct prefix p = { address & tcls_high_bits(length), length };
    const struct tcls_rule *rule;

    TCLS_MULTIMAP_FOR_EACH_WITH_HASH (rule, prefix_hash(p), &sl->routes) {
        struct prefix other = route_prefix(sl, rule);

        if (other.address == p.address && other.length == p.length) {
            break;
        }
    }
    return rule;
}

/* Lookups. */

static void
search_slot(const struct splitlookup *sl, char *value, uint32_t address,
            struct tcls_search *search)
{
    const struct fork *fork = as_fork(value);
    const struct tcls_rule *rule;

    if (fork) {
        tree_bitmap_search(&fork->longer, address << SLOT_BITS, search);
        value = slot_get(&fork->route);
    }
    rule = as_route(value);
    if (!rule) {
        return;
    }

    tcls_search_offer(search, rule);
    for (unsigned int length = route_length(sl->dim, rule) - 1;
         length > SHORT_BITS && (tcls_rank_get(&sl->bounds[length])
                                 > search->floor); length--) {
        search->n_probes++;
        rule = find_route(sl, address, length);
        if (rule) {
            tcls_search_offer(search, rule);
        }
    }
}

static void
splitlookup_search(const struct tcls_index *index, struct tcls_search *search)
{
    const struct splitlookup *sl = splitlookup_cast(index);
    uint32_t address = search->key[sl->dim.lane];
    struct block *block = sl->blocks ? block_for(sl, address) : NULL;

    if (block) {
        search->n_probes++;
        search_slot(sl, slot_get(slot_for(block, address)), address, search);
    }
    if (tcls_rank_get(&sl->trie_bound) > search->floor) {
        tree_bitmap_search(&sl->trie, address, search);
    }
    tcls_remainder_search(&sl->remainder, search);
}

/* Fetches the slots of the whole batch, then the routes in them.  Returns the
 * keys that have such a route in 'batch->rules'. */
static uint32_t
fetch_routes(const struct splitlookup *sl, struct tcls_batch *batch)
{
    const slot_link *slots[TCLS_MAX_BATCH];
    uint32_t have_slot = 0, have_route = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, batch->pending) {
        uint32_t address = tcls_batch_key(batch, i)[sl->dim.lane];
        struct block *block = block_for(sl, address);

        if (block) {
            slots[i] = slot_for(block, address);
            OVS_PREFETCH(slots[i]);
            have_slot |= UINT32_C(1) << i;
        }
    }
    ULLONG_FOR_EACH_1 (i, have_slot) {
        char *value = slot_get(slots[i]);

        OVS_PREFETCH(value);
        if (value && !as_fork(value)) {
            batch->rules[i] = as_route(value);
            have_route |= UINT32_C(1) << i;
        }
    }
    return have_route;
}

static void
splitlookup_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    const struct splitlookup *sl = splitlookup_cast(index);

    if (sl->blocks) {
        uint32_t have_route = fetch_routes(sl, batch);

        batch->n_probes += count_1bits(have_route);
        batch->pending &= ~tcls_kernels->match(batch, have_route);
    }
    tcls_lookup_by_search(index, batch);
}

/* Updates. */

/* Makes 'rule' the route in each slot of 'p' that has none longer than 'p'. */
static void
paint_slots(struct splitlookup *sl, struct block *block, struct prefix p,
            const struct tcls_rule *rule)
{
    slot_link *slots = slot_for(block, p.address);

    for (size_t i = 0; i < (size_t) 1 << (SLOT_BITS - p.length); i++) {
        struct fork *fork = as_fork(slot_get(&slots[i]));
        slot_link *link = fork ? &fork->route : &slots[i];
        const struct tcls_rule *old = as_route(slot_get(link));

        if (!old || route_length(sl->dim, old) <= p.length) {
            ovsrcu_set(link, (char *) CONST_CAST(struct tcls_rule *, rule));
        }
    }
}

static void
set_longer(struct splitlookup *sl, slot_link *slot, struct prefix p,
           const struct tcls_rule *rule)
{
    struct fork *fork = as_fork(slot_get(slot));

    if (!fork) {
        fork = xzalloc(sizeof *fork);
        ovsrcu_init(&fork->route, slot_get(slot));
        ovsrcu_set(slot, (char *) fork + 1);
        sl->bytes += sizeof *fork;
    }
    tree_bitmap_set(&fork->longer, p.address << SLOT_BITS,
                    p.length - SLOT_BITS, rule, &sl->bytes);
    if (!tree_bitmap_get(&fork->longer)) {
        ovsrcu_set(slot, slot_get(&fork->route));
        ovsrcu_postpone(free, fork);
        sl->bytes -= sizeof *fork;
    }
}

static bool
belongs_in_blocks(const struct splitlookup *sl, struct prefix p)
{
    return sl->blocks && p.length > SHORT_BITS;
}

/* Adds 'rule' for 'p', or removes the route there if 'rule' is null. */
static void
set_route(struct splitlookup *sl, struct prefix p,
          const struct tcls_rule *rule)
{
    block_link *link;
    struct block *block;

    if (!belongs_in_blocks(sl, p)) {
        tree_bitmap_set(&sl->trie, p.address, p.length, rule, &sl->bytes);
        return;
    }

    link = &sl->blocks[p.address >> (32 - SHORT_BITS)];
    block = block_for(sl, p.address);
    if (!block) {
        block = xzalloc(sizeof *block);
        ovsrcu_set(link, block);
        sl->n_blocks++;
    }
    block->n_routes = rule ? block->n_routes + 1 : block->n_routes - 1;

    if (p.length > SLOT_BITS) {
        set_longer(sl, slot_for(block, p.address), p, rule);
    } else {
        for (unsigned int length = p.length - 1; !rule && length > SHORT_BITS;
             length--) {
            rule = find_route(sl, p.address, length);
        }
        paint_slots(sl, block, p, rule);
    }

    if (!block->n_routes) {
        ovsrcu_set(link, NULL);
        ovsrcu_postpone(free, block);
        sl->n_blocks--;
    }
}

/* Returns false if 'rule' is no route, or the second with its prefix. */
static bool
add_route(struct splitlookup *sl, const struct tcls_rule *rule)
{
    struct prefix p = route_prefix(sl, rule);

    if (!is_route(sl->dim, rule) || find_route(sl, p.address, p.length)) {
        return false;
    }
    if (belongs_in_blocks(sl, p)) {
        for (size_t length = p.length; length <= SLOT_BITS; length++) {
            tcls_rank_raise(&sl->bounds[length], rule->rank);
        }
    } else {
        tcls_rank_raise(&sl->trie_bound, rule->rank);
    }
    tcls_multimap_insert(&sl->routes, prefix_hash(p), rule);
    set_route(sl, p, rule);
    sl->n_long += p.length > SHORT_BITS;
    return true;
}

static void
splitlookup_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct splitlookup *sl = splitlookup_cast(index);

    if (!add_route(sl, rule)) {
        tcls_remainder_insert(&sl->remainder, rule);
    }
    index->worn |= !sl->blocks && sl->n_long >= 2 * MIN_LONG_ROUTES;
}

static void
splitlookup_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct splitlookup *sl = splitlookup_cast(index);
    struct prefix p = route_prefix(sl, rule);

    if (tcls_multimap_remove(&sl->routes, prefix_hash(p), rule)) {
        set_route(sl, p, NULL);
        sl->n_long -= p.length > SHORT_BITS;
    } else {
        tcls_remainder_remove(&sl->remainder, rule);
    }
}

/* Building. */

/* Returns the 32-bit field that has the most prefixes, if any. */
static struct tcls_dim
choose_field(const struct tcls_layout *layout,
             const struct tcls_rule *const rules[], size_t n)
{
    struct tcls_dim best = { .bits = 0 };
    struct tcls_dims dims;
    size_t most = 1;

    tcls_dims_init(&dims, layout, rules, n);
    for (size_t i = 0; i < dims.n; i++) {
        struct tcls_dim dim = { dims.dims[i].lane, UINT32_MAX };

        if (tcls_layout_word(layout, dim.lane)->n_fields == 1) {
            size_t n_ranges = tcls_dim_count_ranges(dim, rules, n);

            if (n_ranges > most) {
                most = n_ranges;
                best = dim;
            }
        }
    }
    tcls_dims_destroy(&dims);
    return best;
}

static struct tcls_index *
splitlookup_build(const struct tcls_context *context,
                  const struct tcls_rule *rules[], size_t n)
{
    struct splitlookup *sl = xzalloc(sizeof *sl);
    size_t n_long = 0, n_routes = 0;

    tcls_index_init(&sl->up, &tcls_splitlookup, context);
    sl->dim = choose_field(context->layout, rules, n);
    for (size_t i = 0; i < n; i++) {
        n_long += (is_route(sl->dim, rules[i])
                   && route_length(sl->dim, rules[i]) > SHORT_BITS);
    }
    if (n_long >= MIN_LONG_ROUTES) {
        sl->blocks = xcalloc(N_BLOCKS, sizeof *sl->blocks);
        sl->bytes += N_BLOCKS * sizeof *sl->blocks;
    }

    /* Of the rules with one prefix, the best gets the place. */
    tcls_rules_sort(rules, n);
    tcls_multimap_init(&sl->routes, n);
    for (size_t i = 0; i < n; i++) {
        if (add_route(sl, rules[i])) {
            tcls_rules_swap(rules, n_routes++, i);
        }
        tcls_rebuilder_quiesce();
    }
    tcls_remainder_init(&sl->remainder, &sl->up, &rules[n_routes],
                        n - n_routes, n);
    return &sl->up;
}

static void
block_destroy(struct block *block)
{
    for (size_t i = 0; block && i < BLOCK_SLOTS; i++) {
        struct fork *fork = as_fork(slot_get(&block->slots[i]));

        if (fork) {
            tree_bitmap_destroy(&fork->longer);
            free(fork);
        }
    }
    free(block);
}

static void
splitlookup_destroy(struct tcls_index *index)
{
    struct splitlookup *sl = splitlookup_cast(index);

    for (uint32_t i = 0; sl->blocks && i < N_BLOCKS; i++) {
        block_destroy(block_for(sl, i << (32 - SHORT_BITS)));
    }
    free(sl->blocks);
    tree_bitmap_destroy(&sl->trie);
    tcls_multimap_destroy(&sl->routes);
    tcls_remainder_destroy(&sl->remainder);
    free(sl);
}

static void
splitlookup_get_stats(const struct tcls_index *index,
                      struct tcls_index_stats *stats)
{
    const struct splitlookup *sl = splitlookup_cast(index);

    stats->n_tables += 1 + sl->n_blocks;
    stats->bytes += (sizeof *sl + sl->bytes + tcls_multimap_bytes(&sl->routes)
                     + sl->n_blocks * sizeof(struct block));
    tcls_remainder_get_stats(&sl->remainder, stats);
}

const struct tcls_engine tcls_splitlookup = {
    .name = "splitlookup",
    .summary = "a direct table and tries, for IPv4 routes",
    .build = splitlookup_build,
    .destroy = splitlookup_destroy,
    .insert = splitlookup_insert,
    .remove = splitlookup_remove,
    .lookup = splitlookup_lookup,
    .search = splitlookup_search,
    .get_stats = splitlookup_get_stats,
};
