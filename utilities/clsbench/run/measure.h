/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_RUN_MEASURE_H
#define CLSBENCH_RUN_MEASURE_H 1

/* Times engines on a workload and checks their answers. */

#include <stddef.h>

struct workload;

enum classifier_kind {
    CLASSIFIER_DPCLS,
    CLASSIFIER_OPENFLOW,
};

struct measure_options {
    enum classifier_kind classifier;
    const char *engines;        /* Separated by commas.  NULL for all. */
    unsigned int n_rounds;
};

/* ovs-clsbench(8) explains the figures.  NAN if one does not apply. */
struct result {
    const char *engine;
    const char *chosen;         /* What 'engine' comes down to. */
    char *first_wrong;          /* A packet, if 'wrong' is not 0. */

    double rules, masks;
    double lookup_ns, lookup_min_ns, lookup_max_ns, plain_lookup_ns;
    double batch_lookup_ns;
    double speedup, probes;
    double insert_ns, insert_max_ns, remove_ns, remove_max_ns, update_ns;
    double build_ms, bytes;
    double megaflows, megaflow_masks;
    double unmatched, wrong;
};

struct measurement {
    struct measure_options options;
    struct result *results;     /* One for each engine. */
    size_t n_results;
    size_t n_unmatched;         /* Packets, by the rules as given. */
};

void measurement_init(struct measurement *, const struct measure_options *);
void measurement_run(struct measurement *, const struct workload *);
void measurement_destroy(struct measurement *);

#endif /* clsbench/run/measure.h */
