/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath.h"

struct live_datapath *
live_datapath_create(void)
{
    struct live_datapath *dp = xzalloc_cacheline(sizeof *dp);

    change_log_init(&dp->changes);
    live_paths_init(&dp->paths);
    live_tallies_init(&dp->tallies);
    ovs_mutex_init(&dp->threads_mutex);
    ovs_list_init(&dp->threads);
    ovs_refcount_init(&dp->ref_cnt);
    atomic_init(&dp->mode, LIVE_NEVER);
    return dp;
}

struct live_datapath *
live_datapath_ref(struct live_datapath *dp)
{
    ovs_refcount_ref(&dp->ref_cnt);
    return dp;
}

static void
live_datapath_free(struct live_datapath *dp)
{
    ovs_mutex_destroy(&dp->threads_mutex);
    live_tallies_destroy(&dp->tallies);
    live_paths_destroy(&dp->paths);
    change_log_destroy(&dp->changes);
    free_cacheline(dp);
}

void
live_datapath_unref(struct live_datapath *dp)
{
    if (dp && ovs_refcount_unref(&dp->ref_cnt) == 1) {
        ovsrcu_postpone(live_datapath_free, dp);
    }
}
