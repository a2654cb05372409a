/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/fields.h"

#include "ovs-thread.h"

/* Returns the searchable fields.  They are those, such as addresses and ports,
 * in which a pipeline sees many different values. */
const struct flow_wildcards *
live_searchable(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct flow_wildcards wc;

    if (ovsthread_once_start(&once)) {
        WC_MASK_FIELD(&wc, ct_mark);
        WC_MASK_FIELD(&wc, ct_label);
        WC_MASK_FIELD(&wc, dl_dst);
        WC_MASK_FIELD(&wc, dl_src);
        WC_MASK_FIELD(&wc, nw_src);
        WC_MASK_FIELD(&wc, nw_dst);
        WC_MASK_FIELD(&wc, ct_nw_src);
        WC_MASK_FIELD(&wc, ct_nw_dst);
        WC_MASK_FIELD(&wc, ipv6_src);
        WC_MASK_FIELD(&wc, ipv6_dst);
        WC_MASK_FIELD(&wc, ct_ipv6_src);
        WC_MASK_FIELD(&wc, ct_ipv6_dst);
        WC_MASK_FIELD(&wc, ipv6_label);
        WC_MASK_FIELD(&wc, nw_tos);
        WC_MASK_FIELD(&wc, nw_ttl);
        WC_MASK_FIELD(&wc, nw_proto);
        WC_MASK_FIELD(&wc, tcp_flags);
        WC_MASK_FIELD(&wc, tp_src);
        WC_MASK_FIELD(&wc, tp_dst);
        WC_MASK_FIELD(&wc, ct_tp_src);
        WC_MASK_FIELD(&wc, ct_tp_dst);
        ovsthread_once_done(&once);
    }
    return &wc;
}

#define SWAP_WITH_CT(FLOW, MEMBER)                              \
    swap_bytes(&(FLOW)->MEMBER, &(FLOW)->ct_##MEMBER, sizeof (FLOW)->MEMBER)

static void
swap_bytes(void *a, void *b, size_t n)
{
    uint8_t saved[sizeof(struct in6_addr)];

    memcpy(saved, a, n);
    memcpy(a, b, n);
    memcpy(b, saved, n);
}

/* Exchanges the 5-tuple in 'flow' with its connection's original one. */
void
live_swap_tuples(struct flow *flow, bool ipv4)
{
    if (ipv4) {
        SWAP_WITH_CT(flow, nw_src);
        SWAP_WITH_CT(flow, nw_dst);
    } else {
        SWAP_WITH_CT(flow, ipv6_src);
        SWAP_WITH_CT(flow, ipv6_dst);
    }
    SWAP_WITH_CT(flow, nw_proto);
    SWAP_WITH_CT(flow, tp_src);
    SWAP_WITH_CT(flow, tp_dst);
}
