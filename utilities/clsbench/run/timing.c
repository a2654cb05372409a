/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/run/timing.h"

#include "ovs-rcu.h"
#include "timeval.h"
#include "tuplecls/engine.h"
#include "utilities/clsbench/contenders/contender.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/run/progress.h"

/* A turn at lookups first wins back the caches from the other engines. */
#define WARM_UP_NS 10000000
#define TURN_NS 15000000

/* As many as one batch of packets can cause. */
#define UPDATES_BETWEEN_PAUSES 32

static int64_t
now_ns(void)
{
    struct timespec now;

    xclock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static int
compare_doubles(const void *a_, const void *b_)
{
    const double *a = a_;
    const double *b = b_;

    return (*a > *b) - (*a < *b);
}

double
sort_for_median(double values[], size_t n)
{
    qsort(values, n, sizeof *values, compare_doubles);
    return (values[(n - 1) / 2] + values[n / 2]) / 2;
}

/* Returns the time that an empty stretch of code seems to take. */
static double
clock_cost(void)
{
    enum { N_SAMPLES = 15, N_READS = 64 };
    double samples[N_SAMPLES];

    for (size_t i = 0; i < N_SAMPLES; i++) {
        int64_t start = now_ns(), end = start;

        for (size_t j = 0; j < N_READS; j++) {
            end = now_ns();
        }
        samples[i] = (double) (end - start) / N_READS;
    }
    return sort_for_median(samples, N_SAMPLES);
}

static void
time_updates(struct contender *c, void (*update)(struct contender *, void *),
             const char *what, double *mean, double *worst)
{
    double overhead = clock_cost();
    int64_t total = 0, longest = 0;

    for (size_t i = 0; i < c->n_entries; i++) {
        int64_t start = now_ns();

        update(c, c->entries[i]);

        int64_t elapsed = now_ns() - start;
        total += elapsed;
        longest = MAX(longest, elapsed);
        if (i % UPDATES_BETWEEN_PAUSES == 0) {
            ovsrcu_quiesce();
            progress_show(c->engine->name, what, i, c->n_entries);
        }
    }
    ovsrcu_quiesce();
    *mean = MAX((double) total / c->n_entries - overhead, 0);
    *worst = MAX(longest - overhead, 0);
}

/* Inserts all of the entries of 'c', in the order of their preparation. */
void
time_insertions(struct contender *c, double *mean, double *worst)
{
    time_updates(c, c->class->insert, "inserting", mean, worst);
}

/* Removes all of the entries of 'c', the oldest first. */
void
time_removals(struct contender *c, double *mean, double *worst)
{
    time_updates(c, c->class->remove, "removing", mean, worst);
}

double
time_build(struct contender *c)
{
    if (c->class->unbuild) {
        c->class->unbuild(c);
    }
    ovsrcu_synchronize();

    int64_t start = now_ns();
    c->class->build(c);
    return now_ns() - start;
}

/* Looks up batches from '*cursor' on, around the end of 'trace', for
 * 'duration' or until 'max_packets'.  Returns the time per packet. */
static double
run_batches(struct contender *c, void (*lookup)(struct contender *, size_t n),
            const struct trace *trace, size_t *cursor, int64_t duration,
            size_t max_packets)
{
    size_t n_packets = 0, n_batches = 0;
    double overhead = clock_cost();
    int64_t end = now_ns();
    int64_t deadline = end + duration;
    int64_t total = 0;

    do {
        size_t n = MIN(c->class->batch_size, trace->n - *cursor);

        c->class->load(c, trace, *cursor, n);

        int64_t start = now_ns();
        lookup(c, n);
        end = now_ns();

        total += end - start;
        n_packets += n;
        n_batches++;
        *cursor = *cursor + n < trace->n ? *cursor + n : 0;
    } while (end < deadline && n_packets < max_packets);

    return MAX(total - overhead * n_batches, 1) / n_packets;
}

/* Gives 'c' one turn, from about packet 'start' on, and returns the time per
 * lookup. */
double
time_lookups(struct contender *c, void (*lookup)(struct contender *, size_t n),
             const struct trace *trace, size_t start)
{
    size_t cursor = ROUND_DOWN(start, c->class->batch_size);

    run_batches(c, lookup, trace, &cursor, WARM_UP_NS, 2 * trace->n);
    return run_batches(c, lookup, trace, &cursor, TURN_NS, SIZE_MAX);
}
