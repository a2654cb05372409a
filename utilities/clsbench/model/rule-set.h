/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_RULE_SET_H
#define CLSBENCH_MODEL_RULE_SET_H 1

/* Rules as their author wrote them, whatever the file format. */

#include "classifier.h"
#include "openvswitch/hmap.h"

/* Limit on the size of a workload, with port ranges expanded. */
#define RULE_SET_MAX_FLOWS 10000000

struct port_range {
    uint16_t min, max;
};
#define PORT_RANGE_ANY ((struct port_range) { 0, UINT16_MAX })

static inline bool
port_range_is_any(struct port_range range)
{
    return !range.min && range.max == UINT16_MAX;
}

/* All of a rule but its match. */
struct rule_attrs {
    /* Unless "any", the match has a protocol with ports but not the port. */
    struct port_range src_ports, dst_ports;

    int priority;
    bool drop;                  /* Only for writing flows out. */
    uint64_t n_packets, n_bytes;        /* As a dump gives them. */

    /* What its actions mean for megaflows.  A megaflow has only the first. */
    uint32_t outcome;           /* Their hash. */
    const char *reads;          /* An address or port, by name, or NULL. */
    bool uses_what_it_reads;    /* Other than in a "move"? */
    bool recirculates;

    struct cls_conjunction *conjs;
    size_t n_conjs;
};
#define RULE_ATTRS_INITIALIZER \
    { .src_ports.max = UINT16_MAX, .dst_ports.max = UINT16_MAX }

struct bench_rule {
    struct hmap_node node;      /* In struct rule_set's 'distinct'. */
    size_t serial;              /* Counts the rules of a set from 0. */
    struct minimatch match;
    struct rule_attrs attrs;
};

struct rule_set {
    struct bench_rule **rules;
    size_t n, allocated;
    size_t n_flows;             /* With port ranges expanded. */
    struct hmap distinct;
};

void rule_set_init(struct rule_set *);
void rule_set_destroy(struct rule_set *);

void rule_set_add(struct rule_set *, const struct match *,
                  const struct rule_attrs *);
char *rule_set_check_size(size_t n_flows) OVS_WARN_UNUSED_RESULT;
void rule_set_prioritize_by_order(struct rule_set *);

typedef void rule_flow_cb(const struct bench_rule *, const struct match *,
                          void *aux);
void rule_set_for_each_flow(const struct rule_set *, rule_flow_cb *,
                            void *aux);

bool bench_rule_matches(const struct bench_rule *, const struct flow *);

#endif /* clsbench/model/rule-set.h */
