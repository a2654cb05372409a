/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_PARSE_H
#define CLSBENCH_READERS_PARSE_H 1

/* The parser of each input format.  See input.h for the return values.  Those
 * that take a line may modify it. */

#include <stdbool.h>

#include "openvswitch/types.h"

struct input;
struct rule_file;
struct trace;

/* classbench.c */
bool is_classbench_filter(const char *line);
char *parse_classbench_filter(struct rule_file *, char *line);
char *parse_classbench_trace(struct input *, ofp_port_t in_port,
                             struct trace *);

/* datapath.c */
bool is_datapath_line(const char *line);
char *parse_datapath_line(struct rule_file *, char *line);

/* openflow.c */
bool is_openflow_line(const char *line);
char *parse_openflow_line(struct rule_file *, char *line);
bool openflow_port_from_string(const struct rule_file *, const char *,
                               ofp_port_t *);

/* pcap.c */
bool is_packet_capture(const struct input *);
char *parse_pcap(struct input *, ofp_port_t in_port, struct trace *);

#endif /* clsbench/readers/parse.h */
