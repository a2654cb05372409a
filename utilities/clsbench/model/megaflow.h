/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_MODEL_MEGAFLOW_H
#define CLSBENCH_MODEL_MEGAFLOW_H 1

/* What a switch does to a mask between classifier_lookup() and dpcls_insert().
 * Its own code for that cannot run without a bridge and a datapath. */

struct flow;
struct flow_wildcards;
struct match;

void megaflow_finish_translation(const struct flow *, struct flow_wildcards *);
void megaflow_init(struct match *, const struct flow *,
                   const struct flow_wildcards *);

#endif /* clsbench/model/megaflow.h */
