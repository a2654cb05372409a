/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_PARSE_H
#define CLSBENCH_READERS_PARSE_H 1

/* The parser of each input format.  See input.h for the return values.  Those
 * that take a line may modify it. */

#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/readers/input.h"

/* A file of rules that is being read. */
struct rule_reader {
    struct rule_file *file;
    struct input *in;

    bool has_named_fields;      /* ClassBench-ng's form? */
    bool in_userspace;          /* Has a PMD thread's heading come? */

    /* Names the switch or bridge, from a file's second on.  Else empty. */
    char section[40];
};

/* actions.c */
char *parse_openflow_actions(const char *actions, struct rule_attrs *);

/* classbench.c */
bool is_classbench_filter(const char *line);
char *parse_classbench_filter(struct rule_reader *, char *line);
char *parse_classbench_fields(struct rule_reader *, char *line);
char *parse_classbench_trace(struct input *, ofp_port_t in_port,
                             struct trace *);

/* datapath.c */
bool is_datapath_line(const char *line);
char *parse_datapath_line(struct rule_reader *, char *line);

/* openflow.c */
bool is_openflow_line(const char *line);
bool has_openflow_actions(const char *line);
char *parse_openflow_line(struct rule_reader *, char *line);

/* pcap.c */
bool is_packet_capture(const struct input *);
char *parse_pcap(struct input *, ofp_port_t in_port, struct trace *);

#endif /* clsbench/readers/parse.h */
