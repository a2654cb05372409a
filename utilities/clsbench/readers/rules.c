/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/rules.h"

#include "util.h"
#include "utilities/clsbench/readers/parse.h"

static enum rule_format
detect_format(const char *line)
{
    return is_classbench_filter(line) ? RULES_CLASSBENCH
           : is_datapath_line(line) ? RULES_DATAPATH
           : is_openflow_line(line) ? RULES_OPENFLOW
           : RULES_UNKNOWN;
}

static char *
parse_line(char *line, void *file_)
{
    struct rule_file *file = file_;

    if (file->format == RULES_UNKNOWN) {
        file->format = detect_format(line);
    }

    switch (file->format) {
    case RULES_CLASSBENCH:
        return parse_classbench_filter(file, line);

    case RULES_OPENFLOW:
        return parse_openflow_line(file, line);

    case RULES_DATAPATH:
        return parse_datapath_line(file, line);

    case RULES_UNKNOWN:
    default:
        return xasprintf("not a ClassBench filter, an OpenFlow flow or a "
                         "datapath flow: \"%s\"", line);
    }
}

/* Initializes 'file' from 'in', whose first line tells the format.  The caller
 * must destroy 'file' even on failure. */
char *
rule_file_read(struct rule_file *file, struct input *in)
{
    rule_file_init(file);
    if (is_packet_capture(in)) {
        return xasprintf("%s: a packet capture, where rules are expected",
                         in->name);
    }

    char *error = input_for_each_line(in, parse_line, file);
    if (error) {
        return error;
    } else if (!file->n_flows) {
        return xasprintf("%s: no rules", in->name);
    }

    if (file->format == RULES_CLASSBENCH) {
        rule_set_prioritize_by_order(shash_first(&file->sets)->data);
    }
    return NULL;
}
