/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CHANGES_LOG_H
#define CHANGES_LOG_H 1

/* The latest changes to what one datapath's translations read.
 *
 * Each change has a serial number, one more than the change before it.  The
 * log's own serial is that of its latest change.  A thread that reads it and
 * then a bridge's version of the tables sees all changes up to that serial.
 *
 * Thread-safe.  Changes are protected by RCU. */

#include "flow.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"

struct minimatch;

/* A change describes the 64-bit words of "struct flow" from here on.  It is
 * taken to match any tunnel. */
#define CHANGE_FIRST_WORD (offsetof(struct flow, metadata) / sizeof(uint64_t))
#define CHANGE_N_WORDS (FLOW_U64S - CHANGE_FIRST_WORD)
#define CHANGE_WORD_OF(MEMBER) \
    (offsetof(struct flow, MEMBER) / sizeof(uint64_t) - CHANGE_FIRST_WORD)
BUILD_ASSERT_DECL(CHANGE_N_WORDS <= 64);

/* To compare a megaflow with more changes than this takes about as long as to
 * translate it, so they count as a change of anything. */
#define CHANGE_MAX_RUN 256

/* Stands for a table of a bridge.  Two tables may share one, which only makes
 * more megaflows seem to be affected. */
typedef uint16_t change_table;

/* A few words that rule out most pairs of a change and a megaflow. */
struct change_summary {
    uint64_t tables;            /* A bit for each table. */
    uint64_t metadatas;         /* A bit for each value of "metadata". */
    uint64_t hosts, hosts_mask; /* The ends of the two IP addresses. */
};

enum change_kind {
    CHANGE_FLOW,                /* One was added, modified or deleted. */
    CHANGE_MAC,                 /* An Ethernet address was learned or moved. */
    CHANGE_ANYTHING,
};

struct change {
    uint64_t serial;
    enum change_kind kind;
    struct eth_addr mac;
    uint64_t mac_bit;

    /* For a flow. */
    change_table table;
    uint16_t priority;
    struct change_summary summary;
    uint64_t map;               /* The words that it matches on. */
    struct {
        uint64_t value, mask;
    } words[];
};

struct change_log {
    atomic_ullong serial;
    atomic_bool is_publishing;
    struct seq *seq;            /* Changes when megaflows may need work. */

    /* For writers. */
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct ovs_mutex mutex;
    struct change *pending[CHANGE_MAX_RUN];
    size_t n_pending;
    bool pending_anything;

    OVSRCU_TYPE(struct change *) ring[2 * CHANGE_MAX_RUN];
};

void change_log_init(struct change_log *);
void change_log_destroy(struct change_log *);

/* Changes that come with the next version of a bridge's tables. */
void change_log_expect_flow(struct change_log *, change_table,
                            const struct minimatch *, int priority);
void change_log_expect_anything(struct change_log *);
void change_log_begin_version(struct change_log *);
void change_log_end_version(struct change_log *);

void change_log_add_mac(struct change_log *, struct eth_addr);
bool change_log_has_mac(const struct change_log *, uint64_t since,
                        struct eth_addr);
const struct change *change_log_get(const struct change_log *,
                                    uint64_t serial);

uint64_t change_table_bit(change_table);
uint64_t change_metadata_bit(ovs_be64);
uint64_t change_mac_bit(struct eth_addr);
uint64_t change_get_hosts(const struct flow *, ovs_be16 dl_type);

static inline uint64_t
change_log_serial(const struct change_log *log)
{
    unsigned long long int serial;

    atomic_read_explicit(&CONST_CAST(struct change_log *, log)->serial,
                         &serial, memory_order_acquire);
    return serial;
}

/* Returns true if no version of the tables that this thread has read is later
 * than 'serial'. */
static inline bool
change_log_is_at(const struct change_log *log, uint64_t serial)
{
    bool is_publishing;

    atomic_read_explicit(&CONST_CAST(struct change_log *, log)->is_publishing,
                         &is_publishing, memory_order_acquire);
    return !is_publishing && change_log_serial(log) == serial;
}

static inline bool
change_summaries_overlap(const struct change_summary *a,
                         const struct change_summary *b)
{
    return (a->tables & b->tables && a->metadatas & b->metadatas
            && !((a->hosts ^ b->hosts) & a->hosts_mask & b->hosts_mask));
}

static inline uint16_t
change_priority(int priority)
{
    return MIN(MAX(priority, 0), UINT16_MAX);
}

#endif /* changes/log.h */
