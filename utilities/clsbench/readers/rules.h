/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_READERS_RULES_H
#define CLSBENCH_READERS_RULES_H 1

/* Reads a file of rules in any of the formats. */

#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/readers/input.h"

char *rule_file_read(struct rule_file *, struct input *)
    OVS_WARN_UNUSED_RESULT;

#endif /* clsbench/readers/rules.h */
