/* SPDX-License-Identifier: Apache-2.0 */

/* The smallest engine: a list of rules by priority.  It is the example in the
 * manual, and uses only what release 1.1.0 offered an engine. */

#include <config.h>
#include "tests/tuplecls/support/linear-engine.h"

#include "pvector.h"
#include "tuplecls/kernels.h"
#include "tuplecls/layout.h"
#include "tuplecls/multimap.h"
#include "tuplecls/registry.h"
#include "tuplecls/rule.h"
#include "tuplecls/words.h"

struct linear {
    struct tcls_index up;
    struct pvector rules;
};

static struct linear *
linear_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct linear, up);
}

static void
add_rule(struct linear *linear, const struct tcls_rule *rule)
{
    pvector_insert(&linear->rules, CONST_CAST(struct tcls_rule *, rule),
                   tcls_rank_priority(rule->rank));
}

static struct tcls_index *
linear_build(const struct tcls_context *context,
             const struct tcls_rule *rules[], size_t n)
{
    struct linear *linear = xmalloc(sizeof *linear);

    tcls_index_init(&linear->up, &linear_engine, context);
    pvector_init(&linear->rules);
    for (size_t i = 0; i < n; i++) {
        add_rule(linear, rules[i]);
    }
    pvector_publish(&linear->rules);
    return &linear->up;
}

static void
linear_destroy(struct tcls_index *index)
{
    pvector_destroy(&linear_cast(index)->rules);
    free(linear_cast(index));
}

/* A real engine must not take time that grows with the rules, as these do. */
static void
linear_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    add_rule(linear_cast(index), rule);
    pvector_publish(&linear_cast(index)->rules);
}

static void
linear_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    pvector_remove(&linear_cast(index)->rules,
                   CONST_CAST(struct tcls_rule *, rule));
    pvector_publish(&linear_cast(index)->rules);
}

static void
linear_search(const struct tcls_index *index, struct tcls_search *search)
{
    const struct tcls_rule *rule;

    PVECTOR_FOR_EACH (rule, &linear_cast(index)->rules) {
        if (tcls_rank_priority(rule->rank)
            < tcls_rank_priority(search->floor)) {
            break;
        }
        search->n_probes++;
        tcls_search_offer(search, rule);
    }
}

static void
linear_get_stats(const struct tcls_index *index,
                 struct tcls_index_stats *stats)
{
    stats->n_tables++;
    stats->bytes += (pvector_count(&linear_cast(index)->rules)
                     * sizeof(struct pvector_entry));
}

const struct tcls_engine linear_engine = {
    .name = "linear",
    .summary = "tries each rule in turn",
    .build = linear_build,
    .destroy = linear_destroy,
    .insert = linear_insert,
    .remove = linear_remove,
    .lookup = tcls_lookup_by_search,
    .search = linear_search,
    .get_stats = linear_get_stats,
};
