/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-engine.h"

#include "dpcls-index.h"
#include "ofproto/ofproto-provider.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "tuplecls/compat.h"
#include "tuplecls/kernels.h"
#include "tuplecls/rebuilder.h"
#include "tuplecls/registry.h"
#include "tuplecls/stats.h"

#define SETTING_KEY "classifier-engine"

/* From the Open_vSwitch table. */
static struct tcls_setting global_setting;

static const struct tcls_engine *
global_choice(void)
{
    const struct tcls_engine *forced = classifier_index_forced_engine();

    return (global_setting.engine ? global_setting.engine
            : forced ? forced
            : &tcls_auto);
}

static const struct tcls_engine *
bridge_choice(const struct ofproto *ofproto)
{
    const struct tcls_setting *setting = ofproto->engine_setting;

    return setting && setting->engine ? setting->engine : global_choice();
}

/* The engines' wildcards make fewer megaflows than stock's but more masks, and
 * the kernel tries its masks one by one for every packet. */
static bool
auto_spares_kernel(const struct ofproto *ofproto)
{
    return (bridge_choice(ofproto) == &tcls_auto
            && !strcmp(ofproto->type, "system"));
}

/* Reads the setting for all bridges.  It takes effect for each with the next
 * ofproto_engine_configure(). */
void
ofproto_engine_set_default(const struct smap *other_config)
{
    tcls_setting_update(&global_setting, other_config, SETTING_KEY, "");
}

/* Reads the bridge's own setting, and applies the outcome to its tables.  The
 * megaflows that the old engine made stay right. */
void
ofproto_engine_configure(struct ofproto *ofproto,
                         const struct smap *other_config)
{
    char *where = xasprintf("bridge %s: ", ofproto->name);
    const struct tcls_engine *engine;
    struct oftable *table;

    if (!ofproto->engine_setting) {
        ofproto->engine_setting = xzalloc(sizeof *ofproto->engine_setting);
    }
    tcls_setting_update(ofproto->engine_setting, other_config, SETTING_KEY,
                        where);
    free(where);

    engine = auto_spares_kernel(ofproto) ? &tcls_tss : bridge_choice(ofproto);
    tcls_rebuilder_start();
    ovs_mutex_lock(&ofproto_mutex);
    OFPROTO_FOR_EACH_TABLE (table, ofproto) {
        classifier_index_set_engine(&table->cls, engine);
    }
    ovs_mutex_unlock(&ofproto_mutex);
}

void
ofproto_engine_destroy(struct ofproto *ofproto)
{
    if (ofproto->engine_setting) {
        tcls_setting_destroy(ofproto->engine_setting);
        free(ofproto->engine_setting);
    }
}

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
show_table(const struct ofproto *ofproto, int id, struct ds *text,
           struct json *array)
{
    struct tcls_table_stats stats;
    struct json *object;

    ovs_mutex_lock(&ofproto_mutex);
    classifier_index_get_stats(&ofproto->tables[id].cls, &stats);
    ovs_mutex_unlock(&ofproto_mutex);
    if (auto_spares_kernel(ofproto)) {
        ovs_strlcpy(stats.reason, "kernel datapath", sizeof stats.reason);
    }

    ds_put_format(text, "table %d:\n", id);
    tcls_table_stats_format(&stats, "  ", text);
    object = tcls_table_stats_to_json(&stats);
    json_object_put(object, "table", json_integer_create(id));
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
    const struct ofproto *ofproto = ofproto_lookup(argv[1]);
    struct ds text = DS_EMPTY_INITIALIZER;
    struct json *json;
    int only = -1;

    if (!ofproto) {
        reply_no_such(conn, "bridge", argv[1]);
        return;
    }
    if (argc > 2 && (only = parse_table(ofproto, argv[2])) < 0) {
        reply_no_such(conn, "table", argv[2]);
        return;
    }

    json = json_array_create_empty();
    for (int id = 0; id < ofproto->n_tables; id++) {
        const struct oftable *table = &ofproto->tables[id];

        if (only >= 0 ? id == only
            : (!(table->flags & OFTABLE_HIDDEN)
               && !classifier_is_empty(&table->cls))) {
            show_table(ofproto, id, &text, json);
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
    put_item(SETTING_KEY, global_choice()->name, &text, json);
    put_item("kernels", tcls_kernels->name, &text, json);
    tcls_unixctl_reply(conn, ds_cstr(&text), json);
    ds_destroy(&text);
}

void
ofproto_engine_init(void)
{
    unixctl_command_register("ofproto/classifier-show", "bridge [table]", 1, 2,
                             unixctl_classifier_show, NULL);
    unixctl_command_register("tuplecls/engines", "", 0, 0,
                             unixctl_engines, NULL);
}
