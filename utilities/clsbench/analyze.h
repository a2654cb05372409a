/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ANALYZE_H
#define CLSBENCH_ANALYZE_H 1

/* Prints what engines care about in a rule set, and what "auto" takes. */

struct workload;
struct workload_options;

/* Each of these packets is compared with every flow. */
#define ANALYZE_PACKETS 256

void analyze_print(struct workload *, const struct workload_options *);

#endif /* clsbench/analyze.h */
