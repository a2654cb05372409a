/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table-private.h"

#include "bitmap.h"

/* What a lookup takes for granted.  If a writer changes it meanwhile, which is
 * rare, the lookup starts over. */
struct premises {
    struct tcls_index *index;
    unsigned int n_moves;
    size_t n_lanes;
};

static struct premises
read_premises(const struct tcls_table *table)
{
    struct premises p;

    p.index = tcls_table_index(table);
    atomic_read_explicit(&p.index->n_moves, &p.n_moves, memory_order_acquire);
    p.n_lanes = tcls_layout_n_lanes(&table->layout);
    return p;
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
 * 'owners' the owner of any one rule that matches, or NULL.  Returns a bitmap
 * of the flows that matched none, and stores the cost in '*n_probes'. */
uint32_t
tcls_table_lookup(const struct tcls_table *table,
                  const struct miniflow *const flows[], size_t n,
                  void *owners[], unsigned int *n_probes)
{
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE)
        uint32_t keys[TCLS_MAX_BATCH * TCLS_MAX_LANES];
    struct tcls_batch batch;
    struct premises p;

    do {
        p = read_premises(table);
        tcls_layout_gather_batch(&table->layout, p.n_lanes, flows, n, keys);
        batch.keys = keys;
        batch.key_lanes = tcls_key_lanes(p.n_lanes);
        batch.pending = tcls_batch_map(n);
        batch.n_probes = 0;
        p.index->engine->lookup(p.index, &batch);
    } while (OVS_UNLIKELY(!premises_hold(table, &p)));

    for (size_t i = 0; i < n; i++) {
        owners[i] = (ULLONG_GET(batch.pending, i)
                     ? NULL : batch.rules[i]->owner);
    }
    *n_probes = batch.n_probes;
    return batch.pending;
}

/* Passes to 'search->visit' each rule that matches 'flow' and ranks above the
 * floor, as the callback raises that.  The caller need only set 'visit'.
 *
 * A search may start over.  Each try begins with a call to 'visit' with a null
 * rule, upon which the callback must forget what it has been given.
 *
 * If 'wc' is nonnull, adds bits to it such that all flows that agree with
 * 'flow' on them match the same rules above the final floor.  The bits for a
 * rule that is at the floor are the caller's to add. */
void
tcls_table_search(const struct tcls_table *table, const struct flow *flow,
                  struct tcls_search *search, struct flow_wildcards *wc)
{
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) uint32_t key[TCLS_MAX_LANES];
    uint32_t examined[TCLS_MAX_LANES];
    struct premises p;

    do {
        p = read_premises(table);
        tcls_layout_gather(&table->layout, p.n_lanes, flow, key);
        search->key = key;
        search->floor = TCLS_RANK_NONE;
        search->n_probes = search->n_offers = 0;
        search->visit(search, NULL);
        p.index->engine->search(p.index, search);
        if (wc) {
            memset(examined, 0, tcls_key_lanes(p.n_lanes) * sizeof *examined);
            tcls_wildcards_examine(&table->wildcards, key, search->floor,
                                   examined);
        }
    } while (OVS_UNLIKELY(!premises_hold(table, &p)));

    search->key = NULL;
    if (wc) {
        tcls_layout_unwildcard(&table->layout, p.n_lanes, examined, wc);
    }
}

/* Adds the mask of 'rule', which is or just was in 'table', to 'wc'. */
void
tcls_table_unwildcard_rule(const struct tcls_table *table,
                           const struct tcls_rule *rule,
                           struct flow_wildcards *wc)
{
    tcls_layout_unwildcard(&table->layout, rule->n_lanes, rule->mask->bits,
                           wc);
}
