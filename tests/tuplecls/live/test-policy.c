/* SPDX-License-Identifier: Apache-2.0 */

/* Each part of the live tables' policy, with costs that are made up. */

#include <config.h>
#undef NDEBUG

#include "hash.h"
#include "live/policy.h"
#include "tests/ovstest.h"

#define UPCALL 51200
#define QUESTION 7

static struct live_policy *
policy_create(void)
{
    struct live_policy *p = xzalloc(sizeof *p);

    live_policy_note_upcall(p, UPCALL);
    return p;
}

/* Returns the upcalls under 'name' that it takes to earn a megaflow, with
 * 'n_others' of other names in its slot after each, or 0 if it never does. */
static unsigned int
upcalls_to_earn(struct live_policy *p, uint32_t name, int n_others,
                struct live_name **record)
{
    static uint32_t n_strangers;

    for (unsigned int n = 1; n < 1000; n++) {
        struct live_bits packet = { .words = { 0xf0, n & 3 } };

        *record = live_policy_count_upcall(p, name, &packet);
        if (*record) {
            return n;
        }
        for (int i = 0; i < n_others; i++) {
            ovs_assert(!live_policy_count_upcall(
                           p, name + ++n_strangers * LIVE_N_NAMES, &packet));
        }
    }
    return 0;
}

/* However long it goes on, purchases add a tenth to the upcalls at most. */
static void
test_live_megaflows(struct live_policy *p)
{
    struct live_name *name;

    ovs_assert(upcalls_to_earn(p, 1, 0, &name) == 2 * LIVE_MARGIN);
    ovs_assert(name->varied.words[0] == 0 && name->varied.words[1] == 3);
    for (unsigned int price = 1; price <= 2; price++) {
        ovs_assert(live_name_spend(name, price) == price * LIVE_MARGIN);
        ovs_assert(upcalls_to_earn(p, 1, 0, &name) == price * LIVE_MARGIN);
    }
    ovs_assert(live_name_spend(name, 0) >= 2 * LIVE_MARGIN - 1);
    ovs_assert(upcalls_to_earn(p, 1, 0, &name) == 2 * LIVE_MARGIN);

    /* A busy name keeps its slot, and one that has stopped loses it. */
    ovs_assert(upcalls_to_earn(p, 2, 2, &name));
    ovs_assert(upcalls_to_earn(p, 2 + (1u << 30), 0, &name));
}

/* Returns the packets that 'tenant' sends until it has paid, with 'n_others'
 * of other tenants in its slot after each, or 0 if it never does. */
static unsigned int
packets_to_pay(struct live_policy *p, uint32_t tenant, uint32_t cost,
               int n_others)
{
    unsigned int rent = live_policy_rent(p, cost);
    uint32_t other = 0;

    for (unsigned int n = 1; n < 1000; n++) {
        if (live_policy_charge(p, tenant, rent)) {
            live_policy_note_purchase(p, tenant);
            return n;
        }
        for (int i = 0; i < n_others; i++) {
            other = other % 200 + 1;
            live_policy_charge(p, tenant ^ other << 24, rent);
        }
    }
    return 0;
}

static void
test_rent(struct live_policy *p)
{
    const uint32_t tenth = UPCALL / LIVE_MARGIN;
    unsigned int n_bought = 0;

    ovs_assert(packets_to_pay(p, 0x1000001, tenth / 32, 0) == 32);
    ovs_assert(packets_to_pay(p, 0x1000001, tenth / 32, 0) == 32);
    ovs_assert(packets_to_pay(p, 0x1000002, tenth / 4, 0) == 4);
    ovs_assert(packets_to_pay(p, 0x1000004, tenth / 65, 0) <= 65);
    ovs_assert(packets_to_pay(p, 0x1000003, tenth / 32, 2) > 32);

    /* A packet that never repeats buys nothing, however dear it is. */
    for (uint32_t i = 0; i < 1000000; i++) {
        n_bought += live_policy_charge(p, hash_int(i, 0),
                                       live_policy_rent(p, tenth / 4));
    }
    ovs_assert(n_bought < 100);
}

static void
test_costs(struct live_policy *p)
{
    uint32_t cost;

    /* An interruption hardly counts, and a lasting change does. */
    live_policy_note_upcall(p, UINT64_C(1000) * UPCALL);
    ovs_assert(p->upcall_cost < UPCALL * 3 / 2);
    for (int i = 0; i < 100; i++) {
        live_policy_note_upcall(p, UPCALL / 2);
    }
    ovs_assert(p->upcall_cost < UPCALL * 51 / 100);

    live_policy_note_search(p, QUESTION, 3200, 32);
    live_policy_note_search(p, QUESTION, UPCALL, 1);
    ovs_assert(live_policy_may_search(p, QUESTION, 0, &cost));
    ovs_assert(cost >= 100 && cost < 110);
}

static void
test_dear_searches(struct live_policy *p)
{
    unsigned int n_made = 0;
    uint32_t cost;

    for (int i = 0; i < 1000; i++) {
        if (live_policy_may_search(p, QUESTION, 0, &cost)) {
            live_policy_note_search(p, QUESTION, UPCALL, 1);
            n_made++;
        }
    }
    ovs_assert(n_made > 1 && n_made < 1000 / LIVE_MARGIN);

    /* Two questions that share a slot do not make each other free. */
    live_policy_note_search(p, QUESTION + 2, 100, 1);
    live_policy_may_search(p, QUESTION + 2 + LIVE_N_PRICES, 0, &cost);
    ovs_assert(cost == 100);

    /* The searches along a path count together. */
    live_policy_note_search(p, QUESTION + 1, 100, 1);
    ovs_assert(live_policy_may_search(p, QUESTION + 1, 100, &cost));
    ovs_assert(!live_policy_may_search(p, QUESTION + 1, UPCALL / 2, &cost));
}

static void
test_samples(struct live_policy *p)
{
    unsigned int n_checks = 0, n_trials = 0;

    for (int i = 0; i < 10 * LIVE_SAMPLE_SHARE * 100; i++) {
        live_policy_note_search(p, QUESTION, UPCALL / 100, 1);
        n_checks += live_policy_take_check(p);
        if (live_policy_wants_trial(p)) {
            live_policy_note_trial(p);
            n_trials++;
        }
    }
    ovs_assert(n_checks == 10 && n_trials == 10);
}

static void
test_policy_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static void (*const tests[])(struct live_policy *) = {
        test_live_megaflows, test_rent, test_costs, test_dear_searches,
        test_samples,
    };

    for (size_t i = 0; i < ARRAY_SIZE(tests); i++) {
        struct live_policy *p = policy_create();

        tests[i](p);
        free(p);
    }
}

OVSTEST_REGISTER("test-live-policy", test_policy_main);
