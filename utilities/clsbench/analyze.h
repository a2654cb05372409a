/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ANALYZE_H
#define CLSBENCH_ANALYZE_H 1

/* Prints what engines care about in a rule set, and what "auto" takes. */

struct workload;

void analyze_print(const struct workload *);

#endif /* clsbench/analyze.h */
