/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/rebuilder.h"

#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "util.h"

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct ovs_list submitted OVS_GUARDED_BY(mutex)
    = OVS_LIST_INITIALIZER(&submitted);
static pthread_cond_t has_jobs;
static atomic_bool running;

static void *
rebuilder_main(void *aux OVS_UNUSED)
{
    struct ovs_list unfinished = OVS_LIST_INITIALIZER(&unfinished);

    for (;;) {
        struct ovs_list jobs = OVS_LIST_INITIALIZER(&jobs);
        struct tcls_job *job;

        ovsrcu_quiesce_start();
        ovs_mutex_lock(&mutex);
        while (ovs_list_is_empty(&unfinished)
               && ovs_list_is_empty(&submitted)) {
            ovs_mutex_cond_wait(&has_jobs, &mutex);
        }
        ovs_list_push_back_all(&jobs, &unfinished);
        ovs_list_push_back_all(&jobs, &submitted);
        ovs_mutex_unlock(&mutex);

        LIST_FOR_EACH_POP (job, node, &jobs) {
            ovsrcu_quiesce_start();
            if (job->run(job)) {
                ovs_list_push_back(&unfinished, &job->node);
            }
        }
        xnanosleep(TCLS_REBUILDER_INTERVAL_MS * UINT64_C(1000000));
    }
    return NULL;
}

/* Starts the thread, if it is not running yet.  Until then, tables rebuild in
 * the course of an update, whatever their size.
 *
 * A thread inherits its creator's CPU affinity, so a PMD thread must not call
 * this. */
void
tcls_rebuilder_start(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        xpthread_cond_init(&has_jobs, NULL);
        ovs_thread_create("tuplecls", rebuilder_main, NULL);
        atomic_store(&running, true);
        ovsthread_once_done(&once);
    }
}

bool
tcls_rebuilder_is_running(void)
{
    bool is_running;

    atomic_read(&running, &is_running);
    return is_running;
}

/* Hands 'job' to the thread, which must be running. */
void
tcls_rebuilder_submit(struct tcls_job *job)
{
    ovs_mutex_lock(&mutex);
    ovs_list_push_back(&submitted, &job->node);
    xpthread_cond_signal(&has_jobs);
    ovs_mutex_unlock(&mutex);
}
