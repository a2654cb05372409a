/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/datapath.h"

#include "bridge/live/megaflows.h"
#include "bridge/state/bridge-state.h"
#include "dpif-netdev.h"
#include "ofproto/ofproto-dpif.h"

struct datapath_state *
datapath_state_create(struct dpif_backer *backer, struct dpif *dpif)
{
    struct datapath_state *dp = xzalloc(sizeof *dp);

    dp->backer = backer;
    dp->live = (dpif_is_netdev(dpif)
                ? live_datapath_ref(dpif_netdev_get_live(dpif))
                : live_datapath_create());
    dp->live->class = &live_ofproto_class;
    dp->live->aux = dp;
    suspicions_init(&dp->suspicions);
    atomic_init(&dp->n_rounds, 1);
    atomic_init(&dp->scanned, change_log_serial(&dp->live->changes));
    dp->watchlist = watchlist_create();
    ovs_rwlock_init(&dp->modifying);
    ovs_mutex_init(&dp->counts_mutex);
    return dp;
}

/* Call once each time round the main loop. */
void
datapath_state_run(struct datapath_state *dp)
{
    if (suspicions_are_open(&dp->suspicions)) {
        suspicions_judge(&dp->suspicions,
                         udpif_get_reval_seq(dp->backer->udpif));
    }
}

/* Call once upcalls and revalidators have stopped. */
void
datapath_state_destroy(struct datapath_state *dp)
{
    /* A tally keeps a flow that was hit until the second collection. */
    live_tallies_collect(&dp->live->tallies);
    live_tallies_collect(&dp->live->tallies);
    live_datapath_unref(dp->live);
    suspicions_destroy(&dp->suspicions);
    watchlist_unref(dp->watchlist);
    ovs_rwlock_destroy(&dp->modifying);
    ovs_mutex_destroy(&dp->counts_mutex);
    ovsrcu_postpone(free, dp);
}

/* Changes. */

static struct change_log *
get_log(struct ofproto *ofproto)
{
    const struct ofproto_dpif *dpif = CONTAINER_OF(ofproto,
                                                   struct ofproto_dpif, up);

    return &dpif->backer->tuplecls->live->changes;
}

/* Plants a fault, for testing that the background pass finds it.  Changes to
 * flows with the cookie in TUPLECLS_FORGET_COOKIE are logged for the wrong
 * table. */
static bool
is_forgotten(const struct rule *rule)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static unsigned int cookie;

    if (ovsthread_once_start(&once)) {
        const char *value = getenv("TUPLECLS_FORGET_COOKIE");

        if (value) {
            str_to_uint(value, 0, &cookie);
        }
        ovsthread_once_done(&once);
    }
    return cookie && ntohll(rule->flow_cookie) == cookie;
}

/* Call when 'rule' is to come or go in 'version' of the tables. */
void
datapath_expect_flow(struct ofproto *ofproto, const struct rule *rule,
                     ovs_version_t version)
{
    struct bridge_state *bridge = ofproto->tuplecls;
    struct table_state *state = &bridge->tables[rule->table_id];

    if (MINIFLOW_GET_U32(&rule->cr.match.mask->masks, conj_id)) {
        atomic_store(&state->has_had_conj_id, true);
    }
    classifier_index_expect(&ofproto->tables[rule->table_id].cls, version);
    change_log_expect_flow(get_log(ofproto),
                           bridge_change_table(bridge, (is_forgotten(rule)
                                                        ? UINT8_MAX
                                                        : rule->table_id)),
                           &rule->cr.match, rule->cr.priority);
}

void
datapath_expect_group(struct ofproto *ofproto)
{
    change_log_expect_anything(get_log(ofproto));
}

/* Call these two around the store of a bridge's new version.  The second
 * returns true if the caller must have all megaflows revalidated. */
void
datapath_begin_version(struct datapath_state *dp)
{
    change_log_begin_version(&dp->live->changes);
}

bool
datapath_end_version(struct datapath_state *dp)
{
    change_log_end_version(&dp->live->changes);
    return !tcls_flag(&dp->is_selective);
}
