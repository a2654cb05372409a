/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_ORACLE_H
#define CLSBENCH_MODEL_ORACLE_H 1

/* Judges a classifier's answers by trying the rules one by one. */

#include <stdbool.h>
#include <stddef.h>

struct bench_rule;
struct rule_set;
struct trace;

struct oracle *oracle_create(const struct rule_set *, const struct trace *);
void oracle_destroy(struct oracle *);
bool oracle_accepts(struct oracle *, size_t packet,
                    const struct bench_rule *answer);

#endif /* clsbench/model/oracle.h */
