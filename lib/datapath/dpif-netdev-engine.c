/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "datapath/dpif-netdev-engine.h"

#include <stdlib.h>

#include "datapath/dpif-netdev-compat.h"
#include "datapath/emc-bypass.h"
#include "dpif-netdev.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/vlog.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/rebuilder.h"
#include "tuplecls/table/stats.h"

VLOG_DEFINE_THIS_MODULE(dpif_netdev_engine);

/* Lets a PMD thread that waits for its 'flow_mutex' have it. */
#define FILL_PAUSE_NS 10000

/* Reads the settings for the datapaths in 'other_config'.  Those that exist
 * get the engine with the next dpif_netdev_engine_configure(). */
void
dpif_netdev_engine_set_default(const struct smap *other_config)
{
    const struct tcls_engine *old = dpcls_index_get_default();
    const struct tcls_engine *engine;
    static struct tcls_setting setting;

    tcls_kernels_configure(other_config);
    tcls_setting_update(&setting, other_config, "dpcls-engine", "");
    dpcls_index_set_default(setting.engine);
    emc_bypass_configure(other_config);
    engine = dpcls_index_get_default();
    if (engine != old) {
        VLOG_INFO("dpcls-engine changed from %s to %s",
                  old->name, engine->name);
    }
}

/* Applies "dpcls-engine" in 'other_config' to the classifiers of
 * 'poll_threads' and to those created later. */
void
dpif_netdev_engine_configure(const struct smap *other_config,
                             const struct cmap *poll_threads)
{
    struct dp_netdev_pmd_thread *pmd;

    tcls_rebuilder_start();
    dpif_netdev_engine_set_default(other_config);
    CMAP_FOR_EACH (pmd, node, poll_threads) {
        struct dpcls *cls;

        CMAP_FOR_EACH (cls, node, &pmd->classifiers) {
            ovs_mutex_lock(&pmd->flow_mutex);
            dpcls_index_set_engine(cls, dpcls_index_get_default());
            while (dpcls_index_fill(cls)) {
                ovs_mutex_unlock(&pmd->flow_mutex);
                xnanosleep_no_quiesce(FILL_PAUSE_NS);
                ovs_mutex_lock(&pmd->flow_mutex);
            }
            ovs_mutex_unlock(&pmd->flow_mutex);
        }
    }
}

/* Returns the number of classifiers of 'poll_threads' for which an engine
 * answers. */
size_t
dpif_netdev_engine_count(const struct cmap *poll_threads)
{
    struct dp_netdev_pmd_thread *pmd;
    struct dpcls *cls;
    size_t n = 0;

    CMAP_FOR_EACH (pmd, node, poll_threads) {
        CMAP_FOR_EACH (cls, node, &pmd->classifiers) {
            n += dpcls_index_in_use(cls);
        }
    }
    return n;
}

/* Appends to the 'reply' of "subtable-lookup-prio-set" that 'n' classifiers,
 * if any, do not heed it. */
void
dpif_netdev_engine_warn(size_t n, struct ds *reply)
{
    if (n) {
        ds_put_format(reply, "It has no effect on %"PRIuSIZE" dpcls ports "
                      "while an engine answers their lookups.  Set "
                      "other_config:dpcls-engine=tss to use it.\n", n);
    }
}

struct port_stats {
    odp_port_t port;
    struct tcls_table_stats stats;
};

static int
compare_ports(const void *a_, const void *b_)
{
    uint32_t a = odp_to_u32(((const struct port_stats *) a_)->port);
    uint32_t b = odp_to_u32(((const struct port_stats *) b_)->port);

    return a < b ? -1 : a > b;
}

/* Returns the figures for each classifier of 'pmd', in order of port. */
static struct port_stats *
collect_stats(struct dp_netdev_pmd_thread *pmd, size_t *n)
{
    struct port_stats *ports;
    struct dpcls *cls;

    *n = 0;
    ovs_mutex_lock(&pmd->flow_mutex);
    ports = xmalloc(cmap_count(&pmd->classifiers) * sizeof *ports);
    CMAP_FOR_EACH (cls, node, &pmd->classifiers) {
        struct port_stats *next = ports + *n;

        next->port = cls->in_port;
        dpcls_index_get_stats(cls, &next->stats);
        *n += 1;
    }
    ovs_mutex_unlock(&pmd->flow_mutex);
    qsort(ports, *n, sizeof *ports, compare_ports);
    return ports;
}

static void
show_pmd(struct dp_netdev_pmd_thread *pmd, dpif_netdev_port_namer *namer,
         struct ds *text, struct json *array)
{
    bool is_main = pmd->core_id == NON_PMD_CORE_ID;
    size_t n;
    struct port_stats *ports = collect_stats(pmd, &n);

    if (is_main) {
        ds_put_cstr(text, "main thread:\n");
    } else {
        ds_put_format(text, "pmd thread numa_id %d core_id %u:\n",
                      pmd->numa_id, pmd->core_id);
    }

    for (size_t i = 0; i < n; i++) {
        const char *name = namer(pmd, ports[i].port);
        uint32_t port = odp_to_u32(ports[i].port);
        struct json *object;

        if (!ports[i].stats.n_rules) {
            continue;
        }
        ds_put_format(text, "  port %"PRIu32" (%s):\n",
                      port, name ? name : "deleted");
        tcls_table_stats_format(&ports[i].stats, "    ", text);

        object = tcls_table_stats_to_json(&ports[i].stats);
        json_object_put(object, "core_id",
                        (is_main ? json_null_create()
                         : json_integer_create(pmd->core_id)));
        json_object_put(object, "port", json_integer_create(port));
        json_object_put(object, "port_name",
                        name ? json_string_create(name) : json_null_create());
        json_array_add(array, object);
    }
    free(ports);
}

/* Replies on 'conn' with each classifier in the 'n' 'pmds' that has rules. */
void
dpif_netdev_engine_show(struct unixctl_conn *conn,
                        struct dp_netdev_pmd_thread *pmds[], size_t n,
                        dpif_netdev_port_namer *namer)
{
    struct json *json = json_array_create_empty();
    struct ds text = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < n; i++) {
        show_pmd(pmds[i], namer, &text, json);
    }
    tcls_unixctl_reply(conn, ds_cstr(&text), json);
    ds_destroy(&text);
}
