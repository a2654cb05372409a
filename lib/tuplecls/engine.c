/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engine.h"

#include "bitmap.h"

void
tcls_index_init(struct tcls_index *index, const struct tcls_engine *engine,
                const struct tcls_context *context)
{
    index->engine = engine;
    index->context = *context;
    index->outer = NULL;
    atomic_init(&index->n_moves, 0);
    index->worn = false;
}

static void
take_first_match(struct tcls_search *search, const struct tcls_rule *rule)
{
    CONTAINER_OF(search, struct tcls_single_search, up)->rule = rule;
    search->floor = TCLS_RANK_MAX;
}

/* Returns some rule in 'index' that matches 'key', or NULL, and adds the cost
 * to '*n_probes'. */
const struct tcls_rule *
tcls_search_any(const struct tcls_index *index, const uint32_t key[],
                unsigned int *n_probes)
{
    struct tcls_single_search search = {
        .up = { .key = key, .visit = take_first_match },
    };

    index->engine->search(index, &search.up);
    *n_probes += search.up.n_probes;
    return search.rule;
}

/* Implements an engine's lookup() with its search(). */
void
tcls_lookup_by_search(const struct tcls_index *index, struct tcls_batch *batch)
{
    size_t i;

    ULLONG_FOR_EACH_1 (i, batch->pending) {
        const struct tcls_rule *rule;

        rule = tcls_search_any(index, tcls_batch_key(batch, i),
                               &batch->n_probes);
        if (rule) {
            tcls_batch_resolve(batch, i, rule);
        }
    }
}

static void
take_best_match(struct tcls_search *search, const struct tcls_rule *rule)
{
    CONTAINER_OF(search, struct tcls_single_search, up)->rule = rule;
    search->floor = rule->rank;
}

/* Prepares 'search' to do better for key 'i' of 'batch'. */
void
tcls_single_search_start(struct tcls_single_search *search,
                         const struct tcls_ranked_batch *batch, size_t i)
{
    *search = (struct tcls_single_search) {
        .up = {
            .key = tcls_batch_key(&batch->up, i),
            .floor = batch->floors[i],
            .visit = take_best_match,
        },
        .rule = batch->up.rules[i],
    };
}

void
tcls_single_search_finish(const struct tcls_single_search *search,
                          struct tcls_ranked_batch *batch, size_t i)
{
    batch->up.rules[i] = search->rule;
    batch->up.n_probes += search->up.n_probes;
    batch->floors[i] = search->up.floor;
}

/* Calls the engine's search_batch(), or else its search() for each key. */
void
tcls_search_batch(const struct tcls_index *index,
                  struct tcls_ranked_batch *batch)
{
    size_t i;

    if (index->engine->search_batch) {
        index->engine->search_batch(index, batch);
        return;
    }
    ULLONG_FOR_EACH_1 (i, batch->up.pending) {
        struct tcls_single_search search;

        tcls_single_search_start(&search, batch, i);
        index->engine->search(index, &search.up);
        tcls_single_search_finish(&search, batch, i);
    }
}
