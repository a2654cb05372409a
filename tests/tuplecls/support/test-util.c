/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG
#include "tests/tuplecls/support/test-util.h"

#include "datapath/dpif-netdev-compat.h"
#include "random.h"
#include "tests/tuplecls/support/linear-engine.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/rebuilder.h"

size_t
test_count_engines(void)
{
    size_t n = 0;

    while (tcls_engine_at(n)) {
        n++;
    }
    return n;
}

/* Returns the engine called 'name', or NULL for "all". */
const struct tcls_engine *
test_parse_engine(const char *name)
{
    const struct tcls_engine *engine = tcls_engine_find(name);

    if (!engine && strcmp(name, "all") != 0) {
        ovs_fatal(0, "unknown engine %s", name);
    }
    return engine;
}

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
        || (argc == 5 && strcmp(argv[4], "background") != 0)
        || !str_to_uint(argv[2], 10, &seed)
        || !str_to_uint(argv[3], 10, &n_rules)) {
        ovs_fatal(0, "usage: %s ENGINE|all SEED N_RULES [background]",
                  argv[0]);
    }
    only = (!strcmp(argv[1], linear_engine.name) ? &linear_engine
            : test_parse_engine(argv[1]));
    if (argc == 5) {
        tcls_rebuilder_start();
    }
    test_seed_everything(seed);

    if (only) {
        run_on_all_shapes(only, seed, n_rules, test);
    }
    for (size_t i = 0; !only && tcls_engine_at(i); i++) {
        run_on_all_shapes(tcls_engine_at(i), seed, n_rules, test);
    }
}

/* Takes out of 'match' what a megaflow cannot match on, and stores the mask
 * that is left in 'mask'. */
void
test_megaflow_mask(struct match *match, struct netdev_flow_key *mask)
{
    netdev_flow_mask_init(mask, match);
    miniflow_expand(&mask->mf, &match->wc.masks);
    match_zero_wildcarded_fields(match);
}

/* Makes 'rule' a megaflow for 'match', which test_megaflow_mask() trims. */
void
test_dpcls_insert(struct dpcls *cls, struct dpcls_rule *rule,
                  struct match *match)
{
    struct netdev_flow_key mask;

    test_megaflow_mask(match, &mask);
    netdev_flow_key_init_masked(&rule->flow, &match->flow, &mask);
    dpcls_insert(cls, rule, &mask);
}

/* Like test_dpcls_insert(), for a new rule that it returns. */
struct dpcls_rule *
test_dpcls_add(struct dpcls *cls, struct match *match)
{
    struct dpcls_rule *rule = xmalloc(sizeof *rule);

    test_dpcls_insert(cls, rule, match);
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
    size_t n_found = 0;
    bool all_found;
    size_t i;

    for (i = 0; i < n; i++) {
        miniflow_map_init(&keys[i].key.mf, &flows[i]);
        miniflow_init(&keys[i].key.mf, &flows[i]);
        pointers[i] = &keys[i].key;
    }
    all_found = dpcls_lookup(cls, pointers, rules, n, NULL);
    for (i = 0; i < n; i++) {
        n_found += rules[i] != NULL;
    }
    ovs_assert(all_found == (n_found == n));
}

/* Returns true if no packet that agrees with 'flow' on 'wc' has 'match'. */
bool
wildcards_exclude(const struct flow_wildcards *wc, const struct flow *flow,
                  const struct match *match)
{
    struct match seen = *match;

    flow_wildcards_and(&seen.wc, &seen.wc, wc);
    return !match_covers(&seen, flow);
}
