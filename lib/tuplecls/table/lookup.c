/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/table.h"

#include "bitmap.h"
#include "tuplecls/key/gather.h"
#include "tuplecls/table/state.h"
#include "tuplecls/table/wildcards.h"

/* A writer that keeps moving rules could otherwise keep a reader for good. */
#define MAX_TRIES 4

/* What a lookup takes for granted.  If a writer changes it meanwhile, which is
 * rare, the lookup starts over. */
struct premises {
    struct tcls_index *index;
    unsigned int n_moves;
    size_t n_lanes;
};

/* Returns false if 'table' has no index. */
static bool
read_premises(const struct tcls_table *table, struct premises *p)
{
    p->index = tcls_table_index(table);
    if (OVS_UNLIKELY(!p->index)) {
        return false;
    }
    atomic_read_explicit(&p->index->n_moves, &p->n_moves,
                         memory_order_acquire);
    p->n_lanes = tcls_layout_n_lanes(&table->layout);
    return true;
}

static bool
premises_hold(const struct tcls_table *table, const struct premises *p)
{
    unsigned int n_moves;

    atomic_thread_fence(memory_order_acquire);
    atomic_read_relaxed(&p->index->n_moves, &n_moves);
    return (n_moves == p->n_moves
            && tcls_layout_n_lanes(&table->layout) == p->n_lanes);
}

/* Looks up the 'n' 'flows', at most TCLS_MAX_BATCH.  For each, stores in
 * 'owners' the owner of any one rule that matches, or NULL.  Stores a bitmap
 * of the flows that matched none in '*misses', and the cost in '*n_probes'.
 *
 * Returns false, and the caller must look elsewhere, if there is no index or
 * the writer keeps getting in the way. */
bool
tcls_table_try_lookup(const struct tcls_table *table,
                      const struct miniflow *const flows[], size_t n,
                      void *owners[], uint32_t *misses, unsigned int *n_probes)
{
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE)
        uint32_t keys[TCLS_MAX_BATCH * TCLS_MAX_LANES];
    struct tcls_batch batch;
    struct premises p;
    int n_tries = 0;

    do {
        if (n_tries++ == MAX_TRIES || !read_premises(table, &p)) {
            return false;
        }
        tcls_layout_gather_batch(&table->layout, p.n_lanes, flows, n, keys);
        batch.keys = keys;
        batch.key_lanes = tcls_key_lanes(p.n_lanes);
        batch.pending = tcls_batch_map(n);
        batch.n_probes = 0;
        p.index->engine->lookup(p.index, &batch);
    } while (OVS_UNLIKELY(!premises_hold(table, &p)));

    for (size_t i = 0; i < n; i++) {
        owners[i] = (ULLONG_GET(batch.pending, i)
                     ? NULL : tcls_rule_owner(batch.rules[i]));
    }
    *n_probes = batch.n_probes;
    *misses = batch.pending;
    return true;
}

/* The same for a table that keeps its index, without a limit on the tries.
 * Returns the bitmap.  This is kept for programs written against 1.1.0. */
uint32_t
tcls_table_lookup(const struct tcls_table *table,
                  const struct miniflow *const flows[], size_t n,
                  void *owners[], unsigned int *n_probes)
{
    uint32_t misses;
    bool done;

    do {
        done = tcls_table_try_lookup(table, flows, n, owners, &misses,
                                     n_probes);
    } while (!done);
    return misses;
}

/* Watches which rule raises the floor of the caller's search. */
struct watched_search {
    struct tcls_search up;
    struct tcls_search *callers;
    const struct tcls_rule *winner;
};

static void
watch_visit(struct tcls_search *search, const struct tcls_rule *rule)
{
    struct watched_search *w = CONTAINER_OF(search, struct watched_search, up);

    w->callers->visit(w->callers, rule);
    if (w->callers->floor > search->floor) {
        search->floor = w->callers->floor;
        w->winner = rule;
    }
}

static void
search_with_wildcards(const struct tcls_radix *radix, const struct premises *p,
                      const struct flow *flow, struct tcls_search *search,
                      struct flow_wildcards *wc)
{
    struct watched_search w = { .up = *search, .callers = search };

    w.up.visit = watch_visit;
    p->index->engine->search(p->index, &w.up);
    search->n_probes = w.up.n_probes;
    search->n_offers = w.up.n_offers;
    tcls_wildcards_add(radix, flow, search->key, p->n_lanes, search->floor,
                       w.winner, wc);
}

/* Passes to 'search->visit' each rule that matches 'flow' and ranks above the
 * floor, as the callback raises that.  The caller need only set 'visit'.
 *
 * A search may start over.  Each try begins with a call to 'visit' with a null
 * rule, upon which the callback must forget what it has been given.
 *
 * If 'wc' is nonnull, adds bits to it such that all flows that agree with
 * 'flow' on them match the rule that last raised the floor, and the same rules
 * above it.
 *
 * Returns false, and the caller must look elsewhere, if there is no index or
 * the writer keeps getting in the way. */
bool
tcls_table_search(const struct tcls_table *table, const struct flow *flow,
                  struct tcls_search *search, struct flow_wildcards *wc)
{
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) uint32_t key[TCLS_MAX_LANES];
    const struct tcls_radix *radix = tcls_table_radix(table);
    bool done = false;
    struct premises p;

    for (int i = 0; !done && i < MAX_TRIES; i++) {
        if (!radix || !read_premises(table, &p)) {
            break;
        }
        tcls_layout_gather(&table->layout, p.n_lanes, flow, key);
        search->key = key;
        search->floor = TCLS_RANK_NONE;
        search->n_probes = search->n_offers = 0;
        search->visit(search, NULL);
        if (wc) {
            search_with_wildcards(radix, &p, flow, search, wc);
        } else {
            p.index->engine->search(p.index, search);
        }
        done = premises_hold(table, &p);
    }
    search->key = NULL;
    return done;
}

static void
rewrite_keys(const struct tcls_layout *layout, size_t n_lanes,
             const struct tcls_rewrite *rewrite, uint32_t keys[], size_t n)
{
    uint32_t kept[TCLS_MAX_LANES], fixed[TCLS_MAX_LANES];
    size_t key_lanes = tcls_key_lanes(n_lanes);
    uint32_t changed = 0;

    tcls_layout_gather(layout, n_lanes, &rewrite->kept, kept);
    for (size_t i = 0; i < n_lanes; i++) {
        changed |= tcls_layout_used(layout, i) & ~kept[i];
    }
    if (!changed) {
        return;
    }

    tcls_layout_gather(layout, n_lanes, &rewrite->fixed, fixed);
    for (size_t base = 0; base < key_lanes; base += TCLS_BLOCK_LANES) {
        for (uint32_t *key = &keys[base]; key < &keys[n * key_lanes];
             key += key_lanes) {
            for (size_t i = 0; i < TCLS_BLOCK_LANES; i++) {
                key[i] = (key[i] & kept[base + i]) | fixed[base + i];
            }
        }
    }
}

/* For each of the 'n' 'flows', at most TCLS_MAX_BATCH, stores in 'owners' the
 * owner of the best rule that matches it, or NULL.  Applies 'rewrite' first,
 * if it is nonnull.
 *
 * Returns false, and the caller must look elsewhere, if there is no index or
 * the writer keeps getting in the way. */
bool
tcls_table_search_batch(const struct tcls_table *table,
                        const struct miniflow *const flows[], size_t n,
                        const struct tcls_rewrite *rewrite, void *owners[])
{
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE)
        uint32_t keys[TCLS_MAX_BATCH * TCLS_MAX_LANES];
    struct tcls_ranked_batch batch;
    struct premises p;
    int n_tries = 0;

    do {
        if (n_tries++ == MAX_TRIES || !read_premises(table, &p)) {
            return false;
        }
        tcls_layout_gather_batch(&table->layout, p.n_lanes, flows, n, keys);
        if (rewrite) {
            rewrite_keys(&table->layout, p.n_lanes, rewrite, keys, n);
        }
        batch = (struct tcls_ranked_batch) {
            .up = {
                .keys = keys,
                .key_lanes = tcls_key_lanes(p.n_lanes),
                .pending = tcls_batch_map(n),
            },
        };
        tcls_search_batch(p.index, &batch);
    } while (OVS_UNLIKELY(!premises_hold(table, &p)));

    for (size_t i = 0; i < n; i++) {
        owners[i] = (batch.up.rules[i] ? tcls_rule_owner(batch.up.rules[i])
                     : NULL);
    }
    return true;
}

/* Adds to 'wc', if nonnull, each bit that a rule in 'table' has matched on.
 * Returns a number that no other table or set of bits has. */
uint64_t
tcls_table_get_used(const struct tcls_table *table, struct flow_wildcards *wc)
{
    struct tcls_layout *layout = CONST_CAST(struct tcls_layout *,
                                            &table->layout);
    unsigned int n_growths;

    atomic_read(&layout->n_growths, &n_growths);
    if (wc) {
        size_t n_lanes = tcls_layout_n_lanes(layout);
        uint32_t used[TCLS_MAX_LANES];

        for (size_t i = 0; i < n_lanes; i++) {
            used[i] = tcls_layout_used(layout, i);
        }
        tcls_layout_unwildcard(layout, n_lanes, used, wc);
    }
    return table->serial + n_growths;
}

/* Adds the mask of 'rule', which is or just was in 'table', to 'wc'.  This is
 * kept for programs written against 1.1.0. */
void
tcls_table_unwildcard_rule(const struct tcls_table *table,
                           const struct tcls_rule *rule,
                           struct flow_wildcards *wc)
{
    tcls_layout_unwildcard(&table->layout, rule->n_lanes, rule->mask->bits,
                           wc);
}
