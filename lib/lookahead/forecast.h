/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_FORECAST_H
#define LOOKAHEAD_FORECAST_H 1

/* Conntrack by the batch, across megaflows and zones.
 *
 * A forecast is what ct() will do to a packet, found without changing
 * conntrack.  The packet gets that result at once, so that its next megaflow
 * can be looked up.  When the packet's turn comes, ct_forecasts_settle() does
 * to the connection what ct() does.  Earlier packets may have changed the
 * result by then, and the packet is put back as it was. */

#include "lookahead/plan.h"
#include "lookahead/snapshot.h"

enum OVS_PACKED_ENUM ct_forecast_kind {
    CT_FORECAST_NONE,           /* The packet needs conntrack's own code. */
    CT_FORECAST_ABSENT,         /* It has no connection. */
    CT_FORECAST_FOUND,          /* It has one. */
    CT_FORECAST_CACHED,         /* An earlier ct() has found and updated it. */
};

struct ct_forecast {
    struct dp_packet *packet;
    struct lookahead_ct_action action;
    struct conn_key key;
    uint32_t hash;
    const struct cmap_node *node;       /* The first with that hash. */

    enum ct_forecast_kind kind;
    bool reply;
    enum ct_update_res result;
    uint32_t mark;
    struct conn *conn;
    ovs_u128 label;

    struct packet_snapshot before;
};

enum ct_settlement {
    CT_AS_FORECAST,             /* The packets are untouched. */
    CT_NOT_AS_FORECAST,         /* They are as just after ct(). */
    CT_NOT_RUN,                 /* They are as just before ct(). */
};

bool ct_forecast_start(struct conntrack *, struct ct_forecast *,
                       struct dp_packet *, ovs_be16 dl_type,
                       const struct lookahead_ct_action *);
void ct_forecasts_make(struct conntrack *, struct ct_forecast[], size_t n,
                       long long int now);
bool ct_forecasts_apply(struct ct_forecast[], size_t n);
enum ct_settlement ct_forecasts_settle(struct conntrack *,
                                       struct ct_forecast[], size_t n,
                                       long long int now);

#endif /* lookahead/forecast.h */
