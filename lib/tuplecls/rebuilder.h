/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_REBUILDER_H
#define TUPLECLS_REBUILDER_H 1

/* The thread that builds large indexes, so that no PMD thread has to. */

#include "openvswitch/list.h"

/* The pause between two tries of a job. */
#define TCLS_REBUILDER_INTERVAL_MS 10

struct tcls_job {
    struct ovs_list node;

    /* Returns true to be tried again later.  Otherwise the job is over, and
     * this may have freed it.  Called in an RCU quiescent state. */
    bool (*run)(struct tcls_job *);
};

void tcls_rebuilder_start(void);
bool tcls_rebuilder_is_running(void);
void tcls_rebuilder_submit(struct tcls_job *);

#endif /* tuplecls/rebuilder.h */
