/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/oracle.h"

#include "openvswitch/ofpbuf.h"
#include "tuplecls/support/sort.h"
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

/* Stores in 'found' the ID and clause, in one number, of each conjunction
 * action in the rules of 'first''s priority that match, from 'first' on.
 * Returns the match after those, if it is above 'floor'. */
static const struct candidate *
collect_clauses(const struct oracle *oracle, const struct candidate *first,
                int floor, const struct flow *flow, struct ofpbuf *found)
{
    const struct candidate *c;

    ofpbuf_clear(found);
    for (c = first; c && c->priority == first->priority;
         c = search(oracle, &oracle->clauses, c + 1, floor, flow)) {
        for (size_t i = 0; i < c->rule->attrs.n_conjs; i++) {
            const struct cls_conjunction *conj = &c->rule->attrs.conjs[i];
            uint64_t key = ((uint64_t) conj->id << 16 | conj->n_clauses << 8
                            | conj->clause);

            ofpbuf_put(found, &key, sizeof key);
        }
    }
    return c;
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
    bool conjunctive = false, right = false;
    struct ofpbuf found;

    ofpbuf_init(&found, 0);
    c = search(oracle, clauses, clauses->array, floor, flow);
    while (c && !conjunctive) {
        c = collect_clauses(oracle, c, floor, flow, &found);

        uint64_t *keys = found.data;
        size_t n = tcls_sort_unique(keys, found.size / sizeof *keys);

        for (size_t i = 0; i < n && !right; i++) {
            size_t last = i + (uint8_t) (keys[i] >> 8) - 1;

            if (last < n && keys[last] >> 8 == keys[i] >> 8) {
                flow->conj_id = keys[i] >> 16;
                if (best_flow_above(oracle, INT_MIN, flow)) {
                    conjunctive = true;
                    right = is_best_flow(oracle, flow, answer);
                }
                flow->conj_id = 0;
            }
        }
    }
    ofpbuf_uninit(&found);
    return conjunctive ? right : is_best_flow(oracle, flow, answer);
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
