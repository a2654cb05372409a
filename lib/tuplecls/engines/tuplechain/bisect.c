/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain/chains.h"

#include "bitmap.h"

/* The search for the last tuple in a chain that has an entry for a key. */
struct bisection {
    const struct tcls_chain *chain;
    const struct entry *hit;    /* In tuple 'low' - 1. */
    uint32_t low, high;         /* These tuples are still in question. */
    uint32_t hash;              /* For the tuple in their middle. */
};

static inline ALWAYS_INLINE void
bisection_start(struct bisection *b, const struct tcls_chain *chain)
{
    *b = (struct bisection) { .chain = chain, .high = chain->n_tuples };
}

static inline ALWAYS_INLINE void
bisection_hash(struct bisection *b, const uint32_t key[])
{
    b->hash = tuple_hash(&b->chain->tuples[(b->low + b->high - 1) / 2], key);
}

/* Probes one tuple.  Returns false if that was the last. */
static inline ALWAYS_INLINE bool
bisection_step(struct bisection *b, const struct tcls_chain_store *store,
               const uint32_t key[])
{
    uint32_t middle = (b->low + b->high - 1) / 2;
    const struct entry *entry = find_entry(store, &b->chain->tuples[middle],
                                           b->hash, key);

    if (entry) {
        b->hit = entry;
        b->low = middle + 1;
    } else {
        b->high = middle;
    }
    return b->low < b->high;
}

static inline ALWAYS_INLINE void
bisect(struct bisection *b, const struct tcls_chain_store *store,
       const struct tcls_chain *chain, const uint32_t key[],
       unsigned int *n_probes)
{
    bisection_start(b, chain);
    do {
        bisection_hash(b, key);
        *n_probes += 1;
    } while (bisection_step(b, store, key));
}

/* Returns true if a rule at 'entry' or down its markers may beat 'floor'. */
static inline ALWAYS_INLINE bool
worth_walking(const struct tcls_chain *chain, const struct entry *entry,
              tcls_rank floor)
{
    return entry && (tcls_rank_get(&entry->hint) > floor
                     || tcls_rank_get(&chain->unhinted) > floor);
}

void
tcls_chains_search(const struct tcls_chain_store *store,
                   const struct tcls_chains *chains,
                   struct tcls_search *search)
{
    for (const struct tcls_chain *chain = chain_at(&chains->first); chain;
         chain = chain_at(&chain->next)) {
        struct bisection b;

        if (tcls_rank_get(&chain->bound) <= search->floor) {
            continue;
        }
        bisect(&b, store, chain, search->key, &search->n_probes);
        for (const struct entry *entry = b.hit;
             worth_walking(chain, entry, search->floor);
             entry = entry_marker(entry)) {
            const struct tcls_rule *rule = entry_rule(entry);

            if (rule) {
                tcls_search_offer(search, rule);
            }
            for (const struct twin *twin = twin_at(&entry->twins); twin;
                 twin = twin_at(&twin->next)) {
                tcls_search_offer(search, twin->rule);
            }
        }
    }
}

/* Returns a rule at the last hit or down its markers, or NULL. */
static inline ALWAYS_INLINE const struct tcls_rule *
bisection_rule(const struct bisection *b)
{
    for (const struct entry *entry = b->hit;
         worth_walking(b->chain, entry, TCLS_RANK_NONE);
         entry = entry_marker(entry)) {
        const struct tcls_rule *rule = entry_rule(entry);
        const struct twin *twin = rule ? NULL : twin_at(&entry->twins);

        if (rule || twin) {
            return rule ? rule : twin->rule;
        }
    }
    return NULL;
}

/* Looks up each key 'i' in 'map' in 'chains[i]'.  The keys take their probes
 * in turns, so that their cache misses overlap. */
void
tcls_chains_lookup(const struct tcls_chain_store *store,
                   const struct tcls_chains *const chains[], uint32_t map,
                   struct tcls_batch *batch)
{
    struct bisection bisections[TCLS_MAX_BATCH];
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const struct tcls_chain *chain = chain_at(&chains[i]->first);

        if (chain) {
            bisection_start(&bisections[i], chain);
        } else {
            ULLONG_SET0(map, i);
        }
    }

    while (map) {
        batch->n_probes += count_1bits(map);
        ULLONG_FOR_EACH_1 (i, map) {
            bisection_hash(&bisections[i], tcls_batch_key(batch, i));
            tcls_multimap_prefetch(&store->entries, bisections[i].hash);
        }
        ULLONG_FOR_EACH_1 (i, map) {
            struct bisection *b = &bisections[i];
            bool more = bisection_step(b, store, tcls_batch_key(batch, i));
            const struct tcls_rule *rule = bisection_rule(b);

            if (rule) {
                tcls_batch_resolve(batch, i, rule);
                ULLONG_SET0(map, i);
            } else if (!more) {
                const struct tcls_chain *next = chain_at(&b->chain->next);

                if (next) {
                    OVS_PREFETCH(chain_at(&next->next));
                    bisection_start(b, next);
                } else {
                    ULLONG_SET0(map, i);
                }
            }
        }
    }
}
