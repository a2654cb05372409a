/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_REBUILDER_H
#define TUPLECLS_SUPPORT_REBUILDER_H 1

/* The thread for work that grows with a table, so that no other has to do it.
 * It is quiescent for RCU while it works. */

#include "openvswitch/list.h"

/* The pause between two tries of a job. */
#define TCLS_REBUILDER_INTERVAL_MS 10

/* Other threads work on at most this many rules at a stretch. */
#define TCLS_SHORT_WORK 2048

struct tcls_job {
    struct ovs_list node;

    /* Returns true to be tried again later.  Otherwise the job is over, and
     * this may have freed it.  Called in an RCU quiescent state. */
    bool (*run)(struct tcls_job *);
};

void tcls_rebuilder_start(void);
bool tcls_rebuilder_is_running(void);
void tcls_rebuilder_submit(struct tcls_job *);
void tcls_rebuilder_dispose(void (*destroy)(void *), void *, size_t n_rules);
void tcls_rebuilder_quiesce(void);

/* Tables that lookups cannot use until a job is done. */
void tcls_rebuilder_add_urgent(int n);
void tcls_rebuilder_wait_for_urgent(void);

/* Watching for stalls. */
void tcls_check_long_work(const char *what, size_t n_rules);
void tcls_allow_long_work(bool);
unsigned int tcls_count_stalls(void);

#endif /* tuplecls/support/rebuilder.h */
