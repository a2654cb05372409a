/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_RULES_H
#define CLSBENCH_READERS_RULES_H 1

/* Reads a file of rules in any of the formats. */

#include "utilities/clsbench/readers/parse.h"

char *rule_file_read(struct rule_file *, struct input *)
    OVS_WARN_UNUSED_RESULT;

/* For files that have more than rules in them. */
enum rule_format rule_format_of(const char *line);
char *rule_reader_take(struct rule_reader *, char *line)
    OVS_WARN_UNUSED_RESULT;

#endif /* clsbench/readers/rules.h */
