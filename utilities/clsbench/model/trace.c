/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/trace.h"

#include "packets.h"
#include "tuplecls/support/array.h"
#include "util.h"

#define MAP_WORDS (sizeof(struct miniflow) / sizeof(uint64_t))

void
trace_destroy(struct trace *trace)
{
    free(trace->words);
    free(trace->starts);
}

/* Appends 'flow'.  Returns NULL, or a malloc()'d message if 'trace' is
 * full. */
char *
trace_add(struct trace *trace, const struct flow *flow)
{
    if (trace->n == TRACE_MAX_PACKETS) {
        return xasprintf("more than the limit of %d packets",
                         TRACE_MAX_PACKETS);
    }
    while (trace->allocated_words < trace->n_words + MAP_WORDS + FLOW_U64S) {
        trace->words = x2nrealloc(trace->words, &trace->allocated_words,
                                  sizeof *trace->words);
    }

    struct miniflow *mf = (struct miniflow *) &trace->words[trace->n_words];
    miniflow_map_init(mf, flow);
    miniflow_init(mf, flow);
    TCLS_APPEND(trace->starts, trace->n, trace->allocated) = trace->n_words;
    trace->n_words += MAP_WORDS + miniflow_n_values(mf);
    return NULL;
}

/* Initializes 'flow' as an IPv4 packet with no addresses or protocol yet. */
void
trace_init_flow(struct flow *flow, ofp_port_t in_port)
{
    memset(flow, 0, sizeof *flow);
    flow->in_port.ofp_port = in_port;
    flow->dl_src = (struct eth_addr) ETH_ADDR_C(02, 00, 00, 00, 01, 01);
    flow->dl_dst = (struct eth_addr) ETH_ADDR_C(02, 00, 00, 00, 02, 02);
    flow->dl_type = htons(ETH_TYPE_IP);
    flow->nw_ttl = 64;
}

bool
ip_proto_has_ports(uint8_t nw_proto)
{
    return nw_proto == IPPROTO_TCP || nw_proto == IPPROTO_UDP
           || nw_proto == IPPROTO_SCTP;
}

/* Clears the bits of the ports in 'flow' that its protocol cannot carry. */
void
trace_trim_ports(struct flow *flow)
{
    ovs_be16 mask = 0;

    if (is_ip_any(flow) && !(flow->nw_frag & FLOW_NW_FRAG_LATER)) {
        if (ip_proto_has_ports(flow->nw_proto)) {
            mask = OVS_BE16_MAX;
        } else if (is_icmpv4(flow, NULL) || is_icmpv6(flow, NULL)) {
            mask = htons(UINT8_MAX);
        }
    }
    flow->tp_src &= mask;
    flow->tp_dst &= mask;
}
