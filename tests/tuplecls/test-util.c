/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG
#include "test-util.h"

#include <assert.h>

#include "dpif-netdev-private-dpcls.h"
#include "random.h"
#include "tuplecls/kernels.h"
#include "tuplecls/rebuilder.h"
#include "tuplecls/registry.h"

/* A failure must repeat, so the hash function follows the seed too. */
void
test_seed_everything(unsigned int seed)
{
    tcls_kernels_init();
    random_set_seed(seed + 1);
    random_bytes(tcls_hash_seeds, sizeof tcls_hash_seeds);
}

static void
run_on_all_shapes(const struct tcls_engine *engine, unsigned int seed,
                  size_t n_rules, engine_test_func *test)
{
    for (int shape = 0; shape < N_RULE_SHAPES; shape++) {
        struct rule_source source;

        /* The last line tells which run an assertion failed in. */
        printf("%s, shape %d\n", engine->name, shape);
        fflush(stdout);

        random_set_seed(seed + 1);
        rule_source_init(&source, shape, seed);
        test(engine, &source, n_rules);
        ovsrcu_quiesce();
    }
}

/* The main function of a program that runs 'test' on each shape of rules. */
void
run_engine_test(int argc, char *argv[], engine_test_func *test)
{
    const struct tcls_engine *only;
    unsigned int seed, n_rules;

    set_program_name(argv[0]);
    if (argc < 4 || argc > 5
        || (argc == 5 && strcmp(argv[4], "background"))
        || !str_to_uint(argv[2], 10, &seed)
        || !str_to_uint(argv[3], 10, &n_rules)) {
        ovs_fatal(0, "usage: %s ENGINE|all SEED N_RULES [background]",
                  argv[0]);
    }
    only = tcls_engine_find(argv[1]);
    if (!only && strcmp(argv[1], "all")) {
        ovs_fatal(0, "unknown engine %s", argv[1]);
    }
    if (argc == 5) {
        tcls_rebuilder_start();
    }

    test_seed_everything(seed);
    for (size_t i = 0; tcls_engine_at(i); i++) {
        if (!only || only == tcls_engine_at(i)) {
            run_on_all_shapes(tcls_engine_at(i), seed, n_rules, test);
        }
    }
}

/* Adds and returns a megaflow for 'match'.  Takes out of 'match' what a
 * megaflow cannot match on. */
struct dpcls_rule *
test_dpcls_add(struct dpcls *cls, struct match *match)
{
    struct dpcls_rule *rule = xmalloc(sizeof *rule);
    struct netdev_flow_key mask;

    netdev_flow_mask_init(&mask, match);
    netdev_flow_key_init_masked(&rule->flow, &match->flow, &mask);
    dpcls_insert(cls, rule, &mask);

    miniflow_expand(&mask.mf, &match->wc.masks);
    match_zero_wildcarded_fields(match);
    return rule;
}

void
test_dpcls_remove(struct dpcls *cls, struct dpcls_rule *rule)
{
    dpcls_remove(cls, rule);
    ovsrcu_postpone(free, rule);
}

/* Looks up the 'n' 'flows' as one batch. */
void
test_dpcls_lookup(struct dpcls *cls, const struct flow flows[], size_t n,
                  struct dpcls_rule *rules[])
{
    const struct netdev_flow_key *pointers[TCLS_MAX_BATCH];
    union {
        struct netdev_flow_key key;
        uint64_t room[4 + FLOW_U64S];   /* For flows that no packet has. */
    } keys[TCLS_MAX_BATCH];
    bool all_found;
    size_t i;

    for (i = 0; i < n; i++) {
        miniflow_map_init(&keys[i].key.mf, &flows[i]);
        miniflow_init(&keys[i].key.mf, &flows[i]);
        pointers[i] = &keys[i].key;
    }
    all_found = dpcls_lookup(cls, pointers, rules, n, NULL);
    for (i = 0; i < n && rules[i]; i++) {
        continue;
    }
    assert(all_found == (i == n));
}
