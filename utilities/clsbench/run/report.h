/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_RUN_REPORT_H
#define CLSBENCH_RUN_REPORT_H 1

/* Prints a measurement on standard output. */

struct measurement;
struct workload;

enum report_format {
    REPORT_TABLE,
    REPORT_CSV,
    REPORT_JSON,
};

void report_print(const struct measurement *, const struct workload *,
                  enum report_format);

#endif /* clsbench/run/report.h */
