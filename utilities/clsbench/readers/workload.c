/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/workload.h"

#include <errno.h>

#include "util.h"
#include "utilities/clsbench/readers/fields.h"
#include "utilities/clsbench/readers/input.h"
#include "utilities/clsbench/readers/parse.h"
#include "utilities/clsbench/readers/rules.h"

static void
open_input(struct input *in, const char *file_name)
{
    bool is_stdin = !strcmp(file_name, "-");
    FILE *stream = is_stdin ? stdin : fopen(file_name, "rb");

    if (!stream) {
        ovs_fatal(errno, "%s: cannot open", file_name);
    }
    input_init(in, stream, is_stdin ? "standard input" : file_name);
}

static void
close_input(struct input *in, const char *error)
{
    input_finish_warnings(in);
    fputs(ds_cstr(&in->warnings), stderr);
    if (error) {
        ovs_fatal(0, "%s", error);
    }
    if (in->stream != stdin) {
        fclose(in->stream);
    }
    input_destroy(in);
}

void
workload_read_rules(struct rule_file *file, const char *file_name)
{
    struct input in;

    open_input(&in, file_name);
    close_input(&in, rule_file_read(file, &in));
}

static void
read_trace(struct trace *trace, const char *file_name, ofp_port_t in_port)
{
    struct input in;

    open_input(&in, file_name);
    close_input(&in, is_packet_capture(&in)
                     ? parse_pcap(&in, in_port, trace)
                     : parse_classbench_trace(&in, in_port, trace));
    if (!trace->n) {
        ovs_fatal(0, "%s: no packets", in.name);
    }
}

OVS_NO_RETURN static void
fail_no_such_set(const struct rule_file *file, const char *kind,
                 const char *name)
{
    const struct shash_node **nodes = shash_sort(&file->sets);
    struct ds names = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < shash_count(&file->sets); i++) {
        ds_put_format(&names, "%s%s", i ? ", " : "", nodes[i]->name);
    }
    free(nodes);
    ovs_fatal(0, "no flows for %s \"%s\" (choose from %s)",
              kind, name, ds_cstr(&names));
}

static void
choose_set(struct workload *w, const struct workload_options *options)
{
    bool datapath = w->file.format == RULES_DATAPATH;
    const char *name = datapath ? options->in_port : options->table;
    const struct shash_node *node = name ? shash_find(&w->file.sets, name)
                                         : rule_file_largest_set(&w->file);

    if (datapath && options->table) {
        ovs_fatal(0, "datapath flows have no tables; use --in-port");
    } else if (!node) {
        fail_no_such_set(&w->file, datapath ? "port" : "table", name);
    }
    w->set_name = node->name;
    w->rules = node->data;
}

/* Returns the input port that the most 'rules' match on. */
static ofp_port_t
favorite_port(const struct rule_set *rules)
{
    size_t *counts = xcalloc(UINT16_MAX + 1, sizeof *counts);
    uint16_t best = ofp_to_u16(DEFAULT_IN_PORT);

    for (size_t i = 0; i < rules->n; i++) {
        struct flow flow;

        miniflow_expand(rules->rules[i]->match.flow, &flow);

        uint16_t port = ofp_to_u16(flow.in_port.ofp_port);
        if (port && ++counts[port] > counts[best]) {
            best = port;
        }
    }
    free(counts);
    return u16_to_ofp(best);
}

static ofp_port_t
choose_port(const struct workload *w, const char *name)
{
    ofp_port_t port;

    if (!name || w->file.format == RULES_DATAPATH) {
        return favorite_port(w->rules);
    } else if (!fields_find_port(&w->file, name, &port)) {
        ovs_fatal(0, "\"%s\" is not a port number or a name that the flows "
                  "match on", name);
    }
    return port;
}

/* Initializes 'w'.  If 'trace_name' is NULL, draws packets from the rules. */
void
workload_load(struct workload *w, const char *rules_name,
              const char *trace_name, const struct workload_options *options)
{
    if (trace_name && !strcmp(rules_name, "-") && !strcmp(trace_name, "-")) {
        ovs_fatal(0, "rules and trace cannot both be standard input");
    }

    *w = (struct workload) { .trace = TRACE_INITIALIZER };
    workload_read_rules(&w->file, rules_name);
    choose_set(w, options);
    workload_load_trace(w, trace_name, options);
}

/* Replaces the packets of 'w' by some for 'w->rules'. */
void
workload_load_trace(struct workload *w, const char *trace_name,
                    const struct workload_options *options)
{
    ofp_port_t in_port = choose_port(w, options->in_port);

    trace_destroy(&w->trace);
    w->trace = (struct trace) TRACE_INITIALIZER;
    if (trace_name) {
        read_trace(&w->trace, trace_name, in_port);
    } else {
        traffic_draw(w->rules, traffic_inside_rule, options->shape,
                     options->n_packets, in_port, &w->trace);
    }
}

void
workload_destroy(struct workload *w)
{
    rule_file_destroy(&w->file);
    trace_destroy(&w->trace);
}
