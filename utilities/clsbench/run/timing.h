/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_RUN_TIMING_H
#define CLSBENCH_RUN_TIMING_H 1

/* Stopwatches for a contender.  All times are nanoseconds of real time, less
 * what it takes to read the clock. */

#include <stddef.h>

struct contender;
struct trace;

void time_insertions(struct contender *, double *mean, double *worst);
void time_removals(struct contender *, double *mean, double *worst);
double time_build(struct contender *);
double time_lookups(struct contender *,
                    void (*lookup)(struct contender *, size_t n),
                    const struct trace *, size_t start);

double sort_for_median(double values[], size_t n);

#endif /* clsbench/run/timing.h */
