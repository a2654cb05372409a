/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/oracle.h"

#include "util.h"
#include "utilities/clsbench/model/rule-set.h"
#include "utilities/clsbench/model/trace.h"

/* A rule, with a copy of one word of its match that rejects most packets. */
struct candidate {
    uint64_t value, mask;
    int priority;
    const struct bench_rule *rule;
};

struct candidates {
    struct candidate *array;    /* Highest priority first. */
    size_t n;
};

struct verdict {
    bool known;
    const struct bench_rule *accepted;
};

struct oracle {
    size_t word;                /* The one that candidates have a copy of. */
    struct candidates flows;
    struct candidates clauses;  /* Rules with "conjunction" actions. */

    const struct trace *trace;
    struct verdict *verdicts;   /* Engines mostly agree: judge them once. */
};

static uint64_t
get_word(const struct miniflow *flow, size_t idx)
{
    return MINIFLOW_IN_MAP(flow, idx) ? miniflow_get(flow, idx) : 0;
}

/* Returns the word in which neighboring rules disagree most often. */
static size_t
most_telling_word(const struct rule_set *set)
{
    size_t scores[FLOW_U64S] = { 0 };
    size_t best = 0;

    for (size_t i = 1; i < set->n; i++) {
        const struct miniflow *a = set->rules[i - 1]->match.flow;
        const struct miniflow *b = set->rules[i]->match.flow;
        size_t idx;

        FLOWMAP_FOR_EACH_INDEX (idx, a->map) {
            scores[idx] += count_1bits(get_word(a, idx) ^ get_word(b, idx));
            best = scores[idx] > scores[best] ? idx : best;
        }
    }
    return best;
}

static int
compare_priorities(const void *a_, const void *b_)
{
    const struct candidate *a = a_;
    const struct candidate *b = b_;

    return b->priority - a->priority;
}

static void
collect(struct candidates *list, const struct rule_set *set, size_t word,
        bool clauses)
{
    list->array = xmalloc(set->n * sizeof *list->array);
    for (size_t i = 0; i < set->n; i++) {
        const struct bench_rule *rule = set->rules[i];

        if (clauses == (rule->attrs.n_conjs > 0)) {
            list->array[list->n++] = (struct candidate) {
                .value = get_word(rule->match.flow, word),
                .mask = get_word(&rule->match.mask->masks, word),
                .priority = rule->attrs.priority,
                .rule = rule,
            };
        }
    }
    qsort(list->array, list->n, sizeof *list->array, compare_priorities);
}

/* 'set' and 'trace' must outlive the oracle. */
struct oracle *
oracle_create(const struct rule_set *set, const struct trace *trace)
{
    struct oracle *oracle = xzalloc(sizeof *oracle);

    oracle->word = most_telling_word(set);
    collect(&oracle->flows, set, oracle->word, false);
    collect(&oracle->clauses, set, oracle->word, true);
    oracle->trace = trace;
    oracle->verdicts = xcalloc(trace->n, sizeof *oracle->verdicts);
    return oracle;
}

void
oracle_destroy(struct oracle *oracle)
{
    if (oracle) {
        free(oracle->flows.array);
        free(oracle->clauses.array);
        free(oracle->verdicts);
        free(oracle);
    }
}

/* Returns the first match in 'list', from 'start' on, with a priority above
 * 'floor', or NULL. */
static const struct candidate *
search(const struct oracle *oracle, const struct candidates *list,
       const struct candidate *start, int floor, const struct flow *flow)
{
    const struct candidate *end = &list->array[list->n];
    uint64_t word = flow_u64_value(flow, oracle->word);

    for (const struct candidate *c = start; c < end && c->priority > floor;
         c++) {
        if ((word & c->mask) == c->value
            && bench_rule_matches(c->rule, flow)) {
            return c;
        }
    }
    return NULL;
}

static const struct candidate *
best_flow_above(const struct oracle *oracle, int floor,
                const struct flow *flow)
{
    return search(oracle, &oracle->flows, oracle->flows.array, floor, flow);
}

/* Is 'answer' right, if conjunctions are left aside? */
static bool
is_best_flow(const struct oracle *oracle, const struct flow *flow,
             const struct bench_rule *answer)
{
    if (!answer) {
        return !best_flow_above(oracle, INT_MIN, flow);
    }
    return !answer->attrs.n_conjs && bench_rule_matches(answer, flow)
           && !best_flow_above(oracle, answer->attrs.priority, flow);
}

/* Do the rules of 'first''s priority, from 'first' on, satisfy all the clauses
 * of 'conj'? */
static bool
is_complete(const struct oracle *oracle, const struct candidate *first,
            const struct cls_conjunction *conj, const struct flow *flow)
{
    uint64_t satisfied = 0;

    for (const struct candidate *c = first; c;
         c = search(oracle, &oracle->clauses, c + 1, first->priority - 1,
                    flow)) {
        for (size_t i = 0; i < c->rule->attrs.n_conjs; i++) {
            const struct cls_conjunction *other = &c->rule->attrs.conjs[i];

            if (other->id == conj->id) {
                satisfied |= UINT64_C(1) << other->clause;
            }
        }
    }
    return count_1bits(satisfied) >= conj->n_clauses;
}

/* A conjunction that is complete above the best flow repeats the lookup with
 * its ID.  Any of those with the highest priority may be the one. */
static bool
is_right(const struct oracle *oracle, struct flow *flow,
         const struct bench_rule *answer)
{
    const struct candidates *clauses = &oracle->clauses;
    const struct candidate *c
        = clauses->n ? best_flow_above(oracle, INT_MIN, flow) : NULL;
    int floor = c ? c->priority : INT_MIN;
    bool conjunctive = false;

    for (c = clauses->array; (c = search(oracle, clauses, c, floor, flow));
         c++) {
        for (size_t i = 0; i < c->rule->attrs.n_conjs; i++) {
            const struct cls_conjunction *conj = &c->rule->attrs.conjs[i];

            if (is_complete(oracle, c, conj, flow)) {
                flow->conj_id = conj->id;
                if (best_flow_above(oracle, INT_MIN, flow)) {
                    if (is_best_flow(oracle, flow, answer)) {
                        return true;
                    }
                    conjunctive = true;
                    floor = c->priority - 1;
                }
                flow->conj_id = 0;
            }
        }
    }
    return !conjunctive && is_best_flow(oracle, flow, answer);
}

/* Returns true if a classifier may give 'answer', which is NULL for a miss,
 * for the trace's packet numbered 'packet'.  Where matching rules tie for the
 * highest priority, as all megaflows do, any of them is right. */
bool
oracle_accepts(struct oracle *oracle, size_t packet,
               const struct bench_rule *answer)
{
    struct verdict *verdict = &oracle->verdicts[packet];
    struct flow flow;

    if (verdict->known && verdict->accepted == answer) {
        return true;
    }

    miniflow_expand(trace_at(oracle->trace, packet), &flow);
    if (!is_right(oracle, &flow, answer)) {
        return false;
    }
    *verdict = (struct verdict) { true, answer };
    return true;
}
