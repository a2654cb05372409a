/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/readers/rules.h"

#include "util.h"

static bool
is_command(const char *line)
{
    return (strstr(line, "ovs-ofctl ") || strstr(line, "ovs-appctl ")
            || strstr(line, "ovs-dpctl "));
}

/* Returns RULES_UNKNOWN for what may surround rules, such as a prompt. */
enum rule_format
rule_format_of(const char *line)
{
    return is_command(line) ? RULES_UNKNOWN
           : is_classbench_filter(line) ? RULES_CLASSBENCH
           : has_openflow_actions(line) ? RULES_OPENFLOW
           : is_datapath_line(line) ? RULES_DATAPATH
           : is_openflow_line(line) ? RULES_OPENFLOW
           : RULES_UNKNOWN;
}

/* A dump that follows another is of another bridge, whose tables are not the
 * first one's.  Mininet's banner or the command names it. */
static void
skip_line(struct rule_reader *reader, const char *line)
{
    const char *command = strstr(line, "dump-flows ");
    char name[sizeof reader->section];

    if (!strncmp(line, "NXST_FLOW", 9) || !strncmp(line, "OFPST_FLOW", 10)) {
        return;
    } else if (reader->file->n_flows
               && (ovs_scan(line, "*** %39s", name)
                   || (command && ovs_scan(command, "dump-flows %39s", name)
                       && name[0] != '-'))) {
        ovs_strlcpy(reader->section, name, sizeof reader->section);
    }
    input_warn(reader->in, "skipped a line that is no rule", line);
}

/* Adds the rule in 'line', if it has one.  The first tells the format. */
char *
rule_reader_take(struct rule_reader *reader, char *line)
{
    enum rule_format format = rule_format_of(line);
    struct rule_file *file = reader->file;
    size_t n_merged = file->n_merged;
    char *error;

    if (format == RULES_UNKNOWN) {
        skip_line(reader, line);
        return NULL;
    } else if (file->format == RULES_UNKNOWN) {
        reader->has_named_fields = (format == RULES_OPENFLOW
                                    && !has_openflow_actions(line)
                                    && !strstr(line, "priority=")
                                    && !strstr(line, "duration="));
        file->format = reader->has_named_fields ? RULES_CLASSBENCH : format;
    }

    error = (reader->has_named_fields ? parse_classbench_fields
             : file->format == RULES_CLASSBENCH ? parse_classbench_filter
             : file->format == RULES_OPENFLOW ? parse_openflow_line
             : parse_datapath_line)(reader, line);
    if (file->n_merged > n_merged) {
        input_warn(reader->in, "merged a rule with an earlier one like it",
                   NULL);
    }
    return error;
}

static char *
take_line(char *line, void *reader)
{
    return rule_reader_take(reader, line);
}

/* Initializes 'file' from 'in'.  The caller must destroy 'file' even on
 * failure. */
char *
rule_file_read(struct rule_file *file, struct input *in)
{
    struct rule_reader reader = { .file = file, .in = in };

    rule_file_init(file);
    if (is_packet_capture(in)) {
        return xasprintf("%s: a packet capture, where rules are expected",
                         in->name);
    }

    char *error = input_for_each_line(in, take_line, &reader);
    if (error) {
        return error;
    } else if (!file->n_flows) {
        return xasprintf("%s: no %s", in->name,
                         !in->warnings.length ? "rules"
                         : "ClassBench filter, OpenFlow flow or datapath "
                           "flow");
    }

    if (file->format == RULES_CLASSBENCH) {
        rule_set_prioritize_by_order(shash_first(&file->sets)->data);
    }
    return NULL;
}
