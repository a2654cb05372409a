/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/thread.h"

struct live_thread *
live_thread_create(const struct live_datapath_class *class,
                   struct live_datapath *dp, unsigned int core_id,
                   struct fat_rwlock *upcall_rwlock)
{
    struct live_thread *thread = xzalloc_cacheline(sizeof *thread);

    thread->class = class;
    thread->datapath = live_datapath_ref(dp);
    thread->upcall_rwlock = upcall_rwlock;
    thread->core_id = core_id;

    ovs_mutex_lock(&dp->threads_mutex);
    ovs_list_push_back(&dp->threads, &thread->node);
    ovs_mutex_unlock(&dp->threads_mutex);
    return thread;
}

void
live_thread_destroy(struct live_thread *thread)
{
    struct live_walker *walker = thread->walker;

    ovs_mutex_lock(&thread->datapath->threads_mutex);
    ovs_list_remove(&thread->node);
    ovs_mutex_unlock(&thread->datapath->threads_mutex);

    if (walker) {
        for (size_t i = 0; i < LIVE_N_HOPS; i++) {
            live_hop_set_flow(&walker->hops[i], NULL);
        }
        live_tally_destroy(&walker->tally, &thread->datapath->tallies);
        free_cacheline(walker);
    }
    live_datapath_unref(thread->datapath);
    free(thread->policy);
    free_cacheline(thread);
}

void
live_thread_need_walker(struct live_thread *thread)
{
    if (!thread->walker) {
        thread->walker = xzalloc_cacheline(sizeof *thread->walker);
        thread->walker->stripe = ovsthread_id_self() % LIVE_N_STRIPES;
        live_tally_init(&thread->walker->tally, &thread->datapath->tallies);
    }
}

void
live_hold(struct dp_netdev_pmd_thread *pmd)
{
    pmd->live->n_holds++;
}

/* The thread must be within live_hold(). */
void
live_thread_need_tally(struct live_thread *thread)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    if (!thread->has_tally) {
        ovs_mutex_lock(&thread->walker->tally.mutex);
        thread->has_tally = true;
    }
}

void
live_release(struct dp_netdev_pmd_thread *pmd)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    struct live_thread *thread = pmd->live;

    if (!--thread->n_holds && thread->has_tally) {
        struct live_walker *walker = thread->walker;

        for (size_t i = 0; i < LIVE_MAX_STEPS && walker->uncounted[i].n; i++) {
            live_thread_flush_count(thread, i);
        }
        ovs_mutex_unlock(&walker->tally.mutex);
        thread->has_tally = false;
    }
}

/* Counts 'n' translations as upcalls, so that they show in the thread's
 * statistics. */
void
live_thread_count_translations(struct dp_netdev_pmd_thread *pmd,
                               unsigned int n)
{
    pmd_perf_update_counter(&pmd->perf_stats, PMD_STAT_MISS, (int) n);
    live_thread_stat_add(&pmd->live->stats.n_translations, n);
}

void
live_thread_flush_count(struct live_thread *thread, size_t step)
{
    struct live_walker *walker = thread->walker;
    struct live_table *table = walker->uncounted[step].table;
    unsigned long long int orig;

    if (walker->uncounted[step].n) {
        atomic_add_relaxed(&table->stripes[walker->stripe].n_packets,
                           walker->uncounted[step].n, &orig);
        if (!step) {
            live_thread_stat_add(&thread->stats.n_packets,
                                 walker->uncounted[step].n);
        }
        walker->uncounted[step].n = 0;
    }
}

/* 'flow' may be null. */
void
live_hop_set_flow(struct live_hop *hop, struct dp_netdev_flow *flow)
{
    if (hop->flow) {
        dp_netdev_flow_unref(hop->flow);
    }
    hop->flow = flow && ovs_refcount_try_ref_rcu(&flow->ref_cnt) ? flow : NULL;
    hop->fit_in = 0;
}
