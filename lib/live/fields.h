/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_FIELDS_H
#define LIVE_FIELDS_H 1

/* The header bits that a live megaflow may leave to a live table's search.
 *
 * Stock's translation reads some fields without masking them, and relies on
 * the match of a flow to have done so.  The "searchable" fields are those
 * whose every such read is known (see bridge/xlate/reads.h).  Any other field
 * that a live table matches on stays in the mask, a field that a new release
 * adds included. */

#include "flow.h"

#define LIVE_N_WORDS 18

/* The words of "struct flow" that have searchable bits. */
struct live_bits {
    uint64_t words[LIVE_N_WORDS];
};

#define WORD FLOW_U64_OFFSET
static const uint8_t live_words[LIVE_N_WORDS] = {
    WORD(ct_mark), WORD(ct_label), WORD(ct_label) + 1,
    WORD(dl_dst), WORD(dl_dst) + 1, WORD(nw_src), WORD(ct_nw_src),
    WORD(ipv6_src), WORD(ipv6_src) + 1, WORD(ipv6_dst), WORD(ipv6_dst) + 1,
    WORD(ct_ipv6_src), WORD(ct_ipv6_src) + 1,
    WORD(ct_ipv6_dst), WORD(ct_ipv6_dst) + 1,
    WORD(nw_proto), WORD(tcp_flags), WORD(tp_src),
};
#undef WORD

const struct flow_wildcards *live_searchable(void);
void live_swap_tuples(struct flow *, bool ipv4);

static inline void
live_bits_get(const struct flow *flow, struct live_bits *bits)
{
    /* Unrolled, because an upcall runs this twice for each lookup. */
#pragma GCC unroll 18
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        bits->words[i] = flow_u64_value(flow, live_words[i]);
    }
}

static inline bool
live_bits_intersect(const struct live_bits *a, const struct live_bits *b)
{
    uint64_t both = 0;

    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        both |= a->words[i] & b->words[i];
    }
    return both;
}

/* IGMP and neighbor discovery have fields of their own.  A megaflow that was
 * made for another IP packet cannot match on those, as it would have to if a
 * live table did.  So these packets never go live. */
static inline bool
live_has_own_fields(uint8_t nw_proto, ovs_be16 tp_src)
{
    return (nw_proto == IPPROTO_IGMP
            || (nw_proto == IPPROTO_ICMPV6
                && (tp_src == htons(ND_NEIGHBOR_SOLICIT)
                    || tp_src == htons(ND_NEIGHBOR_ADVERT))));
}

#endif /* live/fields.h */
