/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/datapath-show.h"

#include "bridge/state/datapath-state.h"
#include "live/datapath/thread.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/flag.h"

/* The same facts as text and as JSON. */
struct report {
    struct ds text;
    struct json *array, *object;
};

static void
put_count(struct report *r, const char *label, const char *key, uint64_t n)
{
    ds_put_format(&r->text, "  %s: %"PRIu64"\n", label, n);
    json_object_put(r->object, key, json_integer_create((long long int) n));
}

static void
start_object(struct report *r, const struct datapath_state *dp)
{
    r->object = json_object_create();
    json_array_add(r->array, r->object);
    json_object_put_string(r->object, "datapath",
                           dpif_name(dp->backer->dpif));
    ds_put_cstr(&r->text, dpif_name(dp->backer->dpif));
}

static uint64_t
read_count(atomic_ullong *count)
{
    unsigned long long int n;

    atomic_read_relaxed(count, &n);
    return n;
}

/* Returns the cycles by which a live packet's searches have been cheaper than
 * an upcall, on average, less its share of the live translations. */
double
datapath_live_saving(struct datapath_state *dp)
{
    double saved = 0, n_packets = 0;
    struct live_thread *thread;

    ovs_mutex_lock(&dp->live->threads_mutex);
    LIST_FOR_EACH (thread, node, &dp->live->threads) {
        struct live_thread_stats *stats = &thread->stats;
        double n = read_count(&stats->n_packets);

        n_packets += n;
        saved += ((n - read_count(&stats->n_translations))
                  * read_count(&stats->upcall_cost)
                  - read_count(&stats->n_cycles));
    }
    ovs_mutex_unlock(&dp->live->threads_mutex);
    return n_packets ? saved / n_packets : 0;
}

static void
show_threads(struct report *r, struct datapath_state *dp)
{
    struct live_thread *thread;

    ovs_mutex_lock(&dp->live->threads_mutex);
    LIST_FOR_EACH (thread, node, &dp->live->threads) {
        struct live_thread_stats *stats = &thread->stats;
        uint64_t n_packets = read_count(&stats->n_packets);

        start_object(r, dp);
        if (thread->core_id == NON_PMD_CORE_ID) {
            ds_put_cstr(&r->text, " main thread:\n");
            json_object_put(r->object, "core_id", json_null_create());
        } else {
            ds_put_format(&r->text, " core_id %u:\n", thread->core_id);
            json_object_put(r->object, "core_id",
                            json_integer_create(thread->core_id));
        }
        put_count(r, "live packets", "live_packets", n_packets);
        put_count(r, "cycles per live packet", "live_cycles",
                  read_count(&stats->n_cycles) / MAX(n_packets, 1));
        put_count(r, "cycles per upcall", "upcall_cycles",
                  read_count(&stats->upcall_cost));
        put_count(r, "translations for live tables", "translations",
                  read_count(&stats->n_translations));
    }
    ovs_mutex_unlock(&dp->live->threads_mutex);
}

static void
put_changes(struct report *r, const char *label, const char *key,
            const struct revalidation_counts *c)
{
    const struct {
        const char *name;
        uint64_t n;
    } items[] = {
        { "changes", c->n_changes }, { "megaflows", c->n_megaflows },
        { "examined", c->n_examined }, { "translated", c->n_translated },
    };
    struct json *object = json_object_create();

    ds_put_format(&r->text, "  %s:", label);
    for (size_t i = 0; i < ARRAY_SIZE(items); i++) {
        ds_put_format(&r->text, " %s=%"PRIu64, items[i].name, items[i].n);
        json_object_put(object, items[i].name,
                        json_integer_create((long long int) items[i].n));
    }
    ds_put_char(&r->text, '\n');
    json_object_put(r->object, key, object);
}

static void
show_revalidation(struct report *r, struct datapath_state *dp)
{
    const char *mode = tcls_flag(&dp->is_selective) ? "auto" : "full";

    start_object(r, dp);
    ds_put_format(&r->text, ":\n  revalidation: %s\n", mode);
    json_object_put_string(r->object, "revalidation", mode);
    ovs_mutex_lock(&dp->counts_mutex);
    put_changes(r, "last", "last", &dp->last);
    put_changes(r, "total", "total", &dp->total);
    ovs_mutex_unlock(&dp->counts_mutex);
    put_count(r, "verified in the background", "verified",
              read_count(&dp->n_verified));
}

struct command {
    const char *name;
    void (*show)(struct report *, struct datapath_state *);
};

static void
unixctl_show(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *command_)
{
    const struct shash_node **backers = shash_sort(&all_dpif_backers);
    const struct command *command = command_;
    struct report r = {
        .text = DS_EMPTY_INITIALIZER, .array = json_array_create_empty(),
    };

    for (size_t i = 0; i < shash_count(&all_dpif_backers); i++) {
        const struct dpif_backer *backer = backers[i]->data;

        command->show(&r, backer->tuplecls);
    }
    free(backers);
    tcls_unixctl_reply(conn, ds_cstr(&r.text), r.array);
    ds_destroy(&r.text);
}

void
datapath_show_init(void)
{
    static struct command commands[] = {
        { "tuplecls/threads", show_threads },
        { "tuplecls/revalidation", show_revalidation },
    };

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        unixctl_command_register(commands[i].name, "", 0, 0, unixctl_show,
                                 &commands[i]);
    }
}
