/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/megaflow.h"

/* The caller must hold a reference to 'path', and hands over the one that it
 * holds to 'question', if that is nonnull. */
struct live_megaflow *
live_megaflow_create(struct live_datapath *dp, struct live_node *path,
                     struct live_node *question, const struct flow *flow,
                     const struct flow_wildcards *wc)
{
    struct live_megaflow *m = xzalloc(sizeof *m);
    const struct live_node *steps[LIVE_MAX_STEPS];

    ovs_refcount_init(&m->ref_cnt);
    m->datapath = live_datapath_ref(dp);
    m->path = live_node_get(&dp->paths, &path->key);
    m->question = question;
    m->flow = miniflow_create(flow);
    m->mask = minimask_create(wc);
    m->n_tables = live_path_get_steps(path, steps);
    for (size_t i = 0; i < m->n_tables; i++) {
        m->tables[i] = live_node_search(steps[i]->question)->table;
    }
    return m;
}

/* 'm' may be null. */
void
live_megaflow_unref(struct live_megaflow *m)
{
    if (m && ovs_refcount_unref(&m->ref_cnt) == 1) {
        live_node_unref(&m->datapath->paths, m->question);
        live_node_unref(&m->datapath->paths, m->path);
        live_datapath_unref(m->datapath);
        free(m->flow);
        free(m->mask);
        free(m);
    }
}
