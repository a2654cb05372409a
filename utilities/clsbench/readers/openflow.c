/* SPDX-License-Identifier: Apache-2.0 */

/* The input of "ovs-ofctl add-flows" and the output of "ovs-ofctl dump-flows".
 *
 * OVS's parser does the work, but it needs a switch to look up the names of
 * ports and tables, so those are taken out first.  Of the actions only
 * "conjunction" bears on a lookup, and the others are not examined. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include "flow.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-parse.h"
#include "openvswitch/ofp-port.h"
#include "util.h"
#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/readers/input.h"

/* Named ports get numbers from here down, away from those in common use. */
#define FIRST_NAMED_PORT 0xfeff
#define MAX_NAMED_PORTS 0x7000

static bool
is_reply_header(const char *line)
{
    return !strncmp(line, "NXST_FLOW", 9) || !strncmp(line, "OFPST_FLOW", 10);
}

bool
is_openflow_line(const char *line)
{
    return is_reply_header(line) || strchr(line, '=');
}

static char *
unquote(char *s)
{
    size_t len = strlen(s);

    if (len >= 2 && s[0] == '"' && s[len - 1] == '"') {
        s[len - 1] = '\0';
        return s + 1;
    }
    return s;
}

/* Finds the number of 'port', which may be a name that 'file' uses. */
bool
openflow_port_from_string(const struct rule_file *file, const char *port,
                          ofp_port_t *number)
{
    *number = u16_to_ofp(simap_get(&file->port_numbers, port));
    return *number || ofputil_port_from_string(port, NULL, number);
}

static char *
put_port(struct rule_file *file, const char *field, char *port,
         struct ds *text)
{
    size_t n_named = simap_count(&file->port_numbers);
    const char *name = unquote(port);
    ofp_port_t number;

    if (!openflow_port_from_string(file, name, &number)) {
        if (name == port && !name[strspn(name, "-0123456789")]) {
            return xasprintf("%s: \"%s\" is not a valid port", field, name);
        } else if (n_named == MAX_NAMED_PORTS) {
            return xasprintf("more than the limit of %d port names",
                             MAX_NAMED_PORTS);
        }
        number = u16_to_ofp(FIRST_NAMED_PORT - n_named);
        simap_put(&file->port_numbers, name, ofp_to_u16(number));
    }
    ds_put_format(text, "%s=%"PRIu32",", field, (uint32_t) ofp_to_u16(number));
    return NULL;
}

static char *
put_table(char *table, struct ds *name)
{
    unsigned int number;

    ds_clear(name);
    if (table[strspn(table, "-0123456789")]) {
        ds_put_cstr(name, unquote(table));
    } else if (str_to_uint(table, 10, &number) && number < OFPTT_ALL) {
        ds_put_format(name, "%u", number);
    } else {
        return xasprintf("table: \"%s\" is not from 0 to %d",
                         table, OFPTT_MAX);
    }
    return NULL;
}

/* Copies 'fields' to 'text', with numbers for ports, and moves the table to
 * 'table'. */
static char *
resolve_names(struct rule_file *file, char *fields, struct ds *text,
              struct ds *table)
{
    char *key, *value, *error = NULL;

    while (!error && ofputil_parse_key_value(&fields, &key, &value)) {
        const struct mf_field *field = mf_from_name(key);

        if (!strcmp(key, "table")) {
            error = put_table(value, table);
        } else if (field && (field->id == MFF_IN_PORT
                             || field->id == MFF_IN_PORT_OXM
                             || field->id == MFF_ACTSET_OUTPUT)) {
            error = put_port(file, key, value, text);
        } else if (!strncmp(key, "delete", 6) || !strncmp(key, "modify", 6)) {
            error = xasprintf("\"%s\": flows can only be added", key);
        } else if (strcmp(key, "add") != 0) {
            ds_put_format(text, *value ? "%s=%s," : "%s%s,", key, value);
        }
    }
    return error;
}

static char *
add_flow(struct rule_file *file, const char *table,
         const struct ofputil_flow_mod *fm)
{
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    const struct ofpact *action;
    size_t allocated = 0;
    struct match match;

    OFPACT_FOR_EACH (action, fm->ofpacts, fm->ofpacts_len) {
        if (action->type == OFPACT_CONJUNCTION) {
            const struct ofpact_conjunction *c
                = ofpact_get_CONJUNCTION(action);

            if (attrs.n_conjs == allocated) {
                attrs.conjs = x2nrealloc(attrs.conjs, &allocated,
                                         sizeof *attrs.conjs);
            }
            attrs.conjs[attrs.n_conjs++] = (struct cls_conjunction) {
                .id = c->id, .clause = c->clause, .n_clauses = c->n_clauses,
            };
        }
    }
    attrs.priority = fm->priority;
    minimatch_expand(&fm->match, &match);
    ofputil_normalize_match_quiet(&match);

    char *error = rule_file_add(file, table, &match, &attrs);
    free(attrs.conjs);
    return error;
}

/* Cuts the actions off 'line' and returns them, or NULL if it has none. */
static char *
split_actions(char *line)
{
    for (char *p = line; (p = strstr(p, "action")); p++) {
        char *end = p + strlen("action");

        end += *end == 's';
        end += strspn(end, INPUT_BLANKS);
        if (*end == '=' && (p == line || strchr("," INPUT_BLANKS, p[-1]))) {
            *p = '\0';
            return end + 1;
        }
    }
    return NULL;
}

char *
parse_openflow_line(struct rule_file *file, char *line)
{
    if (is_reply_header(line)) {
        return NULL;
    }

    const char *actions = split_actions(line);
    if (!actions) {
        return xstrdup("the flow has no \"actions=\"");
    }

    struct ds table = DS_EMPTY_INITIALIZER;
    struct ds text = DS_EMPTY_INITIALIZER;
    enum ofputil_protocol protocols;
    struct ofputil_flow_mod fm;

    ds_put_char(&table, '0');
    char *error = resolve_names(file, line, &text, &table);
    if (!error) {
        ds_put_format(&text, "actions=%s",
                      strstr(actions, "conjunction(") ? actions : "drop");
        error = parse_ofp_str(&fm, OFPFC_ADD, ds_cstr(&text), NULL, NULL,
                              &protocols);
    }
    if (!error) {
        error = add_flow(file, ds_cstr(&table), &fm);
        minimatch_destroy(&fm.match);
        free(fm.ofpacts);
    }
    ds_destroy(&table);
    ds_destroy(&text);
    return error;
}
