/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_HOSTILE_RULES_H
#define TUPLECLS_SUPPORT_HOSTILE_RULES_H 1

/* Rule sets that are made to hurt the engines. */

#include "tests/tuplecls/support/random-rules.h"

struct hostile_set {
    const char *name;
    enum rule_shape shape;      /* Of the source for make(). */

    /* If nonzero, the set has this many rules, whatever size is asked for, and
     * is for the OpenFlow classifier only. */
    size_t n_openflow_rules;

    /* Completes rule 'i' in 'match', which starts out with the source's first
     * anchor as its flow and only the Ethernet type in its mask. */
    void (*make)(struct rule_source *, size_t i, struct match *match);
};

const struct hostile_set *hostile_set_at(size_t idx);
void hostile_set_match(const struct hostile_set *, struct rule_source *,
                       size_t i, struct match *);

#endif /* tuplecls/support/hostile-rules.h */
