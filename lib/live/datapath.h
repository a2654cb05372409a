/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_H
#define LIVE_DATAPATH_H 1

/* The state of live tables in one datapath: its paths (path.h), its threads'
 * packet counts (tally.h), and what those threads need to know of the bridges.
 * The userspace datapath creates it, and ofproto holds a reference.
 *
 * Documentation/ref/glossary.rst defines the terms that this folder uses.
 *
 * Thread-safe except as noted. */

#include "changes/log.h"
#include "live/path.h"
#include "live/tally.h"

struct dpif;
struct live_megaflow;
struct nlattr;

/* A datapath thread's request to ofproto for a new live megaflow. */
struct live_order {
    unsigned int pmd_id;
    struct live_node *path;

    /* The packet, with the ID of 'path' as its recirculation ID. */
    const struct flow *flow;

    const ovs_u128 *ufid;

    /* The header bits in which earlier upcalls have differed.  The megaflow
     * will ask a question of the next live table whose lookup would put any of
     * them in the mask. */
    const struct live_bits *varied;

    /* Results. */
    struct flow_wildcards *wc;
    struct ofpbuf *actions;
    unsigned int n_translations;
};

/* Calls from the datapath's threads into ofproto.  A thread may make them only
 * while upcalls are enabled. */
struct live_ofproto_class {
    /* Returns the megaflow with a reference, for the caller to add to the
     * datapath, or NULL if the packet needs an ordinary one. */
    struct live_megaflow *(*make_megaflow)(void *aux, struct live_order *);

    /* Checks a live packet.  'flow' got 'actions' from the 'final' megaflow,
     * after the changes up to 'serial'.  Returns true if an ordinary
     * translation gives the same. */
    bool (*check)(void *aux, const struct flow *,
                  const struct live_megaflow *final, uint64_t serial,
                  const struct nlattr *actions, size_t actions_len);
};

struct live_datapath {
    struct change_log changes;
    struct live_paths paths;
    struct live_tallies tallies;
    struct ovs_refcount ref_cnt;

    struct ovs_mutex threads_mutex;
    struct ovs_list threads;            /* Of struct live_thread. */

    /* LIVE_ALWAYS if any table has that mode, otherwise LIVE_AUTO if any table
     * has that one, otherwise LIVE_NEVER. */
    ATOMIC(enum live_mode) mode;
    atomic_bool is_crowded;             /* Near the flow limit? */

    /* Changed only while upcalls are disabled. */
    const struct live_ofproto_class *class;
    void *aux;
};

struct live_datapath *live_datapath_create(void);
struct live_datapath *live_datapath_ref(struct live_datapath *);
void live_datapath_unref(struct live_datapath *);

/* Defined by the userspace datapath. */
struct live_datapath *dpif_netdev_get_live(struct dpif *);

static inline enum live_mode
live_datapath_mode(struct live_datapath *dp)
{
    enum live_mode mode;

    atomic_read_relaxed(&dp->mode, &mode);
    return mode;
}

#endif /* live/datapath.h */
