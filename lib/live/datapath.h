/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_H
#define LIVE_DATAPATH_H 1

/* One datapath's live tables: its paths, its threads' tallies, and what those
 * threads need to know of the bridges.
 *
 * The userspace datapath makes it, and ofproto holds a reference.  Thread-safe
 * except as noted. */

#include "changes/log.h"
#include "live/path.h"
#include "live/tally.h"

struct dpif;
struct live_megaflow;
struct nlattr;

/* A live megaflow that a thread wants. */
struct live_order {
    unsigned int pmd_id;
    struct live_node *path;
    const struct flow *flow;            /* Has the ID of 'path'. */
    const ovs_u128 *ufid;

    /* It asks about the next table that would mask any of these bits. */
    const struct live_bits *varied;

    /* Results. */
    struct flow_wildcards *wc;
    struct ofpbuf *actions;
    unsigned int n_translations;
};

/* What ofproto does for the threads, while they may make upcalls. */
struct live_ofproto_class {
    /* Returns the megaflow with a reference, for the caller to add to the
     * datapath, or NULL if the packet needs an ordinary one. */
    struct live_megaflow *(*make_megaflow)(void *aux, struct live_order *);

    /* Returns true if an ordinary translation of 'flow' gives the 'actions' of
     * the 'final' megaflow that it came to after the changes up to
     * 'serial'. */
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

    /* LIVE_ALWAYS if any table is so, or else LIVE_AUTO if any is that. */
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
