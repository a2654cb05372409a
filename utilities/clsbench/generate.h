/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_GENERATE_H
#define CLSBENCH_GENERATE_H 1

/* Makes up rules, from the numbers of random.h. */

#include "utilities/clsbench/model/traffic.h"

struct generator {
    const char *name;
    size_t min_rules, default_rules;

    /* Fills an empty set with 'n' rules.  Exits if they do not fit. */
    void (*make_rules)(struct rule_set *, size_t n);
    traffic_source *make_packet;
};

const struct generator *generator_at(size_t idx);

#endif /* clsbench/generate.h */
