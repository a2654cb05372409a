/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "datapath/dpcls-index.h"

#include "datapath/dpif-netdev-compat.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/flag.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/auto.h"
#include "tuplecls/table/fill.h"
#include "tuplecls/table/table.h"

BUILD_ASSERT_DECL(NETDEV_MAX_BURST <= TCLS_MAX_BATCH);

/* Steps that filling a table takes at a stretch, and the rules that are sure
 * to fit in them with a subtable each. */
#define FILL_SLICE 256
#define MAX_UNRECORDED_RULES (FILL_SLICE / 4)

/* Fewer rules, and their index, stay in the CPU's caches. */
#define MIN_LARGE_RULES 1024

static ATOMIC(const struct tcls_engine *) configured_engine;

/* Makes 'engine' the choice of each dpcls created from now on.  NULL restores
 * the default.  Thread-safe. */
void
dpcls_index_set_default(const struct tcls_engine *engine)
{
    atomic_store(&configured_engine, engine);
}

const struct tcls_engine *
dpcls_index_get_default(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static const struct tcls_engine *forced;
    const struct tcls_engine *engine;

    if (ovsthread_once_start(&once)) {
        forced = tcls_engine_from_env("TUPLECLS_DPCLS_ENGINE");
        ovsthread_once_done(&once);
    }
    atomic_read(&configured_engine, &engine);
    return engine ? engine : forced ? forced : &tcls_auto;
}

static struct tcls_table *
get_table(const struct dpcls *cls)
{
    return ovsrcu_get(struct tcls_table *, &cls->index.table);
}

static bool
has_unlisted(const struct dpcls *cls)
{
    return tcls_flag(&cls->index.has_unlisted);
}

/* Returns the table that answers lookups, or NULL if the subtables do. */
static struct tcls_table *
answering_table(const struct dpcls *cls)
{
    struct tcls_table *table = get_table(cls);

    /* If 'table' has just been dropped, the flag may be its successor's. */
    return (table && (has_unlisted(cls) ? tcls_table_has_index(table)
                      : tcls_table_is_ready(table))
            ? table : NULL);
}

/* Returns true if lookups bypass the vector of subtables.  Thread-safe. */
bool
dpcls_index_in_use(const struct dpcls *cls)
{
    return answering_table(cls) != NULL;
}

/* Returns true if 'cls' has an index that lookups wait for.  Thread-safe. */
bool
dpcls_index_is_large(const struct dpcls *cls)
{
    return tcls_flag(&cls->index.is_large) && dpcls_index_in_use(cls);
}

static void
set_n_rules(struct dpcls *cls, size_t n)
{
    cls->index.n_rules = n;
    atomic_store_relaxed(&cls->index.is_large, n >= MIN_LARGE_RULES);
}

static void
list_subtable(struct dpcls *cls, struct dpcls_subtable *subtable)
{
    pvector_insert(&cls->subtables, subtable, 0);
    subtable->index_node.listed = true;
}

static void
list_all_subtables(struct dpcls *cls)
{
    struct dpcls_subtable *subtable;

    if (has_unlisted(cls)) {
        CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
            if (!subtable->index_node.listed) {
                list_subtable(cls, subtable);
            }
        }
        pvector_publish(&cls->subtables);
        atomic_store(&cls->index.has_unlisted, false);
    }
}

/* Adds the new 'subtable' to the vector, unless no one would look there.  The
 * caller must publish the vector. */
void
dpcls_index_add_subtable(struct dpcls *cls, struct dpcls_subtable *subtable)
{
    rculist_push_back(&cls->index.all_subtables, &subtable->index_node.node);
    if (answering_table(cls)) {
        subtable->index_node.listed = false;
        atomic_store(&cls->index.has_unlisted, true);
    } else {
        list_subtable(cls, subtable);
    }
}

/* Undoes dpcls_index_add_subtable().  The caller must publish the vector. */
void
dpcls_index_remove_subtable(struct dpcls *cls, struct dpcls_subtable *subtable)
{
    rculist_remove(&subtable->index_node.node);
    if (subtable->index_node.listed) {
        pvector_remove(&cls->subtables, subtable);
    }
}

static void
reset_counters(struct dpcls *cls)
{
    atomic_store_relaxed(&cls->index.n_lookups, 0);
    atomic_store_relaxed(&cls->index.n_probes, 0);
}

static void
drop_table(struct dpcls *cls)
{
    struct tcls_table *table = get_table(cls);

    list_all_subtables(cls);
    ovsrcu_set(&cls->index.table, NULL);
    tcls_table_destroy(table);
    cls->index.started = false;
}

static bool
is_indexed(const struct dpcls *cls, const struct dpcls_rule *rule)
{
    return get_table(cls) && rule->index_generation == cls->index.generation;
}

static void
add_to_table(struct dpcls *cls, struct dpcls_rule *rule)
{
    rule->indexed = tcls_table_insert(get_table(cls), &rule->mask->mf,
                                      &rule->flow.mf, 0, rule);
    rule->index_generation = cls->index.generation;
    cls->index.n_indexed++;
}

static bool
wants_index(const struct dpcls *cls)
{
    const struct dpcls_index *index = &cls->index;

    return (index->choice == &tcls_auto
            ? tcls_auto_wants_index(false, index->n_rules,
                                    cmap_count(&cls->subtables_map), false)
            : index->choice != &tcls_tss && index->n_rules);
}

static void
start_if_due(struct dpcls *cls)
{
    struct dpcls_index *index = &cls->index;

    if (!index->started && index->n_indexed == index->n_rules
        && wants_index(cls)) {
        index->started = true;
        tcls_table_set_engine(get_table(cls), index->choice);
    }
}

static void
add_if_lacking(struct cmap_node *node, void *cls)
{
    struct dpcls_rule *rule = CONTAINER_OF(node, struct dpcls_rule, cmap_node);

    if (!is_indexed(cls, rule)) {
        add_to_table(cls, rule);
    }
}

/* Adds a slice of the rules that the table lacks.  Returns true if there are
 * more. */
bool
dpcls_index_fill(struct dpcls *cls)
{
    struct dpcls_index *index = &cls->index;
    size_t budget = FILL_SLICE;

    if (!get_table(cls)) {
        return false;
    }
    while (budget && index->n_indexed < index->n_rules) {
        struct cmap_position next = index->fill_subtable;
        struct cmap_node *node;

        node = cmap_next_position(&cls->subtables_map, &next);
        if (!node || tcls_fill_slice(
                &CONTAINER_OF(node, struct dpcls_subtable, cmap_node)->rules,
                &index->fill_position, &budget, add_if_lacking, cls)) {
            index->fill_subtable = next;
        }
    }
    start_if_due(cls);
    return index->n_indexed < index->n_rules;
}

static void
fill_all(struct dpcls *cls)
{
    bool has_more;

    do {
        has_more = dpcls_index_fill(cls);
    } while (has_more);
}

/* Under "auto", a dpcls with few masks has a table without an index once it
 * has more rules than are quick to add, so that no PMD thread ever has to. */
static void
create_table_if_due(struct dpcls *cls)
{
    struct dpcls_index *index = &cls->index;

    if (!get_table(cls) && index->choice != &tcls_tss
        && (wants_index(cls) || index->n_rules >= MAX_UNRECORDED_RULES)) {
        index->generation = MAX(index->generation + 1, 1);
        index->n_indexed = 0;
        memset(&index->fill_subtable, 0, sizeof index->fill_subtable);
        memset(&index->fill_position, 0, sizeof index->fill_position);
        ovsrcu_set(&index->table, tcls_table_create(false));
        dpcls_index_fill(cls);
    }
}

static void
follow_fallback(struct dpcls *cls)
{
    if (get_table(cls) && !tcls_table_is_ready(get_table(cls))) {
        list_all_subtables(cls);
    }
}

void
dpcls_index_init(struct dpcls *cls)
{
    struct dpcls_index *index = &cls->index;

    ovsrcu_init(&index->table, NULL);
    atomic_init(&index->has_unlisted, false);
    rculist_init(&index->all_subtables);
    reset_counters(cls);
    index->choice = dpcls_index_get_default();
    set_n_rules(cls, 0);
    index->n_indexed = 0;
    index->generation = 0;
    index->started = false;
}

void
dpcls_index_destroy(struct dpcls *cls)
{
    drop_table(cls);
}

/* Call after adding 'rule' to its subtable. */
void
dpcls_index_insert(struct dpcls *cls, struct dpcls_rule *rule)
{
    set_n_rules(cls, cls->index.n_rules + 1);
    rule->index_generation = 0;
    if (get_table(cls)) {
        add_to_table(cls, rule);
        start_if_due(cls);
        follow_fallback(cls);
    } else {
        create_table_if_due(cls);
    }
}

/* Call after removing 'rule' from its subtable. */
void
dpcls_index_remove(struct dpcls *cls, struct dpcls_rule *rule)
{
    set_n_rules(cls, cls->index.n_rules - 1);
    if (is_indexed(cls, rule)) {
        tcls_table_remove(get_table(cls), rule->indexed);
        cls->index.n_indexed--;
    }
    if (cls->index.n_rules) {
        follow_fallback(cls);
    } else {
        drop_table(cls);
    }
}

/* Changes the engine of 'cls'.  Lookups go on meanwhile, and in a large dpcls
 * use the old engine until the new index has been built.  That begins once
 * dpcls_index_fill() has returned false. */
void
dpcls_index_set_engine(struct dpcls *cls, const struct tcls_engine *engine)
{
    struct dpcls_index *index = &cls->index;

    if (engine == index->choice) {
        return;
    }
    index->choice = engine;
    index->started = false;
    reset_counters(cls);

    if (!wants_index(cls)) {
        drop_table(cls);
    }
    create_table_if_due(cls);
    if (tcls_rebuilder_is_running()) {
        dpcls_index_fill(cls);
    } else {
        fill_all(cls);
    }
}

/* See tcls_table_settle(). */
void
dpcls_index_settle(struct dpcls *cls)
{
    fill_all(cls);
    if (get_table(cls)) {
        tcls_table_settle(get_table(cls));
        follow_fallback(cls);
    }
}

static size_t
subtables_bytes(const struct dpcls *cls)
{
    const struct dpcls_subtable *subtable;
    size_t bytes = 0;

    CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
        bytes += (offsetof(struct dpcls_subtable, mask.mf) + subtable->mask.len
                  + tcls_cmap_bytes(&subtable->rules));
    }
    return bytes;
}

/* Under "tss", 'bytes' is an estimate for the subtables.  Otherwise it is what
 * the table takes on top of them. */
void
dpcls_index_get_stats(struct dpcls *cls, struct tcls_table_stats *stats)
{
    const struct tcls_engine *choice = cls->index.choice;
    size_t n_masks = cmap_count(&cls->subtables_map);
    unsigned long long int n_lookups, n_probes;

    if (cls->index.started) {
        tcls_table_get_stats(get_table(cls), stats);
    } else {
        tcls_table_stats_init(stats, choice,
                              tcls_auto_tss_reason(false, n_masks));
    }
    if (stats->engine == &tcls_tss) {
        stats->n_tables = n_masks;
        stats->bytes = subtables_bytes(cls);
    }
    stats->n_rules = cls->index.n_rules;
    stats->n_masks = n_masks;

    atomic_read_relaxed(&cls->index.n_lookups, &n_lookups);
    atomic_read_relaxed(&cls->index.n_probes, &n_probes);
    stats->probes = n_lookups ? (double) n_probes / (double) n_lookups : 0;
}

/* Another thread's rare lookup may cost the PMD thread a count, which is
 * better than a locked instruction for each batch. */
static void
count(atomic_ullong *counter, unsigned long long int n)
{
    unsigned long long int old;

    atomic_read_relaxed(counter, &old);
    atomic_store_relaxed(counter, old + n);
}

/* The caller is about to count the packet on the flow around 'rule', join the
 * flow's batch and fetch its actions. */
static void
prefetch_flow(const struct dpcls_rule *rule)
{
    uintptr_t flow = (uintptr_t) rule - offsetof(struct dp_netdev_flow, cr);

    OVS_PREFETCH((void *) (flow + offsetof(struct dp_netdev_flow, stats)));
}

/* Probes each subtable, listed or not.  Returns the probes. */
static unsigned int
lookup_in_all_subtables(const struct dpcls *cls,
                        const struct netdev_flow_key *keys[],
                        struct dpcls_rule **rules, size_t cnt,
                        uint32_t *misses)
{
    struct dpcls_subtable *subtable;
    unsigned int n_probes = 0;

    memset(rules, 0, cnt * sizeof *rules);
    *misses = tcls_batch_map(cnt);
    RCULIST_FOR_EACH (subtable, index_node.node, &cls->index.all_subtables) {
        if (!*misses) {
            break;
        }
        n_probes += count_1bits(*misses);
        *misses &= ~subtable->lookup_func(subtable, *misses, keys, rules);
    }
    return n_probes;
}

/* Returns the number of misses, and stores the cost in '*n_probes'. */
static size_t
lookup_in_table(const struct dpcls *cls, const struct tcls_table *table,
                const struct netdev_flow_key *keys[],
                struct dpcls_rule **rules, size_t cnt, unsigned int *n_probes)
{
    const struct miniflow *flows[TCLS_MAX_BATCH];
    void *owners[TCLS_MAX_BATCH];
    uint32_t misses;

    flows[0] = NULL;            /* GCC does not know that 'cnt' is nonzero. */
    for (size_t i = 0; i < cnt; i++) {
        flows[i] = &keys[i]->mf;
    }
    if (tcls_table_try_lookup(table, flows, cnt, owners, &misses, n_probes)) {
        for (size_t i = 0; i < cnt; i++) {
            rules[i] = owners[i];
            prefetch_flow(rules[i]);
        }
    } else {
        *n_probes = lookup_in_all_subtables(cls, keys, rules, cnt, &misses);
    }
    return count_1bits(misses);
}

/* For each of the 'cnt' 'keys', stores some rule that matches it, or NULL, in
 * 'rules'.  Returns true if every key has one.  If 'num_lookups_p' is nonnull,
 * stores there the number of tables or nodes probed for the keys that do. */
bool
dpcls_lookup(struct dpcls *cls, const struct netdev_flow_key *keys[],
             struct dpcls_rule **rules, const size_t cnt, int *num_lookups_p)
{
    const struct tcls_table *table = answering_table(cls);
    unsigned int n_probes;
    size_t n_misses = 0;
    int hit_probes;

    if (table) {
        n_misses = lookup_in_table(cls, table, keys, rules, cnt, &n_probes);
        hit_probes = (int) (n_misses ? n_probes * (cnt - n_misses) / cnt
                            : n_probes);
    } else {
        if (!dpcls_lookup_subtables(cls, keys, rules, cnt, &hit_probes)) {
            for (size_t i = 0; i < cnt; i++) {
                n_misses += !rules[i];
            }
        }
        n_probes = hit_probes + n_misses * pvector_count(&cls->subtables);
    }

    count(&cls->index.n_lookups, cnt);
    count(&cls->index.n_probes, n_probes);
    if (num_lookups_p) {
        *num_lookups_p = hit_probes;
    }
    return !n_misses;
}
