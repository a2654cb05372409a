/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/words.h"

#include "bitmap.h"
#include "openvswitch/meta-flow.h"
#include "ovs-thread.h"

/* When "struct flow" changes, see also live/ofproto/question.c. */
BUILD_ASSERT_DECL(FLOW_WC_SEQ == 42 || FLOW_WC_SEQ == 43);
BUILD_ASSERT_DECL(TCLS_N_WORDS <= UINT8_MAX);

struct tcls_word tcls_words[TCLS_N_WORDS];

/* A field with each kind of prerequisite. */
static const struct mf_field *prereq_examples[32];

/* Stores in 'wc' the bits of "struct flow" that hold bits 'ofs' up to 'ofs' +
 * 'n_bits' of 'mf'. */
static void
locate_bits(const struct mf_field *mf, unsigned int ofs, unsigned int n_bits,
            struct flow_wildcards *wc)
{
    union mf_value mask;

    memset(&mask, 0, sizeof mask);
    bitwise_one(&mask, mf->n_bytes, ofs, n_bits);
    flow_wildcards_init_catchall(wc);
    mf_set_flow_value(mf, &mask, &wc->masks);
    wc->masks.vlans[0].tpid = 0;    /* Setting a VLAN field also sets this. */
}

/* A word is in host order if it holds the two low bytes of a field the other
 * way around than the network would.  Only maskable fields care. */
static void
learn_byte_order(const struct mf_field *mf)
{
    struct flow_wildcards low, high;
    const uint8_t *low_bytes = (const uint8_t *) &low.masks;
    const uint8_t *high_bytes = (const uint8_t *) &high.masks;

    if (mf->maskable != MFM_FULLY || mf->n_bits < 16) {
        return;
    }
    locate_bits(mf, 0, 8, &low);
    locate_bits(mf, 8, 8, &high);
    for (size_t i = 0; i + 1 < sizeof low.masks; i++) {
        if (low_bytes[i] == UINT8_MAX && high_bytes[i + 1] == UINT8_MAX) {
            tcls_words[i / sizeof(uint32_t)].network_order = false;
        }
    }
}

static uint32_t
unclaimed_bits(const struct tcls_word *word)
{
    uint32_t bits = UINT32_MAX;

    for (size_t i = 0; i < word->n_fields; i++) {
        bits &= ~word->fields[i].bits;
    }
    return bits;
}

static void
add_field(struct tcls_word *word, const struct mf_field *mf, uint32_t bits)
{
    ovs_assert(word->n_fields < TCLS_MAX_WORD_FIELDS);
    word->fields[word->n_fields++] = (struct tcls_field) {
        .mf = mf,
        .bits = bits,
        /* A part of 'nw_frag' would not survive the trip to a datapath. */
        .maskable = !mf || (mf->maskable == MFM_FULLY
                            && mf->id != MFF_IP_FRAG),
    };
}

/* Many fields share storage, such as "reg0" and "xreg0".  The first one to
 * claim a bit keeps it. */
static void
claim_bits(const struct mf_field *mf)
{
    struct flow_wildcards wc;

    locate_bits(mf, 0, mf->n_bits, &wc);
    for (size_t i = 0; i < TCLS_N_WORDS; i++) {
        struct tcls_word *word = &tcls_words[i];
        uint32_t bits = tcls_normalize(tcls_word_read(&wc.masks, i),
                                       word->network_order);

        if (bits && !(bits & ~unclaimed_bits(word))) {
            add_field(word, mf, bits);
        }
    }
}

static void
learn_prereqs(const struct mf_field *mf)
{
    struct flow_wildcards wc;

    ovs_assert(mf->prereqs < ARRAY_SIZE(prereq_examples));
    prereq_examples[mf->prereqs] = mf;
    locate_bits(mf, 0, mf->n_bits, &wc);
    for (size_t i = 0; i < TCLS_N_WORDS; i++) {
        struct tcls_word *word = &tcls_words[i];
        uint32_t bits = tcls_normalize(tcls_word_read(&wc.masks, i),
                                       word->network_order);

        for (size_t j = 0; j < word->n_fields; j++) {
            struct tcls_field *field = &word->fields[j];

            if (bits & field->bits) {
                field->prereqs |= UINT32_C(1) << mf->prereqs;
                field->continued |= (field->mf == mf && i
                                     && tcls_word_read(&wc.masks, i - 1));
            }
        }
    }
}

#define MEMBER(NAME) \
    { offsetof(struct flow, NAME), MEMBER_SIZEOF(struct flow, NAME), 0 }
#define PAIR(FIRST, SECOND)                                             \
    { offsetof(struct flow, FIRST), MEMBER_SIZEOF(struct flow, FIRST),  \
      offsetof(struct flow, SECOND) }

/* First come the members whose bits are free.  What is not listed follows the
 * member before it in "struct flow". */
static void
assign_turns(void)
{
    static const struct {
        size_t ofs, size;
        size_t second_ofs;
    } order[] = {
        MEMBER(conj_id), MEMBER(metadata), MEMBER(regs), MEMBER(recirc_id),
        MEMBER(in_port), MEMBER(packet_type), MEMBER(dl_type),
        { 0, offsetof(struct flow, nw_src), 0 },
        PAIR(nw_dst, nw_src), PAIR(ipv6_dst, ipv6_src),
        MEMBER(nw_proto), MEMBER(tp_src),
        { 0, sizeof(struct flow), 0 },
    };
    unsigned long done[BITMAP_N_LONGS(TCLS_N_WORDS)] = { 0 };
    uint8_t turn = 0;

    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        size_t second = order[i].second_ofs / sizeof(uint32_t);
        size_t end = DIV_ROUND_UP(order[i].ofs + order[i].size,
                                  sizeof(uint32_t));

        for (size_t j = order[i].ofs / sizeof(uint32_t); j < end; j++) {
            if (second) {
                bitmap_set1(done, second);
                tcls_words[second].second = true;
                tcls_words[second++].turn = turn;
            }
            if (!bitmap_is_set(done, j)) {
                bitmap_set1(done, j);
                tcls_words[j].turn = turn++;
            }
        }
    }
}

static void
mark_cheap_bits(void)
{
    struct flow_wildcards wc;

    flow_wildcards_init_catchall(&wc);
    WC_MASK_FIELD(&wc, conj_id);
    WC_MASK_FIELD(&wc, metadata);
    WC_MASK_FIELD(&wc, regs);
    WC_MASK_FIELD(&wc, actset_output);
    WC_MASK_FIELD(&wc, recirc_id);
    WC_MASK_FIELD(&wc, in_port);
    WC_MASK_FIELD(&wc, packet_type);
    WC_MASK_FIELD(&wc, dl_type);

    /* A recirculation hands the tunnel fields of a megaflow's first packet to
     * all its others, masked or not.  With fewer of their bits than stock
     * would have, a later table could go wrong where stock's does not. */
    WC_MASK_FIELD(&wc, tunnel);

    for (size_t i = 0; i < TCLS_N_WORDS; i++) {
        tcls_words[i].free = tcls_normalize(tcls_word_read(&wc.masks, i),
                                            tcls_words[i].network_order);
    }
    for (size_t i = 0; i < 2; i++) {
        tcls_words[TCLS_WORD_OF(ipv6_src) + i].leading = true;
        tcls_words[TCLS_WORD_OF(ipv6_dst) + i].leading = true;
    }
}

static void
for_each_fixed_field(void (*cb)(const struct mf_field *))
{
    for (int id = 0; id < MFF_N_IDS; id++) {
        const struct mf_field *mf = mf_from_id(id);

        if (!mf_is_tun_metadata(mf)) {
            cb(mf);
        }
    }
}

const struct tcls_word *
tcls_word_get(size_t word)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        for (size_t i = 0; i < TCLS_N_WORDS; i++) {
            tcls_words[i].network_order = true;
        }
        for_each_fixed_field(learn_byte_order);
        for_each_fixed_field(claim_bits);
        for_each_fixed_field(learn_prereqs);
        for (size_t i = 0; i < TCLS_N_WORDS; i++) {
            if (unclaimed_bits(&tcls_words[i])) {
                add_field(&tcls_words[i], NULL,
                          unclaimed_bits(&tcls_words[i]));
            }
        }
        assign_turns();
        mark_cheap_bits();
        ovsthread_once_done(&once);
    }
    return &tcls_words[word];
}

/* Returns 'bits', plus the rest of each field that they touch and that cannot
 * be masked in part. */
uint32_t
tcls_word_widen(const struct tcls_word *word, uint32_t bits)
{
    for (size_t i = 0; i < word->n_fields; i++) {
        const struct tcls_field *field = &word->fields[i];

        if (!field->maskable && bits & field->bits) {
            bits |= field->bits;
        }
    }
    return bits;
}

/* Returns true if a packet like 'flow' has 'field'.  If so and 'wc' is
 * nonnull, adds the field's prerequisites to it. */
bool
tcls_field_is_present(const struct tcls_field *field, const struct flow *flow,
                      struct flow_wildcards *wc)
{
    size_t i;

    if (field->prereqs & UINT32_C(1) << MFP_NONE) {
        return true;
    }
    ULLONG_FOR_EACH_1 (i, field->prereqs) {
        if (mf_are_prereqs_ok(prereq_examples[i], flow, NULL)) {
            return !wc || mf_are_prereqs_ok(prereq_examples[i], flow, wc);
        }
    }
    if (wc && field->prereqs) {
        /* The mask must say why the field is absent. */
        mf_are_prereqs_ok(prereq_examples[raw_ctz(field->prereqs)], flow, wc);
    }
    return !field->prereqs;
}
