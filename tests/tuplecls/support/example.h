/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_EXAMPLE_H
#define TUPLECLS_SUPPORT_EXAMPLE_H 1

/* A bare index, which no table rebuilds, for tests of an engine's structure.
 *
 * Rules and keys are written as up to EXAMPLE_FIELDS fields, with spaces in
 * between.  A field is an IPv4 address or prefix, or its leading bits, each
 * '0', '1' or 'x' for any.  Field 'i' is lane 'i'.  Every search is checked
 * against a scan of all the rules. */

#include "tuplecls/engine.h"
#include "tuplecls/key/dims.h"

#define EXAMPLE_FIELDS 4

struct example {
    struct tcls_layout layout;
    struct tcls_context context;
    struct tcls_store *store;
    struct tcls_index *index;   /* NULL until built. */

    const struct tcls_rule **rules;
    size_t n_rules, allocated_rules;

    unsigned int n_probes;      /* Of the last search for the best rule. */
    unsigned int n_visits;      /* Rules that it was given. */
};

void example_init(struct example *);
void example_build(struct example *, const struct tcls_engine *);
void example_destroy(struct example *);
struct tcls_index_stats example_stats(const struct example *);

const struct tcls_rule *example_add(struct example *, int priority,
                                    const char *format, ...)
    OVS_PRINTF_FORMAT(3, 4);
const struct tcls_rule *example_add_lanes(struct example *, int priority,
                                          const uint32_t[EXAMPLE_FIELDS],
                                          const uint32_t bits[EXAMPLE_FIELDS]);
const struct tcls_rule *example_add_prefixes(
    struct example *, int priority, const uint32_t[EXAMPLE_FIELDS],
    const unsigned int lengths[EXAMPLE_FIELDS]);
const struct tcls_rule *example_add_random(
    struct example *, const unsigned int lengths[EXAMPLE_FIELDS]);
void example_remove(struct example *, const struct tcls_rule *);

int example_search(struct example *, const char *key);
double example_sweep(struct example *, size_t n_keys);

typedef void example_rule_func(struct example *);
void example_churn(struct example *, example_rule_func *, size_t n_updates);

struct example_test {
    const char *name;
    void (*run)(struct example *);
};
void example_run_tests(const struct example_test[], size_t n);

#endif /* tuplecls/support/example.h */
