/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_TRACE_H
#define CLSBENCH_MODEL_TRACE_H 1

/* A sequence of packet headers. */

#include "flow.h"

#define TRACE_MAX_PACKETS 10000000

struct trace {
    /* Miniflows, end to end, so that reading them evicts little else. */
    uint64_t *words;
    size_t n_words, allocated_words;

    size_t *starts;             /* Of each packet, in 'words'. */
    size_t n, allocated;
};
#define TRACE_INITIALIZER { .words = NULL }

void trace_destroy(struct trace *);
char *trace_add(struct trace *, const struct flow *) OVS_WARN_UNUSED_RESULT;

static inline const struct miniflow *
trace_at(const struct trace *trace, size_t i)
{
    return (const struct miniflow *) &trace->words[trace->starts[i]];
}

/* Making up headers. */
void trace_init_flow(struct flow *, ofp_port_t in_port);
bool ip_proto_has_ports(uint8_t nw_proto);
void trace_trim_ports(struct flow *);

#endif /* clsbench/model/trace.h */
