/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/auto.h"

#include "openvswitch/vlog.h"
#include "tuplecls/key/dims.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/auto-cost.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_auto);

/* Below this many masks, tuple space search is as fast as any index. */
#define MIN_MASKS 4

/* An OpenFlow table below this size keeps stock's code and so stock's
 * megaflows. */
#define MIN_RANKED_RULES 256

/* A table goes back to stock's code if an index would cost this much more, and
 * leaves it again only if one would cost this much less. */
#define TSS_MARGIN 1.15

/* An engine takes over only if its lookups cost this much less. */
#define ENGINE_MARGIN 1.1

/* SmartSplit's nodes mostly stay in the cache, and it fetches a rule and its
 * owner at once, so its steps cost this share of another engine's. */
#define SMARTSPLIT_DISCOUNT 0.5

/* No engine is taken if it needs more memory than this for a rule. */
#define MAX_BYTES_PER_RULE 768

/* With more rules, a SmartSplit build would keep the rebuilder thread from
 * other tables for seconds. */
#define MAX_SMARTSPLIT_RULES 500000

/* In multiples of the usual pause. */
#define MAX_PATIENCE 512

/* Returns true if a table with 'n_rules' and 'n_masks' should have an index.
 * One that 'has_index' keeps it until most of its rules are gone, so that no
 * table flaps. */
bool
tcls_auto_wants_index(bool ranked, size_t n_rules, size_t n_masks,
                      bool has_index)
{
    size_t min_rules = ranked ? MIN_RANKED_RULES : MIN_MASKS;

    return (has_index
            ? n_rules >= min_rules / 4
            : n_rules >= min_rules && n_masks >= MIN_MASKS);
}

/* Explains why tcls_auto_wants_index() said no. */
const char *
tcls_auto_tss_reason(bool ranked, size_t n_masks)
{
    return ranked && n_masks >= MIN_MASKS ? "few rules" : "few masks";
}

/* Returns the engine that might beat TupleTree on an OpenFlow table with the
 * 'n' 'rules' once that is at rest, or NULL.  Stores the reason in '*why'. */
static const struct tcls_engine *
find_challenger(const struct tcls_context *context,
                const struct tcls_rule *rules[], size_t n, const char **why)
{
    const struct tcls_engine *engine = NULL;
    struct tcls_dim varying[2];
    struct tcls_dims dims;

    tcls_dims_init(&dims, context->layout, rules, n);
    if (tcls_dims_boxes_first(&dims, rules, n) < n - n / 8) {
        *why = "not prefixes";
    } else if (n <= MAX_SMARTSPLIT_RULES) {
        *why = "prefixes, at rest";
        engine = &tcls_smartsplit;
    } else if (tcls_dims_select(&dims, rules, n, varying, 2) == 1) {
        *why = "routes";
        engine = &tcls_splitlookup;
    } else {
        *why = "too many rules for smartsplit";
    }
    tcls_dims_destroy(&dims);
    return engine;
}

/* Frees 'index', which no reader has seen.  An engine may leave parts of it to
 * RCU all the same, which must not then wait for the rest of the build. */
static void
discard(struct tcls_index *index)
{
    index->engine->destroy(index);
    tcls_rebuilder_quiesce();
}

/* Returns an index of 'engine' if that is small enough and costs less than
 * 'bar', and then stores its cost in 'costs'.  Otherwise returns NULL and
 * stores the reason in '*why'. */
static struct tcls_index *
challenge(const struct tcls_engine *engine, const struct tcls_context *context,
          const struct tcls_rule *rules[], size_t n, double bar,
          struct tcls_costs *costs, const char **why)
{
    struct tcls_index *index = engine->build(context, rules, n);
    double cost = tcls_estimate_index(index, rules, n);
    struct tcls_index_stats stats = { .bytes = 0 };

    engine->get_stats(index, &stats);
    cost *= engine == &tcls_smartsplit ? SMARTSPLIT_DISCOUNT : 1;
    if (stats.bytes / n > MAX_BYTES_PER_RULE) {
        *why = "other engines need too much memory";
    } else if (cost >= bar) {
        *why = "other engines are no faster";
    } else {
        costs->index = cost;
        return index;
    }
    discard(index);
    return NULL;
}

/* Returns 'tree', a TupleTree index with 'costs', or destroys it and returns a
 * better one. */
static struct tcls_index *
improve_on(struct tcls_index *tree, const struct tcls_rule *rules[], size_t n,
           bool at_rest, struct tcls_costs *costs,
           struct tcls_auto_verdict *verdict, const char **why)
{
    const struct tcls_engine *engine;
    struct tcls_index *index;
    double bar;

    engine = find_challenger(&tree->context, rules, n, why);
    if (!engine) {
        return tree;
    } else if (!at_rest) {
        if (engine == verdict->engine) {
            verdict->patience = MIN(MAX(1, verdict->patience) * 8,
                                    MAX_PATIENCE);
        }
        verdict->provisional = true;
        *why = "frequent updates";
        return tree;
    }

    bar = (engine == verdict->engine ? costs->index * ENGINE_MARGIN
           : costs->index / ENGINE_MARGIN);
    index = challenge(engine, &tree->context, rules, n, bar, costs, why);
    if (!index) {
        return tree;
    }
    discard(tree);
    return index;
}

static void
weigh_against_tss(const struct tcls_costs *costs, size_t n, const char *why,
                  struct tcls_auto_verdict *verdict)
{
    double share = (costs->index + costs->wildcards) / MAX(costs->tss, 1);
    bool prefer_tss = share > (verdict->prefer_tss ? 1 / TSS_MARGIN
                                                   : TSS_MARGIN);

    snprintf(verdict->reason, sizeof verdict->reason,
             "%s, %.0f%% of stock's cost",
             prefer_tss ? "few masks for its size" : why, 100 * share);
    if (prefer_tss != verdict->prefer_tss) {
        static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

        VLOG_INFO_RL(&rl, "a table of %"PRIuSIZE" rules with %"PRIuSIZE" "
                     "masks %s tss: a lookup in a %s index would cost an "
                     "estimated %.0f%% of one there", n, costs->n_masks,
                     prefer_tss ? "falls back to" : "leaves",
                     verdict->engine->name, 100 * share);
    }
    verdict->prefer_tss = prefer_tss;
}

/* Like an engine's build(), for the engine that suits 'rules' best.  Updates
 * 'verdict'.  A table is 'at_rest' if its updates have paused and no one is
 * waiting for the build.
 *
 * TupleTree is the default: it is the fastest on megaflows, and close on any
 * table, with quick builds and updates. */
struct tcls_index *
tcls_auto_build(const struct tcls_context *context,
                const struct tcls_rule *rules[], size_t n, bool at_rest,
                struct tcls_auto_verdict *verdict)
{
    struct tcls_index *index = tcls_tupletree.build(context, rules, n);
    const char *why = "many masks";
    struct tcls_costs costs;

    verdict->provisional = false;

    /* A small datapath classifier is built on its PMD thread. */
    if (n <= (context->ranked ? 0 : TCLS_INLINE_RULES)) {
        verdict->engine = index->engine;
        verdict->prefer_tss = false;
        ovs_strlcpy(verdict->reason, why, sizeof verdict->reason);
        return index;
    }

    tcls_estimate_costs(index, rules, n, &costs);
    if (context->ranked && n > TCLS_INLINE_RULES) {
        index = improve_on(index, rules, n, at_rest, &costs, verdict, &why);
    }
    verdict->engine = index->engine;
    weigh_against_tss(&costs, n, why, verdict);
    return index;
}
