/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/ofproto-engine.h"

#include "bridge/revalidate/masks.h"
#include "bridge/state/bridge-state.h"
#include "bridge/state/datapath-state.h"
#include "bridge/state/flows.h"
#include "coverage.h"
#include "datapath/dpcls-index.h"
#include "datapath/dpif-netdev-engine.h"
#include "ofproto/connmgr.h"
#include "ofproto/ofproto-dpif.h"
#include "openflow/classifier-memo.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "seq.h"
#include "smap.h"
#include "tuplecls/support/rebuilder.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_bridge);

COVERAGE_DEFINE(live_index_bought);

#define ENGINE_KEY "classifier-engine"
#define LIVE_KEY "live-tables"

/* From the Open_vSwitch table. */
static struct tcls_setting engine_setting;
static struct tcls_choice live_setting;
static struct tcls_choice revalidation_setting;
static bool offloads;

/* Settings. */

static const char *
live_mode_name(size_t idx)
{
    static const char *const names[] = {
        [LIVE_AUTO] = "auto", [LIVE_ALWAYS] = "always", [LIVE_NEVER] = "never",
        NULL,
    };

    return names[idx];
}

enum { REVALIDATION_AUTO, REVALIDATION_FULL };

static const char *
revalidation_name(size_t idx)
{
    static const char *const names[] = { "auto", "full", NULL };

    return names[idx];
}

const struct tcls_engine *
ofproto_engine_get_default(void)
{
    const struct tcls_engine *forced = classifier_index_forced_engine();

    return (engine_setting.engine ? engine_setting.engine
            : forced ? forced
            : &tcls_auto);
}

static enum live_mode
default_live_mode(void)
{
    static struct tcls_choice forced;
    static bool has_read;

    if (!has_read) {
        tcls_choice_from_env(&forced, "TUPLECLS_LIVE_TABLES", "mode",
                             live_mode_name);
        has_read = true;
    }
    return (live_setting.is_set ? live_setting.idx
            : forced.is_set ? forced.idx
            : LIVE_AUTO);
}

const char *
ofproto_engine_get_default_live_mode(void)
{
    return live_mode_name(default_live_mode());
}

/* Reads the settings for all bridges.  They take effect for each with the next
 * ofproto_engine_configure(). */
void
ofproto_engine_set_default(const struct smap *other_config)
{
    dpif_netdev_engine_set_default(other_config);
    tcls_setting_update(&engine_setting, other_config, ENGINE_KEY, "");
    tcls_choice_update(&live_setting, other_config, LIVE_KEY, "", "mode",
                       live_mode_name);
    tcls_choice_update(&revalidation_setting, other_config, "revalidation", "",
                       "mode", revalidation_name);

    /* Only a restart turns it off. */
    offloads |= smap_get_bool(other_config, "hw-offload", false);
}

static struct ofproto_dpif *
dpif_of(const struct ofproto *ofproto)
{
    return CONTAINER_OF(ofproto, struct ofproto_dpif, up);
}

static struct datapath_state *
datapath_of(const struct ofproto *ofproto)
{
    return dpif_of(ofproto)->backer->tuplecls;
}

static bool
has_live_megaflows(const struct ofproto *ofproto)
{
    return !cmap_is_empty(&datapath_of(ofproto)->live->paths.by_id);
}

static void
revalidate(struct ofproto *ofproto, enum revalidate_reason reason)
{
    struct dpif_backer *backer = dpif_of(ofproto)->backer;

    if (!backer->need_revalidate) {
        backer->need_revalidate = reason;
    }
    poll_immediate_wake();
}

static void
remask(struct ofproto *ofproto)
{
    masks_request_new(datapath_of(ofproto));
    revalidate(ofproto, REV_RECONFIGURE);
}

static bool
is_in_kernel(const struct ofproto *ofproto)
{
    return !strcmp(ofproto->type, "system");
}

/* Returns who, other than our datapath code, searches the bridge's megaflows,
 * or NULL. */
static const char *
foreign_searcher(const struct ofproto *ofproto)
{
    return (is_in_kernel(ofproto) ? "kernel datapath"
            : offloads ? "hardware offload"
            : NULL);
}

/* Chooses between revalidating all megaflows after a change to the flows and
 * just those that it can affect.  A megaflow may pass all of a datapath's
 * bridges, so one that asks for "tss" decides for all. */
static void
configure_revalidation(struct ofproto *ofproto, bool is_tss_by_name)
{
    struct datapath_state *dp = datapath_of(ofproto);
    bool is_selective;

    dp->n_tss_bridges += is_tss_by_name;
    dp->n_tss_bridges -= ofproto->tuplecls->is_tss_by_name;
    ofproto->tuplecls->is_tss_by_name = is_tss_by_name;

    is_selective = (!dp->n_tss_bridges
                    && (revalidation_setting.is_set
                        ? revalidation_setting.idx == REVALIDATION_AUTO
                        : !offloads));
    if (is_selective != tcls_flag(&dp->is_selective)) {
        atomic_store(&dp->is_selective, is_selective);
        revalidate(ofproto, REV_RECONFIGURE);
    }
}

/* Reads the bridge's own settings, and applies the outcome to its tables. */
void
ofproto_engine_configure(struct ofproto *ofproto,
                         const struct smap *other_config)
{
    char *where = xasprintf("bridge %s: ", ofproto->name);
    struct bridge_state *bridge = ofproto->tuplecls;
    const struct tcls_engine *engine;

    tcls_setting_update(&bridge->engine_setting, other_config, ENGINE_KEY,
                        where);
    tcls_choice_update(&bridge->live_setting, other_config, LIVE_KEY, where,
                       "mode", live_mode_name);
    free(where);

    /* Our wildcards make fewer megaflows than stock's but more masks, which
     * only an engine searches quickly. */
    engine = (bridge->engine_setting.engine ? bridge->engine_setting.engine
              : ofproto_engine_get_default());
    configure_revalidation(ofproto, engine == &tcls_tss);
    bridge->engine_reason = (engine != &tcls_auto ? NULL
                             : foreign_searcher(ofproto)
                             ? foreign_searcher(ofproto)
                             : dpcls_index_get_default() == &tcls_tss
                             ? "dpcls-engine is tss" : NULL);
    if (bridge->engine_reason) {
        engine = &tcls_tss;
    }

    /* The kernel has no engine, but gains from the savings in translation. */
    atomic_store(&bridge->is_stock,
                 bridge->is_tss_by_name
                 || (engine == &tcls_tss
                     && (offloads || !is_in_kernel(ofproto))));

    if (engine != bridge->engine) {
        tcls_rebuilder_start();
        for (int id = 0; id < ofproto->n_tables; id++) {
            struct classifier *cls = &ofproto->tables[id].cls;
            bool had_index = classifier_index_get_state(cls);

            ovs_mutex_lock(&ofproto_mutex);
            classifier_index_set_engine(cls, engine);
            ovs_mutex_unlock(&ofproto_mutex);
            bridge->tables[id].is_promoted = false;
            if (bridge->engine
                && had_index == !classifier_index_get_state(cls)) {
                bridge->remask_when_built = true;
            }
        }
        bridge->engine = engine;
        atomic_store(&bridge->watches_traffic, engine == &tcls_auto);
    }
    ofproto_engine_run(ofproto);
}

/* Live tables. */

/* Returns why no packet of the bridge may go live, or NULL. */
static const char *
find_bar(struct ofproto *ofproto)
{
    return (foreign_searcher(ofproto) ? foreign_searcher(ofproto)
            : dpif_of(ofproto)->netflow ? "NetFlow"
            : NULL);
}

static void
log_netflow(struct ofproto *ofproto, const char *why)
{
    bool is_netflow = why && !strcmp(why, "NetFlow");

    if (is_netflow && !ofproto->tuplecls->has_logged_netflow) {
        VLOG_INFO("bridge %s: NetFlow needs a megaflow for each connection, "
                  "so live tables cannot spare this bridge any upcalls.  To "
                  "use them, sample with sFlow or IPFIX instead.",
                  ofproto->name);
    }
    ofproto->tuplecls->has_logged_netflow = is_netflow;
}

/* Returns the mode that the bridge's settings allow for its tables.  If that
 * is LIVE_NEVER, stores the reason in '*why'. */
static enum live_mode
bridge_live_mode(struct ofproto *ofproto, const char **why)
{
    const struct bridge_state *bridge = ofproto->tuplecls;
    enum live_mode mode = (bridge->live_setting.is_set
                           ? bridge->live_setting.idx : default_live_mode());

    *why = (mode == LIVE_NEVER ? "live-tables is never"
            : find_bar(ofproto) ? find_bar(ofproto)
            : mode == LIVE_AUTO && dpcls_index_get_default() == &tcls_tss
            ? "dpcls-engine is tss"
            : bridge->engine == &tcls_tss && !bridge->engine_reason
            ? "classifier-engine is tss"
            : NULL);
    return *why ? LIVE_NEVER : mode;
}

static void
set_live_mode(struct ofproto *ofproto, uint8_t id, enum live_mode mode)
{
    struct table_state *state = &ofproto->tuplecls->tables[id];
    struct live_table *live = table_state_live(state);
    struct datapath_state *dp = datapath_of(ofproto);
    enum live_mode old = live_table_mode(live);

    if (mode == old) {
        return;
    } else if (!live) {
        live_flows_init();
        live = live_table_create(id, &ofproto->tables[id].cls,
                                 &dpif_of(ofproto)->tables_version);
        ovsrcu_set(&state->live, live);
    }

    atomic_store(&live->mode, mode);
    if (old != LIVE_NEVER) {
        dp->n_live_tables[old]--;
    }
    if (mode != LIVE_NEVER) {
        dp->n_live_tables[mode]++;
    }
    atomic_store(&dp->live->mode, (dp->n_live_tables[LIVE_ALWAYS] ? LIVE_ALWAYS
                                   : dp->n_live_tables[LIVE_AUTO] ? LIVE_AUTO
                                   : LIVE_NEVER));

    if (mode == LIVE_ALWAYS) {
        remask(ofproto);
    } else if (old != LIVE_NEVER && has_live_megaflows(ofproto)) {
        revalidate(ofproto, REV_RECONFIGURE);
    }
}

/* Gives table 'id' the bridge's 'mode' if it can be live.  'why' is the reason
 * to show if 'mode' is LIVE_NEVER. */
static void
update_live_mode(struct ofproto *ofproto, uint8_t id, enum live_mode mode,
                 const char *why)
{
    struct table_state *state = &ofproto->tuplecls->tables[id];
    const struct oftable *table = &ofproto->tables[id];
    const struct tcls_table *index = classifier_index_get_table(&table->cls);
    struct live_table *live = table_state_live(state);

    if (mode == LIVE_NEVER) {
        state->live_reason = why;
        if (live) {
            atomic_store(&live->is_distrusted, false);
        }
    } else if (table->flags & OFTABLE_HIDDEN) {
        state->live_reason = "hidden table";
        mode = LIVE_NEVER;
    } else if (!index) {
        state->live_reason = "no index";
        mode = LIVE_NEVER;
    } else if (live && tcls_flag(&live->is_distrusted)) {
        state->live_reason = "the self-check failed";
        mode = LIVE_NEVER;
    } else {
        uint64_t used_serial = tcls_table_get_used(index, NULL);

        /* Questions list the fields that their table matches on.  A flow with
         * a new field therefore makes them out of date, even if its bundle
         * then fails. */
        if (used_serial != state->used_serial && has_live_megaflows(ofproto)) {
            revalidate(ofproto, REV_FLOW_TABLE);
        }
        state->used_serial = used_serial;
        state->live_reason = (mode == LIVE_ALWAYS ? "live-tables is always"
                              : "where that saves upcalls");
    }
    set_live_mode(ofproto, id, mode);
}

/* The main loop. */

/* Gives table 'id' the index that its traffic calls for.  Returns its
 * state. */
static enum classifier_index_state
run_table(struct ofproto *ofproto, uint8_t id)
{
    struct bridge_state *bridge = ofproto->tuplecls;
    struct table_state *state = &bridge->tables[id];
    struct classifier *cls = &ofproto->tables[id].cls;
    enum classifier_index_state index = classifier_index_get_state(cls);

    if (state->is_promoted && index == CLASSIFIER_INDEX_NONE) {
        state->is_promoted = false;
        table_traffic_reset(&state->traffic);
    } else if (!state->is_promoted && bridge->engine == &tcls_auto
               && table_traffic_wants_index(&state->traffic)) {
        /* The existing megaflows stay.  Replacing them all could take far more
         * upcalls than the index is meant to save. */
        COVERAGE_INC(live_index_bought);
        state->is_promoted = true;
        ovs_mutex_lock(&ofproto_mutex);
        classifier_index_promote(cls);
        ovs_mutex_unlock(&ofproto_mutex);
    } else if (index == CLASSIFIER_INDEX_FILLING) {
        ovs_mutex_lock(&ofproto_mutex);
        classifier_index_run(cls);
        ovs_mutex_unlock(&ofproto_mutex);
    } else {
        return index;
    }
    return classifier_index_get_state(cls);
}

/* Call after a change to something other than a flow that translation reads,
 * such as a meter or a table's configuration.
 *
 * Stock does not revalidate for some of these, and relies on the next change
 * to a flow to do so.  With selective revalidation, that would reach too few
 * megaflows. */
void
ofproto_engine_note_setting(struct ofproto *ofproto)
{
    if (tcls_flag(&datapath_of(ofproto)->is_selective)) {
        revalidate(ofproto, REV_FLOW_TABLE);
    }
}

/* Does the same for the state of the controllers' connections, which changes
 * without any OpenFlow message. */
static void
watch_surroundings(struct ofproto *ofproto)
{
    bool reports_miss = connmgr_wants_packet_in_on_miss(ofproto->connmgr);
    bool has_in_band = connmgr_has_in_band(ofproto->connmgr);
    struct bridge_state *bridge = ofproto->tuplecls;

    if (has_in_band != bridge->has_in_band) {
        bridge->has_in_band = has_in_band;
        ofproto_engine_note_setting(ofproto);
    }

    /* On stock, new traffic gets the new answer at once. */
    if (reports_miss != bridge->reports_miss) {
        bridge->reports_miss = reports_miss;
        if (tcls_flag(&bridge->has_live_miss) && has_live_megaflows(ofproto)) {
            revalidate(ofproto, REV_FLOW_TABLE);
        }
    }
}

/* Replaces the memo if it is too small for 'n_flows', or far too large. */
static void
size_memo(struct bridge_state *bridge, size_t n_flows)
{
    struct classifier_memo *old = ovsrcu_get_protected(
        struct classifier_memo *, &bridge->memo);
    size_t has = old ? old->n_slots : 0;
    size_t wants = (tcls_flag(&bridge->is_stock) ? 0
                    : classifier_memo_slots_for(n_flows));

    if (has < wants || has > 4 * wants) {
        ovsrcu_set(&bridge->memo,
                   wants ? classifier_memo_create(wants) : NULL);
        if (old) {
            ovsrcu_postpone(classifier_memo_destroy, old);
        }
    }
}

/* Does a bounded amount of work, and arranges for poll_block() to wake up when
 * there is more. */
void
ofproto_engine_run(struct ofproto *ofproto)
{
    struct bridge_state *bridge = ofproto->tuplecls;
    bool is_filling = false, is_building = false, has_index = false;
    enum live_mode mode;
    size_t n_flows = 0;
    const char *why;

    seq_wait(classifier_index_seq(), seq_read(classifier_index_seq()));
    atomic_store_relaxed(&bridge->bars_live_tables, find_bar(ofproto) != NULL);
    mode = bridge_live_mode(ofproto, &why);
    log_netflow(ofproto, why);
    watch_surroundings(ofproto);
    for (int id = 0; id < ofproto->n_tables; id++) {
        struct table_state *state = &bridge->tables[id];
        enum classifier_index_state index;

        if (!ofproto->tables[id].n_flows && !state->live_reason) {
            continue;
        }
        n_flows += ofproto->tables[id].n_flows;
        index = run_table(ofproto, id);
        has_index |= index != CLASSIFIER_INDEX_NONE;
        is_filling |= index == CLASSIFIER_INDEX_FILLING;
        is_building |= index == CLASSIFIER_INDEX_BUILDING;
        update_live_mode(ofproto, id, mode, why);
    }
    atomic_store_relaxed(&bridge->has_index, has_index);
    size_memo(bridge, n_flows);

    /* A pause lets a thread that wants 'ofproto_mutex' have it. */
    if (is_filling || (is_building && bridge->remask_when_built)) {
        poll_timer_wait(is_filling ? 1 : TCLS_REBUILDER_INTERVAL_MS);
    } else if (bridge->remask_when_built) {
        bridge->remask_when_built = false;
        remask(ofproto);
    }
}

/* A bridge's life. */

void
ofproto_engine_create(struct ofproto *ofproto)
{
    static uint8_t n_created;

    ofproto->tuplecls = xzalloc(sizeof *ofproto->tuplecls);
    ofproto->tuplecls->number = n_created++;
}

/* Call a grace period or more before the tables are freed. */
void
ofproto_engine_stop(struct ofproto *ofproto)
{
    configure_revalidation(ofproto, false);
    for (int id = 0; id < ofproto->n_tables; id++) {
        struct live_table *live
            = table_state_live(&ofproto->tuplecls->tables[id]);

        if (live) {
            set_live_mode(ofproto, id, LIVE_NEVER);
            ovsrcu_set(&live->cls, NULL);
        }
    }
}

/* For any thread. */
void
ofproto_engine_destroy(struct ofproto *ofproto)
{
    struct bridge_state *bridge = ofproto->tuplecls;

    if (bridge) {
        for (size_t id = 0; id < ARRAY_SIZE(bridge->tables); id++) {
            live_table_unref(table_state_live(&bridge->tables[id]));
        }
        classifier_memo_destroy(ovsrcu_get_protected(struct classifier_memo *,
                                                     &bridge->memo));
        tcls_setting_destroy(&bridge->engine_setting);
        tcls_choice_destroy(&bridge->live_setting);
        free(bridge);
    }
}
