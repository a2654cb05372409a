/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-index.h"

#include "classifier.h"
#include "classifier-private.h"
#include "openflow/classifier-audit.h"
#include "openvswitch/ofpbuf.h"
#include "ovs-thread.h"
#include "seq.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/flag.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/support/sort.h"
#include "tuplecls/table/auto.h"
#include "tuplecls/table/fill.h"
#include "tuplecls/table/table.h"

/* The most lookups that go into an estimate of their cost. */
#define MAX_PROBE_SAMPLES 1000

/* A subtable up to this size is quick to scan for its best priority. */
#define MAX_SCANNED_RULES 256

/* Returns the engine that $TUPLECLS_CLASSIFIER_ENGINE names, or NULL. */
const struct tcls_engine *
classifier_index_forced_engine(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static const struct tcls_engine *forced;

    if (ovsthread_once_start(&once)) {
        forced = tcls_engine_from_env("TUPLECLS_CLASSIFIER_ENGINE");
        ovsthread_once_done(&once);
    }
    return forced;
}

static struct tcls_table *
get_table(const struct classifier *cls)
{
    return ovsrcu_get(struct tcls_table *, &cls->index.table);
}

static bool
is_filling(const struct classifier *cls)
{
    return tcls_flag(&cls->index.filling);
}

/* Changes when any classifier gets a table.  Thread-safe. */
struct seq *
classifier_index_seq(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct seq *seq;

    if (ovsthread_once_start(&once)) {
        seq = seq_create();
        ovsthread_once_done(&once);
    }
    return seq;
}

static void
drop_table(struct classifier *cls)
{
    struct tcls_table *table = get_table(cls);

    ovsrcu_set(&cls->index.table, NULL);
    atomic_store(&cls->index.filling, false);
    cls->index.promoted = false;
    tcls_table_destroy(table);
}

static bool
wants_table(const struct classifier *cls, bool has_table)
{
    size_t n_masks = cmap_count(&cls->subtables_map);

    return (cls->index.choice == &tcls_auto && !cls->index.promoted
            ? tcls_auto_wants_index(true, cls->n_rules, n_masks, has_table)
            : cls->index.choice != &tcls_tss && n_masks);
}

static bool
is_indexed(const struct classifier *cls, const struct cls_match *head)
{
    return get_table(cls) && head->index_generation == cls->index.generation;
}

static void
add_head(struct classifier *cls, const struct cls_subtable *subtable,
         struct cls_match *head)
{
    bool is_clause = ovsrcu_get_protected(struct cls_conjunction_set *,
                                          &head->conj_set);

    head->indexed = (is_clause ? tcls_table_insert_clause : tcls_table_insert)(
        get_table(cls), &subtable->mask.masks, &head->flow, head->priority,
        head);
    head->index_generation = cls->index.generation;
    cls->index.n_indexed++;
}

struct filling {
    struct classifier *cls;
    const struct cls_subtable *subtable;
};

static void
add_if_lacking(struct cmap_node *node, void *filling_)
{
    struct cls_match *head = CONTAINER_OF(node, struct cls_match, cmap_node);
    const struct filling *filling = filling_;

    if (!is_indexed(filling->cls, head)) {
        add_head(filling->cls, filling->subtable, head);
    }
}

/* Looks at up to 'budget' lists, and adds those that the table lacks.
 *
 * Of two overlapping rules with one priority, stock takes the one whose
 * subtable is first in the vector, and the table the one whose mask it got
 * first.  Going in that order keeps the winners. */
static void
fill(struct classifier *cls, size_t budget)
{
    const struct pvector_impl *subtables = cls->subtables.temp;
    struct classifier_index *index = &cls->index;

    tcls_check_long_work("filling", MIN(budget, index->n_lists));
    if (!subtables) {
        subtables = ovsrcu_get(struct pvector_impl *, &cls->subtables.impl);
    }
    while (budget && index->n_indexed < index->n_lists) {
        struct filling filling = { .cls = cls };

        index->fill_subtable %= subtables->size;
        filling.subtable = subtables->vector[index->fill_subtable].ptr;
        index->fill_subtable += tcls_fill_slice(
            &filling.subtable->rules, &index->fill_position, &budget,
            add_if_lacking, &filling);
    }
    if (index->n_indexed == index->n_lists) {
        tcls_table_set_engine(get_table(cls), index->choice);
        atomic_store(&index->filling, false);
    }
}

/* Gives 'cls' a table.  'subtable', if nonnull, has just got the list at
 * 'head'. */
static void
create_table(struct classifier *cls, const struct cls_subtable *subtable,
             struct cls_match *head)
{
    struct classifier_index *index = &cls->index;
    bool is_listed;

    index->generation = MAX(index->generation + 1, 1);
    index->n_indexed = index->fill_subtable = 0;
    memset(&index->fill_position, 0, sizeof index->fill_position);
    atomic_store(&index->filling, true);
    ovsrcu_set(&index->table, tcls_table_create(true));
    if (index->promoted) {
        tcls_table_insist(get_table(cls));
    }

    /* A new subtable is not in the vector yet, and would be last there. */
    is_listed = !subtable || cmap_count(&subtable->rules) > 1;
    index->n_lists -= !is_listed;
    if (index->n_lists <= TCLS_SHORT_WORK || !tcls_rebuilder_is_running()) {
        fill(cls, SIZE_MAX);
    }
    if (!is_listed) {
        index->n_lists++;
        add_head(cls, subtable, head);
    }
    seq_change(classifier_index_seq());
}

static void
renew_stamp(struct classifier *cls)
{
    static atomic_ullong last_stamp;
    unsigned long long int stamp;

    atomic_add_relaxed(&last_stamp, 1, &stamp);
    atomic_store_explicit(&cls->index.stamp, stamp + 1, memory_order_release);
}

/* Call before publishing a 'version' in which a rule comes or goes. */
void
classifier_index_expect(struct classifier *cls, ovs_version_t version)
{
    atomic_store_relaxed(&cls->index.changed_in, version);
    renew_stamp(cls);
}

/* Makes the stamp 0 until the next change, if it is 'stamp'.  Thread-safe. */
void
classifier_index_drop_stamp(const struct classifier_index *index,
                            uint64_t stamp)
{
    unsigned long long int expected = stamp;

    atomic_compare_exchange_strong(
        &CONST_CAST(struct classifier_index *, index)->stamp, &expected, 0);
}

void
classifier_index_init(struct classifier *cls)
{
    const struct tcls_engine *forced = classifier_index_forced_engine();

    memset(&cls->index, 0, sizeof cls->index);
    ovsrcu_init(&cls->index.table, NULL);
    atomic_init(&cls->index.filling, false);
    cls->index.choice = forced ? forced : &tcls_tss;
    renew_stamp(cls);
}

void
classifier_index_destroy(struct classifier *cls)
{
    drop_table(cls);
}

/* Call after a list of rules in 'subtable' got 'new_head' in place of
 * 'old_head'.  One of them is null if the list is new or gone. */
void
classifier_index_update(struct classifier *cls,
                        const struct cls_subtable *subtable,
                        struct cls_match *old_head, struct cls_match *new_head)
{
    bool was_indexed = old_head && is_indexed(cls, old_head);
    struct tcls_table *table = get_table(cls);

    /* A list that no version sees any more may have been in masks. */
    renew_stamp(cls);

    cls->index.n_lists += !old_head - !new_head;
    if (new_head) {
        new_head->index_generation = was_indexed ? cls->index.generation : 0;
    }

    if (!table) {
        if (new_head && wants_table(cls, false)) {
            create_table(cls, old_head ? NULL : subtable, new_head);
        }
    } else if (!new_head) {
        if (was_indexed) {
            tcls_table_remove(table, old_head->indexed);
            cls->index.n_indexed--;
        }
        if (cls->n_rules == 1 || !wants_table(cls, true)) {
            drop_table(cls);
        }
    } else if (was_indexed) {
        new_head->indexed = tcls_table_replace(table, old_head->indexed,
                                               new_head->priority, new_head);
    } else {
        if (!cls->publish) {
            tcls_table_defer(table);
        }
        add_head(cls, subtable, new_head);
    }
}

/* Fills another slice of the table, if it needs that. */
void
classifier_index_run(struct classifier *cls)
{
    if (is_filling(cls)) {
        fill(cls, TCLS_SHORT_WORK);
    }
}

/* Thread-safe. */
enum classifier_index_state
classifier_index_get_state(const struct classifier *cls)
{
    const struct tcls_table *table = get_table(cls);

    return (!table ? CLASSIFIER_INDEX_NONE
            : tcls_table_is_ready(table) ? CLASSIFIER_INDEX_ANSWERING
            : tcls_table_has_index(table) ? CLASSIFIER_INDEX_IDLE
            : is_filling(cls) ? CLASSIFIER_INDEX_FILLING
            : CLASSIFIER_INDEX_BUILDING);
}

/* Returns the table if it has all the rules, otherwise NULL.  Its owners are
 * the heads of the lists.  Thread-safe under RCU. */
const struct tcls_table *
classifier_index_get_table(const struct classifier *cls)
{
    const struct tcls_table *table = get_table(cls);

    return table && !is_filling(cls) && get_table(cls) == table ? table : NULL;
}

/* Call when 'cls' stops deferring changes. */
void
classifier_index_publish(struct classifier *cls)
{
    if (get_table(cls)) {
        tcls_table_publish(get_table(cls));
    }
}

/* Call when 'subtable' has no rule of its 'max_priority' left.  Returns false
 * if that may stay too high, with a 'max_count' of 0, because lookups do not
 * use it.  One that did would still be right. */
bool
classifier_index_wants_max_priority(const struct classifier *cls,
                                    const struct cls_subtable *subtable)
{
    const struct tcls_table *table = get_table(cls);

    return (!table || !tcls_table_is_ready(table)
            || cmap_count(&subtable->rules) <= MAX_SCANNED_RULES);
}

static void
lower_max_priority(struct classifier *cls, struct cls_subtable *subtable)
{
    const struct cls_match *head;
    int best = INT_MIN;

    CMAP_FOR_EACH (head, cmap_node, &subtable->rules) {
        best = MAX(best, head->priority);
    }
    CMAP_FOR_EACH (head, cmap_node, &subtable->rules) {
        subtable->max_count += head->priority == best;
    }
    subtable->max_priority = best;
    pvector_change_priority(&cls->subtables, subtable, best);
}

/* Leaves 'cls' as stock would have it. */
static void
return_to_subtables(struct classifier *cls)
{
    struct cls_subtable *subtable;

    CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
        if (!subtable->max_count) {
            lower_max_priority(cls, subtable);
        }
    }
    if (cls->publish) {
        pvector_publish(&cls->subtables);
    }
    drop_table(cls);
}

/* Changes the engine of 'cls'.  Lookups go on meanwhile, and in a large
 * classifier use the old engine until the new index has been built. */
void
classifier_index_set_engine(struct classifier *cls,
                            const struct tcls_engine *engine)
{
    if (engine != cls->index.choice) {
        cls->index.choice = engine;
        if (!wants_table(cls, false)) {
            return_to_subtables(cls);
        } else if (!get_table(cls)) {
            create_table(cls, NULL, NULL);
        } else if (!is_filling(cls)) {
            tcls_table_set_engine(get_table(cls), engine);
        }
    }
}

/* Makes "auto" use an index for 'cls', whatever its size and cost, until it is
 * empty. */
void
classifier_index_promote(struct classifier *cls)
{
    if (cls->index.choice == &tcls_auto && cls->index.n_lists) {
        cls->index.promoted = true;
        if (get_table(cls)) {
            tcls_table_insist(get_table(cls));
        } else {
            create_table(cls, NULL, NULL);
        }
    }
}

/* See tcls_table_settle(). */
void
classifier_index_settle(struct classifier *cls)
{
    while (is_filling(cls)) {
        classifier_index_run(cls);
    }
    if (get_table(cls)) {
        tcls_table_settle(get_table(cls));
    }
}

struct clause {
    tcls_rank rank;
    struct cls_conjunction_set *set;
};

struct lookup {
    struct tcls_search up;
    ovs_version_t version;
    bool allow_conjunctive_matches;

    const struct cls_match *hard;
    struct ofpbuf clauses;      /* In any order, perhaps more than once. */
    struct clause stub[16];
};

/* Thousands of clauses may match.  By itself, an ofpbuf would grow by four of
 * them at a time, and copy them all each time. */
static struct clause *
append_clause(struct ofpbuf *clauses)
{
    if (ofpbuf_tailroom(clauses) < sizeof(struct clause)) {
        ofpbuf_prealloc_tailroom(clauses, 3 * clauses->size);
    }
    return ofpbuf_put_uninit(clauses, sizeof(struct clause));
}

/* Like stock, considers only the best visible rule of each list. */
static void
visit_list(struct tcls_search *search, const struct tcls_rule *rule)
{
    struct lookup *lookup = CONTAINER_OF(search, struct lookup, up);
    struct cls_conjunction_set *set;
    const struct cls_match *match;
    tcls_rank rank;

    if (!rule) {
        lookup->hard = NULL;
        ofpbuf_clear(&lookup->clauses);
        return;
    }

    match = tcls_rule_owner(rule);
    while (!cls_match_visible_in_version(match, lookup->version)) {
        match = cls_match_next(match);
        if (!match) {
            return;
        }
    }

    rank = tcls_rank_with_priority(rule->rank, match->priority);
    set = ovsrcu_get(struct cls_conjunction_set *, &match->conj_set);
    if (rank > search->floor && !set) {
        search->floor = rank;
        lookup->hard = match;
    } else if (rank > search->floor && lookup->allow_conjunctive_matches) {
        *append_clause(&lookup->clauses) = (struct clause) { rank, set };
    }
}

/* Returns false if 'table' cannot answer.  Either way, the caller must
 * uninitialize 'lookup->clauses'. */
static bool
lookup_run(struct lookup *lookup, const struct tcls_table *table,
           ovs_version_t version, const struct flow *flow,
           struct flow_wildcards *wc, bool allow_conjunctive_matches)
{
    lookup->up.visit = visit_list;
    lookup->up.n_probes = 0;
    lookup->version = version;
    lookup->allow_conjunctive_matches = allow_conjunctive_matches;
    ofpbuf_use_stub(&lookup->clauses, lookup->stub, sizeof lookup->stub);
    return tcls_table_search(table, flow, &lookup->up, wc);
}

/* Orders the clauses by the age of their masks, which keeps the choice among
 * equal conjunctions the same for every engine. */
static void
take_clauses(struct lookup *lookup, struct classifier_index_matches *matches)
{
    int hard_priority = lookup->hard ? lookup->hard->priority : INT_MIN;
    const struct clause *clauses = lookup->clauses.data;
    size_t n = lookup->clauses.size / sizeof *clauses;
    uint64_t stub[ARRAY_SIZE(lookup->stub)];
    uint64_t *order = n > ARRAY_SIZE(stub) ? xmalloc(n * sizeof *order) : stub;

    for (size_t i = 0; i < n; i++) {
        order[i] = ~clauses[i].rank << 32 | i;
    }
    if (n > 1) {
        tcls_sort_by_high_half(order, n);
    }
    if (n > matches->allocated_soft) {
        matches->soft = xmalloc(n * sizeof *matches->soft);
    }

    matches->n_soft = 0;
    matches->soft_priority = INT_MIN;
    for (size_t i = 0; i < n; i++) {
        const struct clause *clause = &clauses[(uint32_t) order[i]];
        int priority = tcls_rank_priority(clause->rank);

        if (priority > hard_priority
            && (!matches->n_soft
                || matches->soft[matches->n_soft - 1] != clause->set)) {
            matches->soft[matches->n_soft++] = clause->set;
            matches->soft_priority = MAX(matches->soft_priority, priority);
        }
    }
    if (order != stub) {
        free(order);
    }
}

/* Returns false if the caller has to search the subtables.  Otherwise, fills
 * in 'matches' and, if 'wc' is nonnull, adds to it the bits that they depend
 * on.  Lock-free under RCU. */
bool
classifier_index_lookup(const struct classifier *cls, ovs_version_t version,
                        const struct flow *flow, struct flow_wildcards *wc,
                        bool allow_conjunctive_matches,
                        struct classifier_index_matches *matches)
{
    const struct tcls_table *table = get_table(cls);
    struct lookup lookup;
    bool answered;

    if (!table || !tcls_table_is_ready(table)) {
        return false;
    }

    answered = lookup_run(&lookup, table, version, flow, wc,
                          allow_conjunctive_matches);
    if (answered) {
        if (wc && OVS_UNLIKELY(classifier_audit_is_enabled())) {
            ovs_assert(!classifier_audit(cls, version, flow, wc, lookup.hard));
        }
        matches->hard = lookup.hard;
        take_clauses(&lookup, matches);
    }
    ofpbuf_uninit(&lookup.clauses);
    return answered;
}

/* Returns the number of subtables that stock may probe to find 'head'. */
static size_t
count_subtables_down_to(const struct classifier *cls,
                        const struct cls_subtable *home,
                        const struct cls_match *head)
{
    const struct cls_subtable *subtable;
    size_t n = home->max_priority == head->priority;

    PVECTOR_FOR_EACH_PRIORITY (subtable, head->priority, 0, 0,
                               &cls->subtables) {
        n += subtable->max_priority > head->priority;
    }
    return n;
}

static size_t
count_probes(const struct tcls_table *table, const struct cls_match *head)
{
    struct lookup lookup;
    struct flow flow;

    miniflow_expand(&head->flow, &flow);
    lookup_run(&lookup, table, head->versions.add_version, &flow, NULL, false);
    ofpbuf_uninit(&lookup.clauses);
    return lookup.up.n_probes;
}

/* Many threads look up at once, and counting would make them share a cache
 * line.  This looks up a sample of the rules' own values instead. */
static double
estimate_probes(const struct classifier *cls, const struct tcls_table *table)
{
    size_t stride = cls->index.n_lists / MAX_PROBE_SAMPLES + 1;
    size_t n_seen = 0, n_samples = 0, n_probes = 0;
    const struct cls_subtable *subtable;
    const struct cls_match *head;

    CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
        n_seen += cmap_count(&subtable->rules);
        CMAP_FOR_EACH (head, cmap_node, &subtable->rules) {
            if (n_samples * stride >= n_seen) {
                break;
            }
            n_probes += (table ? count_probes(table, head)
                         : count_subtables_down_to(cls, subtable, head));
            n_samples++;
        }
    }
    return n_samples ? (double) n_probes / (double) n_samples : 0;
}

/* Under "tss", 'bytes' is an estimate for the subtables' hash tables.
 * Otherwise it is what the table takes on top of them. */
void
classifier_index_get_stats(const struct classifier *cls,
                           struct tcls_table_stats *stats)
{
    size_t n_masks = cmap_count(&cls->subtables_map);
    struct tcls_table *table = get_table(cls);
    const struct cls_subtable *subtable;

    if (table) {
        tcls_table_get_stats(table, stats);
    } else {
        tcls_table_stats_init(stats, cls->index.choice,
                              tcls_auto_tss_reason(true, n_masks));
    }
    if (stats->engine == &tcls_tss) {
        table = NULL;
        stats->n_tables = n_masks;
        stats->bytes = 0;
        CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
            stats->bytes += (sizeof *subtable
                             + tcls_cmap_bytes(&subtable->rules));
        }
    }
    stats->n_rules = cls->n_rules;
    stats->n_masks = n_masks;
    stats->probes = estimate_probes(cls, table);
}
