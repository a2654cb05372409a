/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_UPCALL_H
#define LIVE_UPCALL_H 1

/* The findings of an ordinary upcall's translation, from which the datapath's
 * thread decides whether to make a live megaflow (see policy.h). */

#include "live/fields.h"
#include "ovs-atomic.h"

#define LIVE_MAX_SMALL_TABLES 8

/* A table without an index that has put searchable bits in the mask. */
struct live_small_table {
    atomic_uint *n_needless_upcalls;    /* Protected by RCU. */
    struct live_bits bits;
};

struct live_upcall {
    /* Upcalls with one name would have shared a final megaflow, had all tables
     * been live.  Nothing below is valid unless 'has_name'. */
    bool has_name;
    uint32_t name;

    bool may_go_live;
    bool must_go_live;          /* It met a table that is always live. */
    bool skips_megaflow;        /* It gets no ordinary one. */

    struct live_bits indexed_bits;      /* What live tables have masked. */
    size_t n_small;
    struct live_small_table small[LIVE_MAX_SMALL_TABLES];
};

#endif /* live/upcall.h */
