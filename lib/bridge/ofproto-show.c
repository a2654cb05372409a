/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/ofproto-show.h"

#include "bridge/datapath-show.h"
#include "bridge/live/explain.h"
#include "bridge/ofproto-engine.h"
#include "bridge/state/bridge-state.h"
#include "datapath/dpcls-index.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/table/stats.h"

#define CLASSIFIER_SHOW_USAGE "[--summary] bridge [table]"

/* Returns the table that 's' gives by number or by name, or -1. */
static int
parse_table(const struct ofproto *ofproto, const char *s)
{
    int id;

    if (str_to_int(s, 10, &id)) {
        return id >= 0 && id < ofproto->n_tables ? id : -1;
    }
    for (id = 0; id < ofproto->n_tables; id++) {
        if (nullable_string_is_equal(ofproto->tables[id].name, s)) {
            return id;
        }
    }
    return -1;
}

static void
show_live(const struct table_state *state, struct ds *text,
          struct json *object)
{
    struct live_table *table = table_state_live(state);
    bool is_live = table && live_table_mode(table) != LIVE_NEVER;
    uint64_t n_packets = table ? live_table_count_packets(table) : 0;
    const char *reason = state->live_reason ? state->live_reason : "no index";

    ds_put_format(text, "  live: %s (%s)\n  live packets: %"PRIu64"\n",
                  is_live ? "yes" : "no", reason, n_packets);
    json_object_put(object, "live", json_boolean_create(is_live));
    json_object_put_string(object, "live_reason", reason);
    json_object_put(object, "live_packets", json_integer_create(n_packets));
}

static void
get_stats(const struct ofproto *ofproto, int id,
          struct tcls_table_stats *stats)
{
    const char *reason = ofproto->tuplecls->engine_reason;

    ovs_mutex_lock(&ofproto_mutex);
    classifier_index_get_stats(&ofproto->tables[id].cls, stats);
    ovs_mutex_unlock(&ofproto_mutex);
    if (reason) {
        ovs_strlcpy(stats->reason, reason, sizeof stats->reason);
    }
}

static void
show_table(const struct ofproto *ofproto, int id, struct ds *text,
           struct json *array)
{
    const struct bridge_state *bridge = ofproto->tuplecls;
    struct tcls_table_stats stats;
    struct json *object;

    get_stats(ofproto, id, &stats);
    ds_put_format(text, "table %d:\n", id);
    tcls_table_stats_format(&stats, "  ", text);
    object = tcls_table_stats_to_json(&stats);
    json_object_put(object, "table", json_integer_create(id));
    show_live(&bridge->tables[id], text, object);
    json_array_add(array, object);
}

#define SUMMARY_HEADING                                         \
    "table    flows  masks  engine         live  live packets"  \
    "  Mcycles saved (at most)\n"

/* The saving shown is an upper bound, since some of the live packets would
 * have shared a megaflow.  A packet counts in each live table that it
 * meets. */
static void
summarize_table(const struct ofproto *ofproto, int id, struct ds *text,
                struct json *array)
{
    const struct ofproto_dpif *bridge = CONTAINER_OF(ofproto,
                                                     struct ofproto_dpif, up);
    struct live_table *live = table_state_live(&ofproto->tuplecls->tables[id]);
    uint64_t n_packets = live ? live_table_count_packets(live) : 0;
    double saved = 0;
    bool is_live = live_table_mode(live) != LIVE_NEVER;
    struct tcls_table_stats stats;
    struct json *object;

    if (n_packets) {
        saved = n_packets * datapath_live_saving(bridge->backer->tuplecls);
    }
    get_stats(ofproto, id, &stats);
    ds_put_format(text, "%5d %8"PRIuSIZE" %6"PRIuSIZE"  %-13s  %-4s"
                  "  %12"PRIu64"  %13.1f\n", id, stats.n_rules, stats.n_masks,
                  stats.engine->name, is_live ? "yes" : "no", n_packets,
                  saved / 1e6);

    object = tcls_table_stats_to_json(&stats);
    json_object_put(object, "table", json_integer_create(id));
    json_object_put(object, "live", json_boolean_create(is_live));
    json_object_put(object, "live_packets", json_integer_create(n_packets));
    json_object_put(object, "max_saved_cycles", json_real_create(saved));
    json_array_add(array, object);
}

static void
reply_no_such(struct unixctl_conn *conn, const char *kind, const char *name)
{
    char *error = xasprintf("no such %s: %s", kind, name);

    unixctl_command_reply_error(conn, error);
    free(error);
}

static void
unixctl_classifier_show(struct unixctl_conn *conn, int argc,
                        const char *argv[], void *aux OVS_UNUSED)
{
    bool is_summary = !strcmp(argv[1], "--summary");
    struct ds text = DS_EMPTY_INITIALIZER;
    const struct ofproto *ofproto;
    struct json *json;
    int only = -1;

    argc -= is_summary;
    argv += is_summary;
    if (argc < 2 || argc > 3) {
        unixctl_command_reply_error(conn, "usage: " CLASSIFIER_SHOW_USAGE);
        return;
    }
    ofproto = ofproto_lookup(argv[1]);
    if (!ofproto) {
        reply_no_such(conn, "bridge", argv[1]);
        return;
    }
    if (argc > 2 && (only = parse_table(ofproto, argv[2])) < 0) {
        reply_no_such(conn, "table", argv[2]);
        return;
    }

    json = json_array_create_empty();
    ds_put_cstr(&text, is_summary ? SUMMARY_HEADING : "");
    for (int id = 0; id < ofproto->n_tables; id++) {
        const struct oftable *table = &ofproto->tables[id];

        if (only >= 0 ? id == only
            : (!(table->flags & OFTABLE_HIDDEN)
               && !classifier_is_empty(&table->cls))) {
            (is_summary ? summarize_table : show_table)(ofproto, id, &text,
                                                        json);
        }
    }
    tcls_unixctl_reply(conn, ds_cstr(&text), json);
    ds_destroy(&text);
}

static void
put_item(const char *key, const char *value, struct ds *text,
         struct json *object)
{
    ds_put_format(text, "%s: %s\n", key, value);
    json_object_put_string(object, key, value);
}

static void
unixctl_engines(struct unixctl_conn *conn, int argc OVS_UNUSED,
                const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    struct json *engines = json_object_create();
    struct json *json = json_object_create();
    struct ds text = DS_EMPTY_INITIALIZER;

    ds_put_cstr(&text, "engines:\n");
    for (size_t i = 0; tcls_engine_at(i); i++) {
        const struct tcls_engine *engine = tcls_engine_at(i);

        ds_put_format(&text, "  %-13s  %s\n", engine->name, engine->summary);
        json_object_put_string(engines, engine->name, engine->summary);
    }
    json_object_put(json, "engines", engines);

    tcls_kernels_init();
    put_item("dpcls-engine", dpcls_index_get_default()->name, &text, json);
    put_item("classifier-engine", ofproto_engine_get_default()->name, &text,
             json);
    put_item("kernels", tcls_kernels->name, &text, json);
    put_item("live-tables", ofproto_engine_get_default_live_mode(), &text,
             json);
    tcls_unixctl_reply(conn, ds_cstr(&text), json);
    ds_destroy(&text);
}

void
ofproto_show_init(void)
{
    unixctl_command_register("ofproto/classifier-show", CLASSIFIER_SHOW_USAGE,
                             1, 3, unixctl_classifier_show, NULL);
    unixctl_command_register("tuplecls/engines", "", 0, 0,
                             unixctl_engines, NULL);
    datapath_show_init();
    live_explain_init();
}
