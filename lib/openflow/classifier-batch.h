/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLASSIFIER_BATCH_H
#define CLASSIFIER_BATCH_H 1

/* OpenFlow lookups for a batch of packets, without wildcards. */

#include <stdbool.h>
#include <stddef.h>

#include "versions.h"

struct classifier;
struct cls_rule;
struct flow;
struct miniflow;
struct tcls_rewrite;

void classifier_lookup_batch(const struct classifier *, ovs_version_t,
                             const struct miniflow *const flows[], size_t n,
                             const struct tcls_rewrite *,
                             const struct cls_rule *rules[]);
const struct cls_rule *classifier_lookup_rewritten(
    const struct classifier *, ovs_version_t, struct flow *,
    const struct tcls_rewrite *);

/* The two halves of classifier_lookup_batch(). */
bool classifier_find_heads(const struct classifier *,
                           const struct miniflow *const flows[], size_t n,
                           const struct tcls_rewrite *, void *heads[]);
uint32_t classifier_resolve_heads(const struct classifier *, ovs_version_t,
                                  const struct miniflow *const flows[],
                                  const struct tcls_rewrite *,
                                  void *const heads[], uint32_t map,
                                  const struct cls_rule *rules[]);

#endif /* openflow/classifier-batch.h */
