/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_STATE_SUSPICION_H
#define BRIDGE_STATE_SUSPICION_H 1

/* Judges the differences that the switch finds when it checks itself.
 *
 * A megaflow may rightly differ from a new translation while a port, a bond or
 * the like has changed and the main loop has yet to ask for a revalidation.
 * So a difference is a fault only if the main loop has since come round and
 * asked for none.  A fault is logged and counted, and under TUPLECLS_AUDIT it
 * aborts. */

#include "live/path.h"
#include "openvswitch/list.h"

struct nlattr;

struct suspicions {
    struct ovs_mutex mutex;
    struct ovs_list list;
};

/* What two translations have made of one packet. */
struct difference {
    const struct flow *flow;
    const struct nlattr *cached, *right;        /* Datapath actions. */
    size_t cached_len, right_len;
    uint64_t reval_seq;                 /* When 'cached' was translated. */

    /* The live tables to stop using.  None for a stale megaflow. */
    struct live_table *const *tables;
    size_t n_tables;
};

void suspicions_init(struct suspicions *);
void suspicions_destroy(struct suspicions *);

/* For any thread. */
void suspicions_add(struct suspicions *, const struct difference *);

/* For the main loop, once each time round. */
bool suspicions_are_open(struct suspicions *);
void suspicions_judge(struct suspicions *, uint64_t reval_seq);

#endif /* bridge/state/suspicion.h */
