/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLASSIFIER_TRIES_H
#define CLASSIFIER_TRIES_H 1

/* Most of the time that a large classifier takes to add a rule goes to its
 * prefix tries, where each step waits for a cache miss.  Going down all the
 * tries side by side beforehand lets those misses overlap. */

struct classifier;
struct cls_rule;
struct cls_subtable;

void classifier_tries_prefetch(const struct classifier *,
                               const struct cls_subtable *,
                               const struct cls_rule *);

#endif /* classifier-tries.h */
