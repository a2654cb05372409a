/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_RUN_UPCALLS_H
#define CLSBENCH_RUN_UPCALLS_H 1

/* Plays packets through a megaflow cache that starts empty, and that each miss
 * adds to with the wildcards of an OpenFlow classifier. */

#include "utilities/clsbench/model/rule-set.h"

struct contender;
struct trace;

struct upcalls {
    struct rule_set megaflows;
    size_t n_masks;
    size_t n_unmatched;         /* Packets that hit no OpenFlow rule. */
    size_t n_late;              /* Upcalls in the second half of the trace. */

    /* For each packet, the OpenFlow rule that its megaflow stands for.  NULL
     * if the lookups depend on registers or the like, which megaflows lack. */
    const struct bench_rule **answers;
};

void upcalls_play(struct upcalls *, struct contender *openflow,
                  const struct trace *);
void upcalls_play_stock(struct upcalls *, const struct rule_set *,
                        const struct trace *);
void upcalls_destroy(struct upcalls *);

#endif /* clsbench/run/upcalls.h */
