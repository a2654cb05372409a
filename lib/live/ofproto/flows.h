/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_OFPROTO_FLOWS_H
#define LIVE_OFPROTO_FLOWS_H 1

/* OpenFlow flows as live tables see them. */

#include "live/path.h"
#include "ofproto/ofproto-dpif.h"

/* All that translation needs of a flow but its cookie. */
struct live_outcome {
    bool is_table_miss;

    /* Its actions point into the bridge's map of tunnel options, so they last
     * only as long as a flow has them. */
    bool uses_options;

    uint64_t actions[];         /* A struct rule_actions. */
};

void live_flows_init(void);
void live_stand_in_init(struct rule_dpif *, struct ofproto *, uint8_t table_id,
                        const struct live_outcome *, ovs_be64 cookie);
void live_stand_in_destroy(struct rule_dpif *);

#endif /* live/ofproto/flows.h */
