/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLASSIFIER_MEMO_H
#define CLASSIFIER_MEMO_H 1

/* Remembers lookups that read no IP address and no port.
 *
 * Most lookups in a long pipeline are of that kind, and come out the same for
 * many packets.  A search takes a dozen cache misses to find that out again,
 * and the memo one or two.  One memo serves any number of classifiers and
 * threads, without locks.
 *
 * A classifier's writer must announce each change with
 * classifier_index_expect(). */

#include <stddef.h>
#include "versions.h"

struct classifier;
struct cls_rule;
struct flow;
struct flow_wildcards;

struct classifier_memo {
    size_t n_slots;             /* A power of 2. */
    struct memo_slot *slots;
};

size_t classifier_memo_slots_for(size_t n_rules);
struct classifier_memo *classifier_memo_create(size_t n_slots);
void classifier_memo_destroy(struct classifier_memo *);

const struct cls_rule *classifier_memo_lookup(const struct classifier_memo *,
                                              const struct classifier *,
                                              ovs_version_t, struct flow *,
                                              struct flow_wildcards *);

/* Two steps to take ahead of a lookup that is likely to come. */
void classifier_memo_prefetch(const struct classifier_memo *,
                              const struct classifier *, ovs_version_t,
                              const struct flow *);
const struct cls_rule *classifier_memo_guess(const struct classifier_memo *,
                                             const struct classifier *,
                                             ovs_version_t,
                                             const struct flow *);

#endif /* classifier-memo.h */
