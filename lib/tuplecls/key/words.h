/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_WORDS_H
#define TUPLECLS_KEY_WORDS_H 1

/* "struct flow" as an array of 32-bit words, and the fields in each word.
 *
 * A word is "normal" when the most significant bit of each of its fields comes
 * first, so that a prefix is a run of high bits whatever the field's byte
 * order.  All bit masks here are normal. */

#include "byte-order.h"
#include "flow.h"

struct mf_field;

#define TCLS_N_WORDS (FLOW_U64S * 2)
#define TCLS_WORD_OF(MEMBER) (offsetof(struct flow, MEMBER) / sizeof(uint32_t))

/* The part of a field that lies in one word. */
struct tcls_field {
    const struct mf_field *mf;  /* NULL for bits that have no fixed field. */
    uint32_t bits;              /* Contiguous, unless 'mf' is NULL. */
    bool maskable;              /* May a match use only some of 'bits'? */
    bool continued;             /* Does the word before have more of it? */

    /* Fields share storage.  This has 1 << "enum mf_prereqs" for each. */
    uint32_t prereqs;
};

#define TCLS_MAX_WORD_FIELDS 8

struct tcls_word {
    bool network_order;         /* Takes ntohl() to become normal? */

    /* The word's place in the order of radix.h.  Each field comes after its
     * prerequisites.  Words of the two addresses share a turn, in which their
     * bits alternate. */
    uint8_t turn;
    bool second;

    bool leading;               /* In the first half of an IPv6 address? */

    /* Bits that cost a megaflow nothing, because it leaves them out or has
     * them anyway. */
    uint32_t free;

    /* Disjoint, and together they cover all 32 bits. */
    uint8_t n_fields;
    struct tcls_field fields[TCLS_MAX_WORD_FIELDS];
};

/* Valid after a call to tcls_word_get(). */
extern struct tcls_word tcls_words[TCLS_N_WORDS];

const struct tcls_word *tcls_word_get(size_t word);
uint32_t tcls_word_widen(const struct tcls_word *, uint32_t bits);
bool tcls_field_is_present(const struct tcls_field *, const struct flow *,
                           struct flow_wildcards *);

/* Converts between a word as "struct flow" has it and its normal form. */
static inline uint32_t
tcls_normalize(uint32_t value, bool network_order)
{
    return network_order ? ntohl((OVS_FORCE ovs_be32) value) : value;
}

static inline uint32_t
tcls_word_read(const void *words, size_t idx)
{
    uint32_t value;

    memcpy(&value, (const char *) words + idx * sizeof value, sizeof value);
    return value;
}

#endif /* tuplecls/key/words.h */
