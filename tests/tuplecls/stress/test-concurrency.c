/* SPDX-License-Identifier: Apache-2.0 */

/* Runs readers against a writer that inserts and removes rules, and so splits
 * and rebuilds the index, and that changes the engine.
 *
 * There is a fixed set of "slots".  Each has a match, a packet for that match,
 * and a counter that the writer steps before and after it inserts or removes
 * the slot's rule.  A reader that reads the counters before and after a lookup
 * thus knows which rules stayed in place and which were gone already. */

#include <config.h>
#undef NDEBUG
#include <signal.h>

#include "classifier.h"
#include "datapath/dpif-netdev-compat.h"
#include "openflow/classifier-batch.h"
#include "ovs-thread.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/test-util.h"
#include "timeval.h"
#include "tuplecls/engine.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/table/stats.h"

#define N_READERS 2

/* The rules that may match one packet.  With more, they would cover up for a
 * rule that is lost. */
#define MAX_RIVALS 4
#define N_SAMPLES 32

/* After so many updates, the writer lets the readers catch up. */
#define UPDATES_PER_STEP 32

/* A slot's counter, modulo N_PHASES. */
enum phase { ABSENT, COMING, PRESENT, GOING, N_PHASES };

struct slot {
    struct match match;
    int priority;
    struct flow packet;

    /* The slots that match 'packet'. */
    struct slot *rivals[MAX_RIVALS];
    size_t n_rivals;

    atomic_uint counter;
    struct entry *entry;        /* For the writer. */
};

/* One stay of a slot's rule in the classifier. */
struct entry {
    const struct slot *slot;
    unsigned int present;       /* The slot's counter meanwhile. */
    union {
        struct cls_rule flow;
        struct dpcls_rule megaflow;
    };
};

struct arena {
    bool openflow;              /* Which of these is under test? */
    struct classifier cls;
    struct dpcls dpcls;
    ATOMIC(ovs_version_t) version;

    struct slot *slots;
    size_t n_slots;
    atomic_count n_batches;     /* Finished by the readers. */
    atomic_bool done;

    /* For the writer. */
    pthread_t readers[N_READERS];
    struct rule_source *source;
    struct slot **order;        /* Those with an entry first. */
    size_t n_entries;
};

/* Slots. */

/* Makes a match that few packets have but its own. */
static void
make_narrow_match(struct arena *arena, const struct flow samples[N_SAMPLES],
                  struct match *match)
{
    bool broad;

    do {
        struct netdev_flow_key mask;

        rule_source_match(arena->source, match);
        if (!arena->openflow) {
            test_megaflow_mask(match, &mask);
        }
        broad = false;
        for (size_t i = 0; i < N_SAMPLES && !broad; i++) {
            broad = match_covers(match, &samples[i]);
        }
    } while (broad);
}

/* Enters the last slot and the others as each other's rivals, unless that
 * would make too many. */
static bool
enter_rivals(struct arena *arena)
{
    struct slot *new = &arena->slots[arena->n_slots];

    new->n_rivals = 0;
    for (struct slot *old = arena->slots; old < new; old++) {
        if (old->n_rivals == MAX_RIVALS
            && match_covers(&new->match, &old->packet)) {
            return false;
        }
        if (match_covers(&old->match, &new->packet)) {
            if (new->n_rivals == MAX_RIVALS - 1) {
                return false;
            }
            new->rivals[new->n_rivals++] = old;
        }
    }
    for (struct slot *old = arena->slots; old <= new; old++) {
        if (match_covers(&new->match, &old->packet)) {
            old->rivals[old->n_rivals++] = new;
        }
    }
    return true;
}

static void
make_slots(struct arena *arena, size_t n)
{
    struct rule_source *source = arena->source;
    struct flow samples[N_SAMPLES];

    for (size_t i = 0; i < N_SAMPLES; i++) {
        struct match match;

        rule_source_match(source, &match);
        rule_source_packet(source, &match, &samples[i]);
    }

    arena->slots = xcalloc(n, sizeof *arena->slots);
    arena->order = xcalloc(n, sizeof *arena->order);
    while (arena->n_slots < n) {
        struct slot *slot = &arena->slots[arena->n_slots];

        if (arena->n_slots && !rule_source_range(source, 8)) {
            slot->match = arena->slots[arena->n_slots - 1].match;
        } else {
            make_narrow_match(arena, samples, &slot->match);
        }
        slot->priority = rule_source_range(source, 1000) * n + arena->n_slots;
        rule_source_packet(source, &slot->match, &slot->packet);
        atomic_init(&slot->counter, ABSENT);
        if (enter_rivals(arena)) {
            arena->order[arena->n_slots++] = slot;
        }
    }
}

/* The counters are relaxed, between fences that ThreadSanitizer ignores.  It
 * would otherwise take them for the synchronization that is under test. */
static unsigned int
read_counter(struct slot *slot)
{
    unsigned int counter;

    atomic_thread_fence(memory_order_acquire);
    atomic_read_relaxed(&slot->counter, &counter);
    atomic_thread_fence(memory_order_acquire);
    return counter;
}

static unsigned int
step_counter(struct slot *slot)
{
    unsigned int counter = read_counter(slot) + 1;

    atomic_thread_fence(memory_order_seq_cst);
    atomic_store_relaxed(&slot->counter, counter);
    atomic_thread_fence(memory_order_seq_cst);
    return counter;
}

static bool
has_stayed(struct slot *slot, unsigned int before)
{
    return before % N_PHASES == PRESENT && read_counter(slot) == before;
}

/* Readers. */

struct query {
    struct slot *slot;
    unsigned int before[MAX_RIVALS];
};

static struct slot *
any_slot(struct arena *arena)
{
    return &arena->slots[random_range(arena->n_slots)];
}

static void
query_start(struct query *query, struct arena *arena)
{
    query->slot = any_slot(arena);
    for (size_t i = 0; i < query->slot->n_rivals; i++) {
        query->before[i] = read_counter(query->slot->rivals[i]);
    }
}

static void
query_check(const struct query *query, const struct entry *found, bool ranked)
{
    bool found_matches = false;

    for (size_t i = 0; i < query->slot->n_rivals; i++) {
        struct slot *rival = query->slot->rivals[i];

        if (found && found->slot == rival) {
            bool was_gone = query->before[i] > found->present + 1;

            ovs_assert(!was_gone);
            found_matches = true;
        } else if (has_stayed(rival, query->before[i])) {
            ovs_assert(found);
            ovs_assert(!ranked || found->slot->priority > rival->priority);
        }
    }
    ovs_assert(!found || found_matches);
}

static void
read_dpcls(struct arena *arena)
{
    size_t n = 1 + random_range(TCLS_MAX_BATCH);
    struct dpcls_rule *rules[TCLS_MAX_BATCH];
    struct query queries[TCLS_MAX_BATCH];
    struct flow packets[TCLS_MAX_BATCH];

    for (size_t i = 0; i < n; i++) {
        query_start(&queries[i], arena);
        packets[i] = queries[i].slot->packet;
    }
    test_dpcls_lookup(&arena->dpcls, packets, n, rules);
    for (size_t i = 0; i < n; i++) {
        query_check(&queries[i],
                    (rules[i] ? CONTAINER_OF(rules[i], struct entry, megaflow)
                     : NULL), false);
    }
}

/* Also checks the wildcards against the winner and against one other rule. */
static void
read_classifier(struct arena *arena)
{
    struct slot *other = any_slot(arena);
    unsigned int before = read_counter(other);
    const struct cls_rule *rule;
    const struct entry *found;
    struct flow_wildcards wc;
    ovs_version_t version;
    struct query query;
    struct flow packet;

    query_start(&query, arena);
    packet = query.slot->packet;
    flow_wildcards_init_catchall(&wc);
    atomic_read_relaxed(&arena->version, &version);
    atomic_thread_fence(memory_order_acquire);
    rule = tcls_classifier_lookup(&arena->cls, version, &packet, &wc);

    found = rule ? CONTAINER_OF(rule, struct entry, flow) : NULL;
    query_check(&query, found, true);
    ovs_assert(!found
               || !flow_wildcards_has_extra(&wc, &found->slot->match.wc));
    if (has_stayed(other, before)
        && (!found || other->priority > found->slot->priority)) {
        ovs_assert(wildcards_exclude(&wc, &packet, &other->match));
    }
}

/* Searches as a live table does. */
static void
read_classifier_batch(struct arena *arena)
{
    size_t n = 1 + random_range(TCLS_MAX_BATCH);
    const struct miniflow *packets[TCLS_MAX_BATCH];
    const struct cls_rule *rules[TCLS_MAX_BATCH];
    struct query queries[TCLS_MAX_BATCH];
    ovs_version_t version;

    for (size_t i = 0; i < n; i++) {
        query_start(&queries[i], arena);
        packets[i] = miniflow_create(&queries[i].slot->packet);
    }
    atomic_read_relaxed(&arena->version, &version);
    atomic_thread_fence(memory_order_acquire);
    classifier_lookup_batch(&arena->cls, version, packets, n, NULL, rules);
    for (size_t i = 0; i < n; i++) {
        query_check(&queries[i],
                    (rules[i] ? CONTAINER_OF(rules[i], struct entry, flow)
                     : NULL), true);
        free(CONST_CAST(struct miniflow *, packets[i]));
    }
}

/* Stops a reader wherever it is, for as long as some updates take.  That is
 * what opens the narrow windows, even on one core. */
static void
stall(int signal_number OVS_UNUSED)
{
    nanosleep(&(struct timespec) { .tv_nsec = 100000 }, NULL);
}

static void *
reader_main(void *arena_)
{
    struct arena *arena = arena_;
    bool done;

    do {
        for (int i = 0; i < 16; i++) {
            if (!arena->openflow) {
                read_dpcls(arena);
            } else if (i % 8) {
                read_classifier(arena);
            } else {
                read_classifier_batch(arena);
            }
        }
        atomic_count_inc(&arena->n_batches);
        ovsrcu_quiesce();
        atomic_read_relaxed(&arena->done, &done);
    } while (!done);
    return NULL;
}

/* The writer. */

static ovs_version_t
next_version(struct arena *arena)
{
    ovs_version_t version;

    atomic_read_relaxed(&arena->version, &version);
    return version + 1;
}

static void
publish_version(struct arena *arena)
{
    atomic_thread_fence(memory_order_release);
    atomic_store_relaxed(&arena->version, next_version(arena));
}

static void
insert_rule(struct arena *arena, struct slot *slot)
{
    struct entry *entry = slot->entry = xmalloc(sizeof *entry);

    entry->slot = slot;
    entry->present = step_counter(slot) + 1;
    if (arena->openflow) {
        cls_rule_init(&entry->flow, &slot->match, slot->priority);
        classifier_insert(&arena->cls, &entry->flow, next_version(arena),
                          NULL, 0);
        publish_version(arena);
    } else {
        struct match match = slot->match;

        test_dpcls_insert(&arena->dpcls, &entry->megaflow, &match);
    }
    step_counter(slot);
}

static void
free_flow(struct entry *entry)
{
    cls_rule_destroy(&entry->flow);
    free(entry);
}

static void
remove_rule(struct arena *arena, struct slot *slot)
{
    struct entry *entry = slot->entry;

    step_counter(slot);
    if (arena->openflow) {
        classifier_remove_assert(&arena->cls, &entry->flow);
        ovsrcu_postpone(free_flow, entry);
    } else {
        dpcls_remove(&arena->dpcls, &entry->megaflow);
        ovsrcu_postpone(free, entry);
    }
    step_counter(slot);
}

static void
update(struct arena *arena, bool insert)
{
    size_t n = arena->n_entries;
    size_t edge, pick;
    struct slot *slot;

    insert = !n || (insert && n < arena->n_slots);
    edge = insert ? arena->n_entries++ : --arena->n_entries;
    pick = (insert ? n + rule_source_range(arena->source, arena->n_slots - n)
            : rule_source_range(arena->source, n));
    slot = arena->order[pick];
    arena->order[pick] = arena->order[edge];
    arena->order[edge] = slot;
    if (insert) {
        insert_rule(arena, slot);
    } else {
        remove_rule(arena, slot);
    }
}

static void
change_prefix_fields(struct arena *arena)
{
    static const enum mf_field_id fields[] = { MFF_IPV4_DST, MFF_IPV4_SRC };
    size_t n = rule_source_range(arena->source, ARRAY_SIZE(fields) + 1);

    classifier_set_prefix_fields(&arena->cls, fields, n);
}

/* Makes some updates, with a drift toward 'target' rules. */
static void
step_toward(struct arena *arena, size_t target)
{
    unsigned int n_batches = atomic_count_get(&arena->n_batches);

    pthread_kill(arena->readers[n_batches % N_READERS], SIGUSR1);
    if (arena->openflow && arena->cls.index.choice == &tcls_tss) {
        change_prefix_fields(arena);
    }
    for (int i = 0; i < UPDATES_PER_STEP; i++) {
        bool toward = rule_source_range(arena->source, 8);

        update(arena, toward == (arena->n_entries < target));
        if (arena->n_entries == target) {
            break;
        }
    }
    ovsrcu_quiesce();
    while (atomic_count_get(&arena->n_batches) == n_batches) {
        xnanosleep(10000);
    }
}

static void
set_engine(struct arena *arena, const struct tcls_engine *engine)
{
    if (arena->openflow) {
        classifier_index_set_engine(&arena->cls, engine);
    } else {
        dpcls_index_set_engine(&arena->dpcls, engine);
    }
}

static bool
is_building(struct arena *arena)
{
    struct tcls_table_stats stats;

    if (arena->openflow) {
        classifier_index_get_stats(&arena->cls, &stats);
    } else {
        dpcls_index_get_stats(&arena->dpcls, &stats);
    }
    ovs_assert(stats.n_rules == arena->n_entries);
    return stats.building;
}

/* Goes on past 'target' until 'engine' has taken over. */
static void
drift_to(struct arena *arena, const struct tcls_engine *engine, size_t target)
{
    set_engine(arena, engine);
    do {
        step_toward(arena, target);
    } while (arena->n_entries != target || is_building(arena));
}

static const struct tcls_engine *
any_engine(struct rule_source *source)
{
    return tcls_engine_at(rule_source_range(source, test_count_engines()));
}

/* A small table lives many lives, so that it is often created, dropped and
 * given new lanes under the readers. */
static void
write_classifier(struct arena *arena, const struct tcls_engine *engine)
{
    size_t n = arena->n_slots;

    for (size_t life = 0; life <= TCLS_INLINE_RULES / n; life++) {
        drift_to(arena, engine, n);
        drift_to(arena, any_engine(arena->source), n * 7 / 8);
        drift_to(arena, engine, n * 5 / 8);
        drift_to(arena, &tcls_tss, n * 6 / 8);
        drift_to(arena, engine, 0);
    }
}

static void
run_arena(const struct tcls_engine *engine, struct rule_source *source,
          size_t n_rules, bool openflow)
{
    struct arena arena = { .openflow = openflow, .source = source };

    classifier_init(&arena.cls, flow_segment_u64s);
    dpcls_init(&arena.dpcls);
    make_slots(&arena, n_rules);

    for (size_t i = 0; i < N_READERS; i++) {
        arena.readers[i] = ovs_thread_create("reader", reader_main, &arena);
    }
    write_classifier(&arena, engine);
    atomic_store_relaxed(&arena.done, true);
    for (size_t i = 0; i < N_READERS; i++) {
        xpthread_join(arena.readers[i], NULL);
    }

    classifier_destroy(&arena.cls);
    dpcls_destroy(&arena.dpcls);
    free(arena.order);
    free(arena.slots);
}

static void
test_engine(const struct tcls_engine *engine, struct rule_source *source,
            size_t n_rules)
{
    run_arena(engine, source, n_rules, false);
    run_arena(engine, source, n_rules, true);
}

static void
test_concurrency_main(int argc, char *argv[])
{
    struct sigaction action = { .sa_handler = stall, .sa_flags = SA_RESTART };

    sigaction(SIGUSR1, &action, NULL);
    run_engine_test(argc, argv, test_engine);
}

OVSTEST_REGISTER("test-concurrency", test_concurrency_main);
