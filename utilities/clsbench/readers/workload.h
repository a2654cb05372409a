/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_WORKLOAD_H
#define CLSBENCH_READERS_WORKLOAD_H 1

/* The rules of one classifier and packets for them, as the user asked.  These
 * functions exit on bad input.  A file named "-" is standard input. */

#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/model/traffic.h"

#define DEFAULT_IN_PORT OFP_PORT_C(1)

struct workload_options {
    const char *table;          /* NULL for the default. */
    const char *in_port;        /* NULL for the default. */

    /* For packets that are drawn from the rules. */
    size_t n_packets;
    enum traffic_shape shape;
};

struct workload {
    struct rule_file file;
    const char *set_name;       /* Which of the sets in 'file'... */
    const struct rule_set *rules;   /* ...this is. */
    struct trace trace;         /* Not empty. */
};

void workload_read_rules(struct rule_file *, const char *file_name);
void workload_load(struct workload *, const char *rules_name,
                   const char *trace_name, const struct workload_options *);
void workload_load_trace(struct workload *, const char *trace_name,
                         const struct workload_options *);
void workload_destroy(struct workload *);

#endif /* clsbench/readers/workload.h */
