/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/table.h"

#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/array.h"
#include "tuplecls/support/flag.h"
#include "tuplecls/table/rebuild.h"
#include "tuplecls/table/store.h"

/* Returns an empty table that has no engine yet.
 *
 * A 'ranked' table serves tcls_table_search() and must not hold two rules with
 * the same match.  Any other serves tcls_table_try_lookup(). */
struct tcls_table *
tcls_table_create(bool ranked)
{
    static atomic_count n_tables = ATOMIC_COUNT_INIT(0);
    struct tcls_table *table = xzalloc(sizeof *table);

    tcls_kernels_init();
    ovsrcu_init(&table->index, NULL);
    ovsrcu_init(&table->radix, NULL);
    atomic_init(&table->ready, false);
    table->context.layout = &table->layout;
    table->context.ranked = ranked;
    tcls_layout_init(&table->layout);
    table->serial = (uint64_t) atomic_count_inc(&n_tables) << 32;
    table->store = tcls_store_create();
    ovs_refcount_init(&table->ref_cnt);
    ovs_mutex_init_adaptive(&table->mutex);
    xpthread_cond_init(&table->rebuilt, NULL);
    return table;
}

static void
table_unref_cb(void *table)
{
    tcls_table_unref(table);
}

/* Frees 'table', if nonnull, and its rules once its readers are done. */
void
tcls_table_destroy(struct tcls_table *table)
{
    if (table) {
        size_t n_rules;

        ovs_mutex_lock(&table->mutex);
        table->destroyed = true;
        tcls_table_end_urgency(table);
        n_rules = table->n_rules + table->n_deferred;
        ovs_mutex_unlock(&table->mutex);
        tcls_rebuilder_dispose(table_unref_cb, table, n_rules);
    }
}

/* Makes 'engine', a real one or "auto", index 'table'.  For a large table this
 * takes effect when the rebuilder thread is done. */
void
tcls_table_set_engine(struct tcls_table *table,
                      const struct tcls_engine *engine)
{
    ovs_assert(engine != &tcls_tss);
    ovs_mutex_lock(&table->mutex);
    table->choice = engine;
    tcls_table_maintain(table);
}

/* Gives 'table' the index that it would have if its rules had been there from
 * the start, and waits for it.  Counts as an update. */
void
tcls_table_settle(struct tcls_table *table)
{
    tcls_table_rebuild_and_wait(table);
}

/* Keeps "auto" from leaving 'table' to stock's code for being faster. */
void
tcls_table_insist(struct tcls_table *table)
{
    ovs_mutex_lock(&table->mutex);
    table->insists = true;
    atomic_store(&table->ready, tcls_table_has_index(table));
    ovs_mutex_unlock(&table->mutex);
}

bool
tcls_table_has_index(const struct tcls_table *table)
{
    return tcls_table_index(table) != NULL;
}

/* Returns true if 'table' has an index that is worth using.  The index stays
 * right even if a later rebuild finds that it is not. */
bool
tcls_table_is_ready(const struct tcls_table *table)
{
    return tcls_flag(&table->ready);
}

/* Fills in all of 'stats' but 'n_masks' and 'probes'. */
void
tcls_table_get_stats(struct tcls_table *table, struct tcls_table_stats *stats)
{
    struct tcls_index_stats index_stats = { .n_tables = 0 };
    const struct tcls_radix *radix;
    const struct tcls_index *index;

    memset(stats, 0, sizeof *stats);
    ovs_mutex_lock(&table->mutex);
    index = tcls_table_index(table);
    radix = tcls_table_radix(table);
    if (index) {
        index->engine->get_stats(index, &index_stats);
    }
    stats->engine = (index && tcls_table_is_ready(table)
                     ? index->engine : &tcls_tss);
    if (table->built_choice == &tcls_auto && index) {
        ovs_strlcpy(stats->reason,
                    (table->insists && table->verdict.prefer_tss
                     ? "its traffic needs narrower masks"
                     : table->verdict.reason), sizeof stats->reason);
    }
    stats->building = !index || table->choice != table->built_choice;
    stats->n_rules = table->n_rules;
    stats->n_tables = index_stats.n_tables;
    stats->n_remainder = index_stats.n_remainder;
    stats->bytes = (sizeof *table + index_stats.bytes
                    + (radix ? radix->bytes : 0)
                    + table->n_rules * sizeof *table->rules
                    + tcls_store_bytes(table->store));
    ovs_mutex_unlock(&table->mutex);
}

static void
update(struct tcls_table *table, struct tcls_rule *rule, bool insert)
    OVS_REQUIRES(table->mutex)
{
    struct tcls_change change = { .rule = rule, .insert = insert };

    tcls_change_apply(change, tcls_table_index(table),
                      tcls_table_radix(table));
    if (table->rebuilding) {
        TCLS_APPEND(table->journal.changes, table->journal.n,
                    table->journal.allocated) = change;
    } else {
        tcls_table_commit(table, change);
    }
    table->n_rules = insert ? table->n_rules + 1 : table->n_rules - 1;
    table->n_changes++;
}

static void
index_deferred(struct tcls_table *table)
{
    struct tcls_rule **rules = table->deferred;
    size_t n = table->n_deferred;

    if (!n) {
        return;
    }
    table->deferred = NULL;
    table->n_deferred = table->allocated_deferred = 0;

    ovs_mutex_lock(&table->mutex);
    if (n > (tcls_rebuilder_is_running() ? TCLS_SHORT_WORK
             : MAX(TCLS_INLINE_RULES, table->n_rules / 2))) {
        tcls_table_drop_index(table);
    }
    if (tcls_table_has_index(table)) {
        tcls_check_long_work("indexing", n);
    }
    for (size_t i = 0; i < n; i++) {
        OVS_PREFETCH(rules[MIN(i + 8, n - 1)]);
        update(table, rules[i], true);
    }
    tcls_table_maintain(table);
    free(rules);
}

/* Lets lookups miss the rules that are inserted from now until
 * tcls_table_publish(), so that many of them can be indexed in one build. */
void
tcls_table_defer(struct tcls_table *table)
{
    table->deferring = true;
}

/* Makes lookups find all the rules.  If many were deferred, 'table' instead
 * stops being ready until the rebuilder thread has indexed them. */
void
tcls_table_publish(struct tcls_table *table)
{
    index_deferred(table);
    table->deferring = false;
}

static struct tcls_rule *
insert(struct tcls_table *table, const struct miniflow *mask,
       const struct miniflow *flow, int priority, void *owner, bool is_clause)
{
    uint32_t bits[TCLS_MAX_LANES], value[TCLS_MAX_LANES];
    struct tcls_rule *rule;
    size_t n_lanes;

    n_lanes = tcls_layout_add_match(&table->layout, mask, flow, bits, value);
    rule = tcls_store_add(table->store, bits, value, n_lanes, priority, owner);
    rule->is_clause = is_clause;
    if (table->deferring) {
        TCLS_APPEND(table->deferred, table->n_deferred,
                    table->allocated_deferred) = rule;
    } else {
        ovs_mutex_lock(&table->mutex);
        update(table, rule, true);
        tcls_table_maintain(table);
    }
    return rule;
}

/* Adds and returns a rule that matches 'flow' under 'mask', which must have
 * the same map.  'owner' must stay valid for readers until a grace period
 * after the rule's removal. */
struct tcls_rule *
tcls_table_insert(struct tcls_table *table, const struct miniflow *mask,
                  const struct miniflow *flow, int priority, void *owner)
{
    return insert(table, mask, flow, priority, owner, false);
}

/* The same, for a rule that does not end a search. */
struct tcls_rule *
tcls_table_insert_clause(struct tcls_table *table, const struct miniflow *mask,
                         const struct miniflow *flow, int priority,
                         void *owner)
{
    return insert(table, mask, flow, priority, owner, true);
}

/* Replaces 'old' by a rule with the same match, and returns that.  A lookup
 * meanwhile finds at least one of the two. */
struct tcls_rule *
tcls_table_replace(struct tcls_table *table, struct tcls_rule *old,
                   int priority, void *owner)
{
    struct tcls_rule *rule;
    struct tcls_index *index;

    if (priority == tcls_rank_priority(old->rank)) {
        atomic_store_explicit((tcls_atomic_owner *) &old->owner, owner,
                              memory_order_release);
        return old;
    }

    index_deferred(table);
    rule = tcls_store_add(table->store, old->mask->bits, old->value,
                          old->n_lanes, priority, owner);
    rule->is_clause = old->is_clause;

    ovs_mutex_lock(&table->mutex);
    update(table, rule, true);
    index = tcls_table_index(table);
    if (index) {
        tcls_index_note_move(index);
    }
    update(table, old, false);
    tcls_table_maintain(table);
    return rule;
}

/* Removes 'rule', and frees it when its readers are done. */
void
tcls_table_remove(struct tcls_table *table, struct tcls_rule *rule)
{
    index_deferred(table);
    ovs_mutex_lock(&table->mutex);
    update(table, rule, false);
    tcls_table_maintain(table);
}
