/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/rule-file.h"

#include "utilities/clsbench/readers/input.h"
#include "utilities/clsbench/readers/parse.h"
#include "util.h"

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
    *file = (struct rule_file) {
        .sets = SHASH_INITIALIZER(&file->sets),
        .port_numbers = SIMAP_INITIALIZER(&file->port_numbers),
    };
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

void
rule_file_destroy(struct rule_file *file)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &file->sets) {
        rule_set_destroy(node->data);
    }
    shash_destroy_free_data(&file->sets);
    simap_destroy(&file->port_numbers);
}

/* Returns the set with the most rules, or of those the first by name. */
const struct shash_node *
rule_file_largest_set(const struct rule_file *file)
{
    const struct shash_node *node, *best = NULL;
    size_t most = 0;

    SHASH_FOR_EACH (node, &file->sets) {
        const struct rule_set *set = node->data;

        if (!best || set->n > most
            || (set->n == most && strcmp(node->name, best->name) < 0)) {
            best = node;
            most = set->n;
        }
    }
    return best;
}

char *
rule_file_add(struct rule_file *file, const char *set_name,
              const struct match *match, const struct rule_attrs *attrs)
{
    struct rule_set *set = shash_find_data(&file->sets, set_name);

    if (!set) {
        set = xmalloc(sizeof *set);
        rule_set_init(set);
        shash_add(&file->sets, set_name, set);
    }

    file->n_flows -= set->n_flows;
    rule_set_add(set, match, attrs);
    file->n_flows += set->n_flows;
    return rule_set_check_size(file->n_flows);
}
