/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_DATAPATH_THREAD_H
#define LIVE_DATAPATH_THREAD_H 1

/* What a datapath thread keeps for live tables.  Only that thread uses it,
 * except as noted. */

#include "datapath/dpif-netdev-compat.h"
#include "live/datapath.h"
#include "live/policy.h"

struct fat_rwlock;

/* Static functions of dpif-netdev.c, under about the same names. */
struct live_datapath_class {
    struct dpcls *(*lookup_dpcls)(struct dp_netdev_pmd_thread *, odp_port_t);
    struct dp_netdev_flow *(*flow_add)(struct dp_netdev_pmd_thread *,
                                       struct match *, const ovs_u128 *ufid,
                                       const struct nlattr *actions,
                                       size_t actions_len,
                                       odp_port_t orig_in_port);
};

/* A word of a packet's miniflow that a megaflow matches on. */
struct live_test {
    uint64_t mask, value;
};

/* A "hop" caches the live megaflow that the thread has lately found after one
 * step along a path.  For a packet that has the same kinds of header, a few
 * comparisons with 'tests' then replace a lookup in the dpcls. */
#define LIVE_MAX_TESTS 16
struct live_hop {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct flowmap headers;
    uint32_t from, question, answer;    /* A root has just the last. */
    odp_port_t in_port;

    struct dp_netdev_flow *flow;        /* With a reference, or NULL. */
    const struct live_node *asks;       /* Its question, or NULL. */

    /* The last walk that found 'flow' to be up to date. */
    uint64_t fit_in;

    uint32_t to;
    uint8_t n_tests;
    uint8_t places[LIVE_MAX_TESTS];     /* In the miniflow. */
    struct live_test tests[LIVE_MAX_TESTS];
};

#define LIVE_N_HOPS 1024

/* The part that a thread needs only once something is live. */
struct live_walker {
    struct live_tally tally;
    size_t stripe;
    uint64_t n_walks;

    /* The last change to the flows that the last walk has seen. */
    uint64_t serial;

    /* Packets that are yet to be counted on the tables, for each step. */
    struct {
        struct live_table *table;
        size_t n;
    } uncounted[LIVE_MAX_STEPS];

    struct live_hop hops[LIVE_N_HOPS];
    struct netdev_flow_key marked[TCLS_MAX_BATCH];
};

/* Any thread may read these. */
struct live_thread_stats {
    atomic_ullong n_packets;
    atomic_ullong n_cycles;             /* In their searches. */
    atomic_ullong n_translations;       /* For megaflows and self-checks. */
    atomic_ullong upcall_cost;
};

struct live_thread {
    struct ovs_list node;               /* In its datapath's 'threads'. */
    unsigned int core_id;
    struct live_thread_stats stats;

    const struct live_datapath_class *class;
    struct live_datapath *datapath;
    struct fat_rwlock *upcall_rwlock;
    unsigned int n_holds;
    bool has_tally;                     /* Holds the tally's mutex? */

    struct live_policy *policy;         /* NULL before the first upcall. */
    struct live_walker *walker;         /* NULL before a live megaflow. */

    /* Lets order.c see quickly that no two packets of a batch have one hash.
     * For each value of some bits of the hash, it has the number of the last
     * batch in which that occurred. */
    uint8_t n_batches;
    uint8_t hashes_seen[4096];
};

struct live_thread *live_thread_create(const struct live_datapath_class *,
                                       struct live_datapath *,
                                       unsigned int core_id,
                                       struct fat_rwlock *upcall_rwlock);
void live_thread_destroy(struct live_thread *);
void live_thread_need_walker(struct live_thread *);

/* Between these two calls, the entries of the thread's tally are neither moved
 * nor collected.  The calls may be nested. */
void live_hold(struct dp_netdev_pmd_thread *);
void live_release(struct dp_netdev_pmd_thread *);
void live_thread_need_tally(struct live_thread *);

void live_thread_count_translations(struct dp_netdev_pmd_thread *,
                                    unsigned int n);
void live_thread_flush_count(struct live_thread *, size_t step);
void live_hop_set_flow(struct live_hop *, struct dp_netdev_flow *);

/* For a counter that has one writer. */
static inline void
live_thread_stat_add(atomic_ullong *stat, uint64_t n)
{
    unsigned long long int old;

    atomic_read_relaxed(stat, &old);
    atomic_store_relaxed(stat, old + n);
}

#endif /* live/datapath/thread.h */
