/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_FIELDS_H
#define CLSBENCH_READERS_FIELDS_H 1

/* The "NAME=VALUE" items of a match, as Open vSwitch 3.1 to 4.0 print them.
 *
 * OVS's own parser of flows needs a switch for the names of ports, and refuses
 * some of what OVS prints. */

#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/readers/input.h"

bool fields_next(char **line, char **name, char **value);
bool fields_is_known(const char *name);
char *fields_parse(struct rule_file *, struct input *, const char *name,
                   const char *value, struct match *) OVS_WARN_UNUSED_RESULT;
void fields_normalize(struct input *, struct match *);
bool fields_find_port(const struct rule_file *, const char *, ofp_port_t *);

#endif /* clsbench/readers/fields.h */
