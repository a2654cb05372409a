/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/rebuild.h"

#include "coverage.h"
#include "timeval.h"
#include "tuplecls/registry.h"
#include "tuplecls/table/store.h"

/* An index is rebuilt at once when the updates since its build reach half of
 * its rules, which costs each update the building of about three rules.  After
 * far fewer it is rebuilt as soon as the updates pause, so that a table that
 * has come to rest has a good index. */

COVERAGE_DEFINE(tuplecls_rebuild);

#define MIN_CHANGES 32
#define WORN_DIVISOR 2
#define UNSETTLED_DIVISOR 32

/* A pause lasts at least this long, and this many times the last build. */
#define MIN_QUIET_MS 100
#define QUIET_BUILDS 4

/* The last few changes are replayed with the writer locked out.  If the
 * rebuild fails to catch up in so many rounds, it slows the writer down by
 * taking the lock for each such few. */
#define MAX_LOCKED_CHANGES 32
#define MAX_ROUNDS 64

/* The costs behind a verdict of "auto" follow the number of masks. */
#define MIN_MASK_CHANGE 2
#define MASK_CHANGE_DIVISOR 4

static bool
has_changed_by(const struct tcls_table *table, size_t divisor)
{
    return table->n_changes >= MAX(MIN_CHANGES, table->n_built / divisor);
}

static bool
masks_have_changed_by(const struct tcls_table *table, size_t divisor)
{
    size_t now = tcls_store_n_masks(table->store);
    size_t then = table->n_built_masks;

    return (table->choice == &tcls_auto && table->n_changes
            && (MAX(now, then) - MIN(now, then)
                >= MAX(MIN_MASK_CHANGE, then / divisor)));
}

static bool
is_worn_by_updates(const struct tcls_table *table)
{
    return (!tcls_table_index(table) || tcls_table_index(table)->worn
            || has_changed_by(table, WORN_DIVISOR)
            || (table->verdict.prefer_tss && masks_have_changed_by(table, 1)));
}

static bool
is_worn(const struct tcls_table *table)
{
    return table->choice != table->built_choice || is_worn_by_updates(table);
}

static bool
is_unsettled(const struct tcls_table *table)
{
    return (is_worn(table) || table->verdict.provisional
            || has_changed_by(table, UNSETTLED_DIVISOR)
            || masks_have_changed_by(table, MASK_CHANGE_DIVISOR));
}

/* What a rebuild makes. */
struct build {
    const struct tcls_engine *choice;
    struct tcls_auto_verdict verdict;
    struct tcls_index *index;
    struct tcls_radix *radix;   /* NULL if the table keeps the one it has. */
};

static void
build(struct tcls_table *table, bool needs_radix, bool at_rest,
      struct build *b)
{
    size_t n = table->n_listed;
    const struct tcls_rule **rules;

    tcls_rebuilder_quiesce();
    tcls_check_long_work("a build", n);
    if (n < table->allocated_rules / 4) {
        table->allocated_rules = 2 * n;
        table->rules = xrealloc(table->rules, 2 * n * sizeof *table->rules);
    }

    rules = xmalloc(n * sizeof *rules);
    nullable_memcpy(rules, table->rules, n * sizeof *rules);
    if (needs_radix) {
        b->radix = tcls_radix_build(&table->layout, rules, n);
    }
    if (b->choice == &tcls_auto) {
        b->index = tcls_auto_build(&table->context, rules, n, at_rest,
                                   &b->verdict);
    } else {
        memset(&b->verdict, 0, sizeof b->verdict);
        b->index = b->choice->build(&table->context, rules, n);
    }
    free(rules);
    tcls_check_long_work("a build", n);
}

static void
replay(struct tcls_table *table, const struct tcls_change changes[], size_t n,
       const struct build *b)
{
    for (size_t i = 0; i < n; i++) {
        tcls_change_apply(changes[i], b->index, b->radix);
        tcls_table_commit(table, changes[i]);
    }
}

/* Replays the journal, with the mutex released for much of the time. */
static void
replay_round(struct tcls_table *table, const struct build *b, bool throttle)
    OVS_REQUIRES(table->mutex) OVS_NO_THREAD_SAFETY_ANALYSIS
{
    struct tcls_journal journal = table->journal;

    table->journal = (struct tcls_journal) { .changes = NULL };
    ovs_mutex_unlock(&table->mutex);
    for (size_t i = 0; i < journal.n; i += MAX_LOCKED_CHANGES) {
        if (throttle) {
            ovs_mutex_lock(&table->mutex);
        }
        replay(table, &journal.changes[i],
               MIN(MAX_LOCKED_CHANGES, journal.n - i), b);
        if (throttle) {
            ovs_mutex_unlock(&table->mutex);
        }
        tcls_rebuilder_quiesce();
    }
    free(journal.changes);
    ovs_mutex_lock(&table->mutex);
}

static void
destroy_index(void *index_)
{
    struct tcls_index *index = index_;

    index->engine->destroy(index);
}

static void
destroy_radix(void *radix)
{
    tcls_radix_destroy(radix);
}

static void
set_index(struct tcls_table *table, struct tcls_index *index)
{
    struct tcls_index *old = tcls_table_index(table);

    ovsrcu_set(&table->index, index);
    if (old) {
        tcls_rebuilder_dispose(destroy_index, old,
                               MAX(table->n_built, table->n_rules));
    }
}

/* Takes the index away until the next build, which thereby becomes urgent. */
void
tcls_table_drop_index(struct tcls_table *table)
{
    struct tcls_radix *radix = tcls_table_radix(table);

    if (!table->suspended) {
        table->suspended = true;
        tcls_rebuilder_add_urgent(1);
    }
    atomic_store(&table->ready, false);
    set_index(table, NULL);
    ovsrcu_set(&table->radix, NULL);
    if (radix) {
        tcls_rebuilder_dispose(destroy_radix, radix, table->n_rules);
    }
}

/* Call when 'table' has an index again, or will never need one. */
void
tcls_table_end_urgency(struct tcls_table *table)
{
    if (table->suspended) {
        table->suspended = false;
        tcls_rebuilder_add_urgent(-1);
    }
}

/* Replaces the index.  Releases the mutex for most of the time. */
static void
rebuild(struct tcls_table *table, bool at_rest)
    OVS_REQUIRES(table->mutex)
{
    struct build b = { .choice = table->choice, .verdict = table->verdict };
    bool needs_radix = table->context.ranked && !tcls_table_radix(table);

    COVERAGE_INC(tuplecls_rebuild);
    table->rebuilding = true;
    table->n_built = table->n_rules;
    table->n_built_masks = tcls_store_n_masks(table->store);
    table->n_changes = 0;

    ovs_mutex_unlock(&table->mutex);
    build(table, needs_radix, at_rest, &b);
    ovs_mutex_lock(&table->mutex);

    for (int round = 0; table->journal.n > MAX_LOCKED_CHANGES; round++) {
        replay_round(table, &b, round >= MAX_ROUNDS);
    }
    replay(table, table->journal.changes, table->journal.n, &b);
    free(table->journal.changes);
    table->journal = (struct tcls_journal) { .changes = NULL };

    if (b.radix) {
        ovsrcu_set(&table->radix, b.radix);
    }
    if (table->context.ranked && !tcls_table_radix(table)) {
        /* The table was suspended meanwhile, and needs another build. */
        tcls_rebuilder_dispose(destroy_index, b.index, table->n_rules);
    } else {
        set_index(table, b.index);
        atomic_store(&table->ready, !b.verdict.prefer_tss || table->insists);
        table->built_choice = b.choice;
        table->verdict = b.verdict;
        tcls_table_end_urgency(table);
    }
    table->rebuilding = false;
    xpthread_cond_broadcast(&table->rebuilt);
}

static bool
has_been_quiet(struct tcls_table *table)
{
    const struct tcls_auto_verdict *verdict = &table->verdict;
    int patience = verdict->provisional ? MAX(1, verdict->patience) : 1;

    if (table->n_changes != table->n_changes_seen) {
        table->n_changes_seen = table->n_changes;
        table->quiet_ms = 0;
    }
    table->quiet_ms += TCLS_REBUILDER_INTERVAL_MS;
    return table->quiet_ms > MAX(MIN_QUIET_MS * patience,
                                 QUIET_BUILDS * table->build_ms);
}

static bool
run_job(struct tcls_job *job)
{
    struct tcls_table *table = CONTAINER_OF(job, struct tcls_table, job);
    bool again;

    ovs_mutex_lock(&table->mutex);
    if (!table->destroyed && !table->rebuilding && is_unsettled(table)
        && (is_worn(table) || has_been_quiet(table))) {
        long long int start = time_msec();

        rebuild(table, !is_worn_by_updates(table));
        table->build_ms = time_msec() - start;
        table->quiet_ms = 0;
    }
    again = !table->destroyed && (table->rebuilding || is_unsettled(table));
    table->job_submitted = again;
    ovs_mutex_unlock(&table->mutex);

    if (!again) {
        tcls_table_unref(table);
    }
    return again;
}

/* Rebuilds the index if that is due and quick, or else sees to it that the
 * rebuilder thread will. */
void
tcls_table_maintain(struct tcls_table *table)
{
    if (table->choice && !table->rebuilding && is_unsettled(table)) {
        if (table->n_rules <= TCLS_INLINE_RULES
            || !tcls_rebuilder_is_running()) {
            if (is_worn(table)) {
                rebuild(table, false);
            }
        } else if (!table->job_submitted) {
            table->job_submitted = true;
            table->job.run = run_job;
            ovs_refcount_ref(&table->ref_cnt);
            tcls_rebuilder_submit(&table->job);
        }
    }
    ovs_mutex_unlock(&table->mutex);
}

void
tcls_table_rebuild_and_wait(struct tcls_table *table)
{
    ovs_mutex_lock(&table->mutex);
    while (table->rebuilding) {
        ovs_mutex_cond_wait(&table->rebuilt, &table->mutex);
    }
    if (table->choice && (table->n_changes || is_unsettled(table))) {
        tcls_allow_long_work(true);
        rebuild(table, true);
        tcls_allow_long_work(false);
    }
    ovs_mutex_unlock(&table->mutex);
}
