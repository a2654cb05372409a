/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_MEGAFLOW_H
#define LIVE_MEGAFLOW_H 1

/* The extra state that a live megaflow has beside an ordinary one's.
 *
 * A live megaflow matches the ID of a path (path.h) in place of a
 * recirculation ID.  It either asks the next question, or is "final" and has
 * the actions for the whole pipeline.  It is never modified, and it serves
 * packets only while no change to the flows can have affected it.  A live
 * packet therefore meets the latest version of all the tables, as an upcall
 * does.
 *
 * The datapath's flow and the revalidators' ukey each hold a reference.
 * Thread-safe. */

#include "changes/footprint.h"
#include "live/datapath.h"

struct live_megaflow {
    struct ovs_refcount ref_cnt;
    struct live_datapath *datapath;
    struct live_node *path;
    struct live_node *question;         /* NULL if it is final. */
    bool may_track;                     /* Its actions may use conntrack. */

    /* Both are set each time that the megaflow is translated.  The ukey owns
     * the footprint, so it is NULL once the ukey is gone. */
    OVSRCU_TYPE(struct footprint *) footprint;
    atomic_ullong reval_seq;

    struct miniflow *flow;              /* The packet that it was made for. */
    struct minimask *mask;

    /* The live tables that 'path' has passed, in order. */
    size_t n_tables;
    struct live_table *tables[LIVE_MAX_STEPS];
};

struct live_megaflow *live_megaflow_create(struct live_datapath *,
                                           struct live_node *path,
                                           struct live_node *question,
                                           const struct flow *,
                                           const struct flow_wildcards *);
void live_megaflow_unref(struct live_megaflow *);

/* Returns true if 'm' is right after the changes up to 'serial'. */
static inline bool
live_megaflow_is_current(const struct live_megaflow *m, uint64_t serial)
{
    struct footprint *fp = ovsrcu_get(struct footprint *, &m->footprint);

    return fp && footprint_catch_up(fp, &m->datapath->changes, serial);
}

#endif /* live/megaflow.h */
