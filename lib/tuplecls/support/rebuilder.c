/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/support/rebuilder.h"

#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "tuplecls/support/flag.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_rebuilder);

/* The longest that a revalidation waits for an index. */
#define MAX_URGENT_WAIT_MS 500

DEFINE_STATIC_PER_THREAD_DATA(bool, is_rebuilder, false);
DEFINE_STATIC_PER_THREAD_DATA(bool, may_take_long, false);

static atomic_int n_urgent;
static atomic_count n_stalls = ATOMIC_COUNT_INIT(0);

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct ovs_list submitted OVS_GUARDED_BY(mutex)
    = OVS_LIST_INITIALIZER(&submitted);
static pthread_cond_t has_jobs;
static atomic_bool running;

static void *
rebuilder_main(void *aux OVS_UNUSED)
{
    struct ovs_list unfinished = OVS_LIST_INITIALIZER(&unfinished);

    *is_rebuilder_get() = true;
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
    return tcls_flag(&running);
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

struct disposal {
    struct tcls_job job;
    void (*destroy)(void *);
    void *object;
};

static bool
run_disposal(struct tcls_job *job)
{
    struct disposal *disposal = CONTAINER_OF(job, struct disposal, job);

    disposal->destroy(disposal->object);
    free(disposal);
    return false;
}

/* Destroys 'object', which has about 'n_rules', after an RCU grace period.  A
 * large one would keep the other callbacks waiting, so this thread does it. */
void
tcls_rebuilder_dispose(void (*destroy)(void *), void *object, size_t n_rules)
{
    if (n_rules > TCLS_SHORT_WORK && tcls_rebuilder_is_running()) {
        struct disposal *disposal = xmalloc(sizeof *disposal);

        disposal->job.run = run_disposal;
        disposal->destroy = destroy;
        disposal->object = object;
        ovsrcu_postpone(tcls_rebuilder_submit, &disposal->job);
    } else {
        ovsrcu_postpone__(destroy, object);
    }
}

/* ovsrcu_postpone() ends a thread's quiescence.  A job that may have called it
 * calls this soon after, at a point where it no longer uses what it has
 * retired.  Does nothing on other threads. */
void
tcls_rebuilder_quiesce(void)
{
    if (*is_rebuilder_get() && !ovsrcu_is_quiescent()) {
        ovsrcu_quiesce_start();
    }
}

void
tcls_rebuilder_add_urgent(int n)
{
    int orig;

    atomic_add(&n_urgent, n, &orig);
}

/* Stock's code answers for a table while it has no index, and would have a
 * revalidation delete the megaflows with our masks.  Quiesces. */
void
tcls_rebuilder_wait_for_urgent(void)
{
    for (int i = 0; i < MAX_URGENT_WAIT_MS; i++) {
        int n;

        atomic_read(&n_urgent, &n);
        if (!n) {
            break;
        }
        xnanosleep(1000 * 1000);
    }
}

/* Logs an error, which fails any test of the switch, if this thread is no
 * place for work on 'n_rules' at a stretch. */
void
tcls_check_long_work(const char *what, size_t n_rules)
{
    if (n_rules > TCLS_SHORT_WORK && tcls_rebuilder_is_running()
        && !*may_take_long_get()
        && !(*is_rebuilder_get() && ovsrcu_is_quiescent())) {
        static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

        atomic_count_inc(&n_stalls);
        VLOG_ERR_RL(&rl, "%s of %"PRIuSIZE" rules held up %s", what, n_rules,
                    *is_rebuilder_get() ? "RCU" : "this thread");
    }
}

/* For a benchmark or a test that asks to wait for such work. */
void
tcls_allow_long_work(bool allow)
{
    *may_take_long_get() = allow;
}

/* Returns how often tcls_check_long_work() has found fault.  This is kept for
 * programs written against 1.2.0. */
unsigned int
tcls_count_stalls(void)
{
    return atomic_count_get(&n_stalls);
}
