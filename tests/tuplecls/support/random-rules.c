/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/tuplecls/support/random-rules.h"

#include "flow.h"
#include "openvswitch/meta-flow.h"
#include "packets.h"

/* The engines draw from random_uint32(), which would make the rules depend on
 * the engine.  This is the generator that Knuth gives for MMIX. */
static uint32_t
next(struct rule_source *source)
{
    source->state = (source->state * UINT64_C(6364136223846793005)
                     + UINT64_C(1442695040888963407));
    return source->state >> 32;
}

/* Returns a number below 'n'. */
uint32_t
rule_source_range(struct rule_source *source, uint32_t n)
{
    return (uint64_t) next(source) * n >> 32;
}

static bool
one_in(struct rule_source *source, uint32_t n)
{
    return !rule_source_range(source, n);
}

static void
fill(struct rule_source *source, void *p, size_t n)
{
    for (uint8_t *byte = p; n--; byte++) {
        *byte = next(source);
    }
}

static void
make_anchor(struct rule_source *source, struct flow *flow)
{
    static const uint16_t types[] = {
        ETH_TYPE_IP, ETH_TYPE_IPV6, ETH_TYPE_IP, ETH_TYPE_IPV6,
        ETH_TYPE_ARP, ETH_TYPE_MPLS, ETH_TYPE_NSH,
    };
    static const uint8_t protocols[] = { IPPROTO_TCP, IPPROTO_UDP };
    size_t type = (source->shape == SHAPE_ALL_FIELDS
                   ? rule_source_range(source, ARRAY_SIZE(types))
                   : source->shape == SHAPE_IPV6);

    fill(source, flow, sizeof *flow);
    flow->tunnel.metadata.tab = NULL;
    flow->conj_id = 0;
    flow->packet_type = htonl(PT_ETH);
    flow->dl_type = htons(types[type]);
    flow->nw_frag = 0;
    flow->nw_proto = protocols[one_in(source, 3)];
    if (source->shape == SHAPE_ALL_FIELDS && type == 3) {
        flow->nw_proto = IPPROTO_ICMPV6;
        flow->tp_src = htons(ND_NEIGHBOR_SOLICIT);
        flow->tp_dst = 0;
    }
}

void
rule_source_init(struct rule_source *source, enum rule_shape shape,
                 uint32_t seed)
{
    source->shape = shape;
    source->state = (uint64_t) seed * N_RULE_SHAPES + shape;
    for (size_t i = 0; i < ARRAY_SIZE(source->anchors); i++) {
        make_anchor(source, &source->anchors[i]);
    }
}

static const struct flow *
any_anchor(struct rule_source *source)
{
    return &source->anchors[rule_source_range(source,
                                              ARRAY_SIZE(source->anchors))];
}

/* Matches on field 'id' of some anchor, with its last bits perhaps changed,
 * and on the prerequisites of the field. */
static void
add_field(struct rule_source *source, enum mf_field_id id, struct match *match)
{
    const struct mf_field *mf = mf_from_id(id);
    struct flow_wildcards prerequisites = match->wc;
    bool any_bits = (source->shape == SHAPE_TERNARY
                     || (source->shape == SHAPE_ALL_FIELDS
                         && one_in(source, 3)));
    unsigned int length = mf->n_bits;
    union mf_value value, mask, noise;

    if (!mf_are_prereqs_ok(mf, &match->flow, &prerequisites)) {
        return;
    }
    match->wc = prerequisites;
    if (mf->prereqs != MFP_NONE) {
        WC_MASK_FIELD(&match->wc, dl_type);
    }

    memset(&mask, 0, sizeof mask);
    fill(source, &noise, mf->n_bytes);
    if (mf->maskable == MFM_FULLY && !one_in(source, 3)) {
        length = 1 + rule_source_range(source, mf->n_bits);
    }
    if (mf->maskable == MFM_FULLY && any_bits) {
        bitwise_copy(&noise, mf->n_bytes, 0, &mask, mf->n_bytes, 0,
                     mf->n_bits);
    } else {
        bitwise_one(&mask, mf->n_bytes, mf->n_bits - length, length);
    }
    mf_mask_field_masked(mf, &mask, &match->wc);

    if (mf->maskable == MFM_FULLY) {
        mf_get_value(mf, any_anchor(source), &value);
        fill(source, &noise, mf->n_bytes);
        bitwise_copy(&noise, mf->n_bytes, 0, &value, mf->n_bytes, 0,
                     rule_source_range(source, mf->n_bits));
        mf_set_flow_value(mf, &value, &match->flow);
    }
}

/* Tunnel options have no place until a controller maps them. */
static void
add_tunnel_option(struct rule_source *source, struct match *match)
{
    struct tun_metadata *mask = &match->wc.masks.tunnel.metadata;
    size_t ofs = 4 * rule_source_range(source, sizeof mask->opts.u8 / 4);

    mask->present.map |= UINT64_C(1) << ofs / 4;
    fill(source, &mask->opts.u8[ofs], 4);
}

static void
add_any_field(struct rule_source *source, struct match *match)
{
    enum mf_field_id id = rule_source_range(source, MFF_N_IDS);

    if (mf_is_tun_metadata(mf_from_id(id))) {
        if (one_in(source, 4)) {
            add_tunnel_option(source, match);
        }
    } else if (id != MFF_CONJ_ID) {
        add_field(source, id, match);
    }
}

void
rule_source_match(struct rule_source *source, struct match *match)
{
    static const enum mf_field_id five_tuple[] = {
        MFF_IPV4_SRC, MFF_IPV4_DST, MFF_IPV6_SRC, MFF_IPV6_DST, MFF_IP_PROTO,
        MFF_TCP_SRC, MFF_TCP_DST, MFF_UDP_SRC, MFF_UDP_DST,
    };

    match_init_catchall(match);
    match->flow = *any_anchor(source);
    if (source->shape == SHAPE_ROUTES) {
        add_field(source, MFF_IPV4_DST, match);
    } else {
        for (size_t i = 0; i < ARRAY_SIZE(five_tuple); i++) {
            if (i < 4 ? !one_in(source, 5) : one_in(source, 2)) {
                add_field(source, five_tuple[i], match);
            }
        }
    }
    if (source->shape == SHAPE_ALL_FIELDS) {
        for (size_t n = rule_source_range(source, 10); n; n--) {
            add_any_field(source, match);
        }
    }
    match_zero_wildcarded_fields(match);
}

/* Copies the bits in 'mask' from 'src' to 'dst'. */
static void
overlay(struct flow *dst, const struct flow *src, const struct flow *mask)
{
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t *word = flow_u64_lvalue(dst, i);

        *word ^= (*word ^ flow_u64_value(src, i)) & flow_u64_value(mask, i);
    }
}

/* Makes a packet that matches 'near', if nonnull, or misses it by one bit. */
void
rule_source_packet(struct rule_source *source, const struct match *near,
                   struct flow *flow)
{
    *flow = *any_anchor(source);
    for (size_t n = rule_source_range(source, 2 * FLOW_U64S); n; n--) {
        /* Zero words are left out of a miniflow. */
        if (one_in(source, 2)) {
            *flow_u64_lvalue(flow, rule_source_range(source, FLOW_U64S)) = 0;
        }
    }
    if (near) {
        overlay(flow, &near->flow, &near->wc.masks);
        for (int n = one_in(source, 3) ? 500 : 0; n; n--) {
            size_t i = rule_source_range(source, FLOW_U64S);
            uint64_t bit = UINT64_C(1) << rule_source_range(source, 64);

            if (flow_u64_value(&near->wc.masks, i) & bit) {
                *flow_u64_lvalue(flow, i) ^= bit;
                break;
            }
        }
    }
    flow->conj_id = 0;
}

/* Gives 'flow' random bits outside the mask 'keep'. */
void
rule_source_scramble(struct rule_source *source, const struct flow *keep,
                     struct flow *flow)
{
    struct flow other;

    fill(source, &other, sizeof other);
    other.conj_id = 0;
    overlay(&other, flow, keep);
    *flow = other;
}

bool
match_covers(const struct match *match, const struct flow *flow)
{
    /* Backward, since that is where most rules fail. */
    for (size_t i = FLOW_U64S; i--;) {
        if ((flow_u64_value(flow, i) ^ flow_u64_value(&match->flow, i))
            & flow_u64_value(&match->wc.masks, i)) {
            return false;
        }
    }
    return true;
}
