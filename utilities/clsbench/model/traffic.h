/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_TRAFFIC_H
#define CLSBENCH_MODEL_TRAFFIC_H 1

/* Makes up packets for a set of rules, from the numbers of random.h. */

#include "openvswitch/types.h"

struct flow;
struct rule_set;
struct trace;

enum traffic_shape {
    TRAFFIC_UNIFORM,            /* Each packet is drawn anew. */
    TRAFFIC_ZIPF,               /* The k'th header has a share of 1/k. */
};

/* Completes 'flow', which trace_init_flow() has prepared. */
typedef void traffic_source(const struct rule_set *, struct flow *);
void traffic_inside_rule(const struct rule_set *, struct flow *);

void traffic_draw(const struct rule_set *, traffic_source *,
                  enum traffic_shape, size_t n_packets, ofp_port_t in_port,
                  struct trace *);

#endif /* clsbench/model/traffic.h */
