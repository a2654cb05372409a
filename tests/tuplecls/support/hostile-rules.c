/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/tuplecls/support/hostile-rules.h"

#include "flow.h"
#include "openvswitch/meta-flow.h"

/* Some fields, end to end, as one string of bits. */
struct bit_string {
    const enum mf_field_id *fields;
    unsigned int n_bits;
};

static const struct bit_string ipv4_tuple = {
    (const enum mf_field_id[]) {
        MFF_IPV4_SRC, MFF_IPV4_DST, MFF_TCP_SRC, MFF_TCP_DST,
    }, 96
};

static const struct bit_string ipv6_tuple = {
    (const enum mf_field_id[]) {
        MFF_IPV6_SRC, MFF_TCP_SRC, MFF_TCP_DST, MFF_IPV6_DST,
    }, 288
};

static const struct bit_string long_string = {
    (const enum mf_field_id[]) {
        MFF_XXREG0, MFF_XXREG1, MFF_XXREG2, MFF_XXREG3, MFF_CT_LABEL,
        MFF_ETH_DST, MFF_ETH_SRC, MFF_IPV6_DST, MFF_IPV6_SRC,
    }, 992
};

/* Makes 'match' match on bit 'pos' of 'string', and perhaps flips it. */
static void
match_bit(struct match *match, const struct bit_string *string,
          unsigned int pos, bool flip)
{
    const enum mf_field_id *id = string->fields;
    const struct mf_field *mf;
    union mf_value value;

    for (; pos >= (mf = mf_from_id(*id))->n_bits; id++) {
        pos -= mf->n_bits;
    }
    mf_get_value(mf, &match->wc.masks, &value);
    value.b[pos / 8] |= 0x80 >> pos % 8;
    mf_set_flow_value(mf, &value, &match->wc.masks);

    mf_get_value(mf, &match->flow, &value);
    value.b[pos / 8] ^= flip << (7 - pos % 8);
    mf_set_flow_value(mf, &value, &match->flow);
}

/* Matches on 'length' bits from 'start' on, the last of them flipped. */
static void
match_near_miss(struct match *match, const struct bit_string *string,
                unsigned int start, unsigned int length)
{
    for (unsigned int i = 0; i < length; i++) {
        match_bit(match, string, start + i, i == length - 1);
    }
}

static void
match_random_bits(struct rule_source *source, struct match *match,
                  unsigned int n, bool random_values)
{
    WC_MASK_FIELD(&match->wc, nw_proto);
    while (n--) {
        match_bit(match, &ipv4_tuple,
                  rule_source_range(source, ipv4_tuple.n_bits),
                  random_values && rule_source_range(source, 2));
    }
}

/* All the rules match one packet, so no bit tells any two apart. */
static void
make_one_bucket(struct rule_source *source, size_t i OVS_UNUSED,
                struct match *match)
{
    match_random_bits(source, match, 32, false);
}

/* Each rule has its own four prefix lengths. */
static void
make_every_mask(struct rule_source *source, size_t i, struct match *match)
{
    static const unsigned int widths[] = { 32, 32, 16, 16 };
    uint64_t lengths = (uint64_t) i * 100003;
    unsigned int start = 0;

    WC_MASK_FIELD(&match->wc, nw_proto);
    for (size_t j = 0; j < ARRAY_SIZE(widths); j++) {
        for (unsigned int k = 0; k < lengths % (widths[j] + 1); k++) {
            match_bit(match, &ipv4_tuple, start + k,
                      rule_source_range(source, 2));
        }
        lengths /= widths[j] + 1;
        start += widths[j];
    }
}

static void
make_dense_ternary(struct rule_source *source, size_t i OVS_UNUSED,
                   struct match *match)
{
    match_random_bits(source, match, 64, true);
}

static void
make_sparse_ternary(struct rule_source *source, size_t i OVS_UNUSED,
                    struct match *match)
{
    match_random_bits(source, match, 16, true);
}

/* Stock's best case: many rules, but five masks with no bit in common. */
static void
make_few_masks(struct rule_source *source, size_t i, struct match *match)
{
    WC_MASK_FIELD(&match->wc, nw_proto);
    for (unsigned int pos = i % 5; pos < ipv4_tuple.n_bits; pos += 5) {
        match_bit(match, &ipv4_tuple, pos, rule_source_range(source, 2));
    }
}

/* One match, after enough others that "auto" takes an interest. */
static void
make_priorities(struct rule_source *source, size_t i, struct match *match)
{
    make_every_mask(source, i < 8 ? i + 2 : 1, match);
    if (i >= 8) {
        match->flow = source->anchors[0];
    }
}

/* Each rule has a random half of all fields and of the tunnel options. */
static void
make_all_fields(struct rule_source *source, size_t i OVS_UNUSED,
                struct match *match)
{
    struct tun_metadata *options = &match->wc.masks.tunnel.metadata;

    WC_MASK_FIELD(&match->wc, nw_proto);
    WC_MASK_FIELD(&match->wc, nw_frag);
    WC_MASK_FIELD(&match->wc, packet_type);
    rule_source_scramble(source, &match->wc.masks, &match->flow);

    for (int id = 0; id < MFF_N_IDS; id++) {
        const struct mf_field *mf = mf_from_id(id);

        if (!mf_is_tun_metadata(mf) && id != MFF_CONJ_ID
            && rule_source_range(source, 2)) {
            mf_mask_field(mf, &match->wc);
        }
    }
    for (size_t j = 0; j < ARRAY_SIZE(options->opts.u8); j += 4) {
        memset(&options->opts.u8[j], -(int) rule_source_range(source, 2), 4);
    }
}

/* The megaflows that one rule on each of an address and two ports leaves. */
static void
make_ipv6_explosion(struct rule_source *source OVS_UNUSED, size_t i,
                    struct match *match)
{
    size_t lengths = i * 10007;

    WC_MASK_FIELD(&match->wc, nw_proto);
    match_near_miss(match, &ipv6_tuple, 0, 1 + lengths % 128);
    match_near_miss(match, &ipv6_tuple, 128, 1 + lengths / 128 % 16);
    match_near_miss(match, &ipv6_tuple, 144, 1 + lengths / 2048 % 16);
    match_near_miss(match, &ipv6_tuple, 160, i / 32768);
}

/* Each rule parts from the others one bit later, for the deepest of trees. */
static void
make_staircase(struct rule_source *source OVS_UNUSED, size_t i,
               struct match *match)
{
    unsigned int n_steps = long_string.n_bits;

    match_near_miss(match, &long_string, 0, n_steps - i % n_steps);
    match_set_in_port(match, u16_to_ofp(i / n_steps));
}

static const struct hostile_set sets[] = {
    { "one-bucket", SHAPE_IPV4, 0, make_one_bucket },
    { "every-mask", SHAPE_IPV4, 0, make_every_mask },
    { "dense-ternary", SHAPE_IPV4, 0, make_dense_ternary },
    { "sparse-ternary", SHAPE_IPV4, 0, make_sparse_ternary },
    { "few-masks", SHAPE_IPV4, 0, make_few_masks },
    { "priorities", SHAPE_IPV4, 8 + 65535, make_priorities },
    { "all-fields", SHAPE_IPV6, 0, make_all_fields },
    { "ipv6-explosion", SHAPE_IPV6, 0, make_ipv6_explosion },
    { "staircase", SHAPE_IPV6, 0, make_staircase },
};

/* Returns the 'idx'th set, or NULL past the last. */
const struct hostile_set *
hostile_set_at(size_t idx)
{
    return idx < ARRAY_SIZE(sets) ? &sets[idx] : NULL;
}

/* Makes rule 'i' of 'set'.  'source' must have the set's shape. */
void
hostile_set_match(const struct hostile_set *set, struct rule_source *source,
                  size_t i, struct match *match)
{
    match_init_catchall(match);
    match->flow = source->anchors[0];
    WC_MASK_FIELD(&match->wc, dl_type);
    set->make(source, i, match);
    match_zero_wildcarded_fields(match);
}
