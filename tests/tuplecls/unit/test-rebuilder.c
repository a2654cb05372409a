/* SPDX-License-Identifier: Apache-2.0 */

/* Whatever a build makes and throws away, RCU must not wait for it. */

#include <config.h>
#undef NDEBUG

#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/example.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/auto.h"

struct trial {
    struct tcls_job job;
    struct ovs_barrier done;
    struct example *ex;
    const struct tcls_engine *choice;
    struct tcls_auto_verdict verdict;
};

static bool
run_trial(struct tcls_job *job)
{
    struct trial *trial = CONTAINER_OF(job, struct trial, job);
    struct example *ex = trial->ex;

    ovs_assert(ovsrcu_is_quiescent());
    if (ex->index) {
        ex->index->engine->destroy(ex->index);
        ovs_assert(ovsrcu_is_quiescent());
    }
    ex->index = (trial->choice == &tcls_auto
                 ? tcls_auto_build(&ex->context, ex->rules, ex->n_rules, true,
                                   &trial->verdict)
                 : trial->choice->build(&ex->context, ex->rules, ex->n_rules));
    ovs_assert(ovsrcu_is_quiescent());
    ovs_barrier_block(&trial->done);
    return false;
}

/* Replaces the index by one of 'choice' on the rebuilder thread. */
static struct tcls_auto_verdict
build(struct example *ex, const struct tcls_engine *choice)
{
    struct trial trial = { .job.run = run_trial, .ex = ex, .choice = choice };

    ovs_barrier_init(&trial.done, 2);
    tcls_rebuilder_start();
    tcls_rebuilder_submit(&trial.job);
    ovs_barrier_block(&trial.done);
    ovs_barrier_destroy(&trial.done);
    example_sweep(ex, 20);
    return trial.verdict;
}

static void
add_acl(struct example *ex)
{
    for (size_t i = 0; i <= TCLS_SHORT_WORK; i++) {
        unsigned int lengths[EXAMPLE_FIELDS] = {
            20 + random_range(13), 20 + random_range(13)
        };

        lengths[i % 2] *= i % 3 != 0;
        example_add_random(ex, lengths);
    }
}

static void
test_each_engine(struct example *ex)
{
    const struct tcls_engine *engine;

    add_acl(ex);
    for (size_t i = 0; (engine = tcls_engine_at(i)) != NULL; i++) {
        if (engine->build) {
            /* The second build destroys the first one's index. */
            build(ex, engine);
            build(ex, engine);
        }
    }
    ovs_assert(ex->index);
}

static void
test_challenger_wins(struct example *ex)
{
    add_acl(ex);
    ovs_assert(build(ex, &tcls_auto).engine == &tcls_smartsplit);
}

/* These routes are too many for SmartSplit, and too long for SplitLookup to
 * find faster than a hash table does. */
static void
test_challenger_loses(struct example *ex)
{
    struct tcls_auto_verdict verdict;

    /* With few masks, the verdict would be about tuple space search. */
    for (int length = 1; length <= 24; length++) {
        example_add(ex, 100, "255.255.255.0/%d", length);
    }
    for (uint32_t i = 0; i < 500000; i++) {
        uint32_t value[EXAMPLE_FIELDS] = { i << 8 };
        unsigned int lengths[EXAMPLE_FIELDS] = { 25 + i % 8 };

        example_add_prefixes(ex, lengths[0], value, lengths);
    }
    verdict = build(ex, &tcls_auto);
    ovs_assert(verdict.engine == &tcls_tupletree);
    ovs_assert(strstr(verdict.reason, "other engines"));
}

static void
test_rebuilder_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static const struct example_test tests[] = {
        { "each engine", test_each_engine },
        { "challenger wins", test_challenger_wins },
        { "challenger loses", test_challenger_loses },
    };

    example_run_tests(tests, ARRAY_SIZE(tests));
}

OVSTEST_REGISTER("test-rebuilder", test_rebuilder_main);
