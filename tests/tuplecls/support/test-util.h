/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_TEST_UTIL_H
#define TUPLECLS_SUPPORT_TEST_UTIL_H 1

/* What the test programs share. */

#include "tests/tuplecls/support/random-rules.h"

struct dpcls;
struct dpcls_rule;
struct netdev_flow_key;
struct tcls_engine;

/* Runs with one engine and the rules from one source. */
typedef void engine_test_func(const struct tcls_engine *,
                              struct rule_source *, size_t n_rules);

void test_seed_everything(unsigned int seed);
void run_engine_test(int argc, char *argv[], engine_test_func *);
size_t test_count_engines(void);
const struct tcls_engine *test_parse_engine(const char *name);

void test_megaflow_mask(struct match *, struct netdev_flow_key *mask);
void test_dpcls_insert(struct dpcls *, struct dpcls_rule *, struct match *);
struct dpcls_rule *test_dpcls_add(struct dpcls *, struct match *);
void test_dpcls_remove(struct dpcls *, struct dpcls_rule *);
void test_dpcls_lookup(struct dpcls *, const struct flow[], size_t n,
                       struct dpcls_rule *rules[]);

bool wildcards_exclude(const struct flow_wildcards *, const struct flow *,
                       const struct match *);

#endif /* tuplecls/support/test-util.h */
