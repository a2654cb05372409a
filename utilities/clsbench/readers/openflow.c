/* SPDX-License-Identifier: Apache-2.0 */

/* The input of "ovs-ofctl add-flows", and the output of "ovs-ofctl dump-flows"
 * and "ovs-appctl bridge/dump-flows". */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-parse.h"
#include "utilities/clsbench/readers/fields.h"

/* The priorities of ofproto/in-band.c. */
#define FIRST_IN_BAND_PRIORITY 180000
#define LAST_IN_BAND_PRIORITY 180008

/* Is 'name' part of a flow but not of its match? */
static bool
is_attribute(const char *name)
{
    static const char *const names[] = {
        "add", "allow_hidden_fields", "check_overlap", "cookie", "duration",
        "hard_age", "hard_timeout", "idle_age", "idle_timeout", "importance",
        "n_bytes", "n_offload_bytes", "n_offload_packets", "n_packets",
        "no_byte_counts", "no_packet_counts", "no_readonly_table", "out_group",
        "out_port", "priority", "reset_counts", "send_flow_rem", "table",
        "table_id",
    };

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (!strcmp(name, names[i])) {
            return true;
        }
    }
    return false;
}

/* Returns where the actions of 'line' start, or NULL if it has none. */
static const char *
find_actions(const char *line)
{
    bool quoted = false;

    for (const char *p = line; *p; p++) {
        quoted ^= *p == '"' && (p == line || p[-1] != '\\');
        if (*p == 'a' && !quoted && !strncmp(p, "action", 6)
            && (p == line || strchr("," INPUT_BLANKS, p[-1]))) {
            const char *end = p + 6 + (p[6] == 's');

            if (end[strspn(end, INPUT_BLANKS)] == '=') {
                return p;
            }
        }
    }
    return NULL;
}

bool
has_openflow_actions(const char *line)
{
    return find_actions(line);
}

/* Returns true for a flow, be it faulty. */
bool
is_openflow_line(const char *line)
{
    char *first = xmemdup0(line, strcspn(line, "=," INPUT_BLANKS));
    char next = line[strlen(first)];
    bool is_flow = ((is_attribute(first) || fields_is_known(first))
                    && (!next || next == '=' || next == ','));

    free(first);
    return is_flow || has_openflow_actions(line);
}

/* A dump may have the switch's own flows, which rank above any of OpenFlow's
 * priorities. */
static char *
parse_attribute(const char *name, const char *value, bool is_dumped,
                struct rule_attrs *attrs, const char **table)
{
    unsigned int number;
    uint16_t priority;

    if (!strcmp(name, "priority")) {
        if (is_dumped && str_to_uint(value, 10, &number)
            && number > UINT16_MAX && number <= INT_MAX) {
            attrs->priority = (int) number;
            return NULL;
        }

        char *error = str_to_u16(value, name, &priority);

        attrs->priority = error ? 0 : priority;
        return error;
    } else if (!strcmp(name, "n_packets")) {
        attrs->n_packets = strtoull(value, NULL, 10);
    } else if (!strcmp(name, "n_bytes")) {
        attrs->n_bytes = strtoull(value, NULL, 10);
    } else if (!strncmp(name, "table", 5)) {
        if (!value[strspn(value, "-0123456789")]) {
            if (!str_to_uint(value, 10, &number) || number >= OFPTT_ALL) {
                return xasprintf("table: \"%s\" is not from 0 to %d",
                                 value, OFPTT_MAX);
            }
            value += MIN(strspn(value, "0"), strlen(value) - 1);
        }
        *table = value;
    }
    return NULL;
}

char *
parse_openflow_line(struct rule_reader *reader, char *line)
{
    char *actions = CONST_CAST(char *, find_actions(line));
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    bool is_dumped = strstr(line, "duration=");
    const char *table = "0";
    char *name, *value, *error;

    if (!actions) {
        return xstrdup("the flow has no \"actions=\"");
    }
    error = parse_openflow_actions(actions, &attrs);
    *actions = '\0';

    attrs.priority = OFP_DEFAULT_PRIORITY;
    while (!error && fields_next(&line, &name, &value)) {
        if (!strncmp(name, "delete", 6) || !strncmp(name, "modify", 6)) {
            error = xasprintf("\"%s\": flows can only be added", name);
        } else if (is_attribute(name)) {
            error = parse_attribute(name, value, is_dumped, &attrs, &table);
        } else {
            error = fields_parse(reader->file, reader->in, name, value,
                                 &match);
        }
    }

    if (!error) {
        char *set = xasprintf("%s%s%s", reader->section,
                              reader->section[0] ? "/" : "", table);

        reader->file->n_in_band += (attrs.priority >= FIRST_IN_BAND_PRIORITY
                                    && attrs.priority
                                       <= LAST_IN_BAND_PRIORITY);
        fields_normalize(reader->in, &match);
        error = rule_file_add(reader->file, set, &match, &attrs);
        free(set);
    }
    free(attrs.conjs);
    return error;
}
