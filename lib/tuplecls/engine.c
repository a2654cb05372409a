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

struct any_search {
    struct tcls_search up;
    const struct tcls_rule *rule;
};

static void
take_first_match(struct tcls_search *search, const struct tcls_rule *rule)
{
    CONTAINER_OF(search, struct any_search, up)->rule = rule;
    search->floor = UINT64_MAX;
}

/* Returns some rule in 'index' that matches 'key', or NULL, and adds the cost
 * to '*n_probes'. */
const struct tcls_rule *
tcls_search_any(const struct tcls_index *index, const uint32_t key[],
                unsigned int *n_probes)
{
    struct any_search search = {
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
