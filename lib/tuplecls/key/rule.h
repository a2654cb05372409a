/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_RULE_H
#define TUPLECLS_KEY_RULE_H 1

/* Ternary rules over keys (see layout.h), as every engine sees them. */

#include "tuplecls/key/layout.h"

/* A set of bits in a key.  Lanes from 'n_lanes' on are all-zero. */
struct tcls_mask {
    uint32_t n_lanes;           /* A nonzero multiple of TCLS_BLOCK_LANES. */
    uint32_t bits[];
};

/* Orders the rules of a table: of two that match, the higher rank wins.  The
 * priority is in the high half.  The low half breaks ties in favor of the
 * older mask, so two rules have the same rank only if they have the same mask,
 * and the winner does not depend on the engine or on the shape of its index.
 * Every rule's rank is above TCLS_RANK_NONE. */
typedef uint64_t tcls_rank;
#define TCLS_RANK_NONE 0

/* No rule ranks above this, so as a floor it ends a search. */
#define TCLS_RANK_MAX UINT64_MAX

/* Engines do not own, copy or change rules.  A rule of one block fills one
 * cache line. */
struct tcls_rule {
    const struct tcls_mask *mask;   /* The same pointer for equal masks. */
    void *owner;                    /* For the table's client. */
    tcls_rank rank;
    uint32_t position;              /* For the table. */
    uint16_t slab_offset;           /* For the store. */
    bool is_clause;                 /* Will a search probably go past it? */
    uint8_t n_lanes;                /* Same as 'mask->n_lanes'. */
    uint32_t value[];               /* Zero outside 'mask'. */
};

struct tcls_mask *tcls_mask_create(const uint32_t bits[], size_t n_lanes);
bool tcls_mask_equal(const struct tcls_mask *, const struct tcls_mask *);
bool tcls_mask_is_subset(const struct tcls_mask *sub,
                         const struct tcls_mask *super);
bool tcls_mask_intersect(struct tcls_mask *, const struct tcls_mask *other);
unsigned int tcls_mask_count_bits(const struct tcls_mask *);

void tcls_rules_sort(const struct tcls_rule *rules[], size_t n);
void tcls_rules_sort_by_mask(const struct tcls_rule *rules[], size_t n);
void tcls_rule_draw_key(const struct tcls_rule *, uint32_t seed,
                        size_t n_lanes, uint32_t key[]);

static inline void
tcls_rules_swap(const struct tcls_rule *rules[], size_t a, size_t b)
{
    const struct tcls_rule *rule = rules[a];

    rules[a] = rules[b];
    rules[b] = rule;
}

/* The table's writer may give a rule another owner. */
typedef ATOMIC(void *) tcls_atomic_owner;

static inline void *
tcls_rule_owner(const struct tcls_rule *rule)
{
    void *owner;

    atomic_read_explicit((tcls_atomic_owner *) &rule->owner, &owner,
                         memory_order_acquire);
    return owner;
}

static inline size_t
tcls_mask_size(const struct tcls_mask *mask)
{
    return sizeof *mask + mask->n_lanes * sizeof *mask->bits;
}

static inline uint32_t
tcls_mask_lane(const struct tcls_mask *mask, size_t lane)
{
    return lane < mask->n_lanes ? mask->bits[lane] : 0;
}

static inline uint32_t
tcls_rule_lane(const struct tcls_rule *rule, size_t lane)
{
    return lane < rule->n_lanes ? rule->value[lane] : 0;
}

/* Returns the rank of a rule with 'priority' and the mask of the rule that has
 * 'rank'. */
static inline tcls_rank
tcls_rank_with_priority(tcls_rank rank, int priority)
{
    return (tcls_rank) ((int64_t) priority - INT_MIN) << 32 | (uint32_t) rank;
}

static inline int
tcls_rank_priority(tcls_rank rank)
{
    return (int) ((int64_t) (rank >> 32) + INT_MIN);
}

/* Returns true if keys 'a' and 'b' agree on all the bits in 'mask'. */
static inline bool
tcls_keys_agree(const struct tcls_mask *mask, const uint32_t a[],
                const uint32_t b[])
{
    const uint32_t *bits = mask->bits;
    const uint32_t *end = bits + mask->n_lanes;
    uint32_t diff = 0;

    do {
        for (size_t i = 0; i < TCLS_BLOCK_LANES; i++) {
            diff |= (a[i] ^ b[i]) & bits[i];
        }
        a += TCLS_BLOCK_LANES;
        b += TCLS_BLOCK_LANES;
        bits += TCLS_BLOCK_LANES;
    } while (bits < end);
    return !diff;
}

static inline bool
tcls_rule_matches(const struct tcls_rule *rule, const uint32_t key[])
{
    return tcls_keys_agree(rule->mask, rule->value, key);
}

/* Hashing.
 *
 * Remote senders choose the keys, and a CRC collides on the same inputs
 * whatever its seed.  This is NH, the universal hash in UMAC (RFC 4418), with
 * seeds that each process draws at random. */
extern uint32_t tcls_hash_seeds[TCLS_MAX_LANES];

static inline uint32_t
tcls_hash_finish(uint64_t sum)
{
    return ((sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15)) >> 32;
}

/* Hashes the bits of 'key' that are in 'mask'. */
static inline uint32_t
tcls_hash(const struct tcls_mask *mask, const uint32_t key[])
{
    const uint32_t *seeds = tcls_hash_seeds;
    uint64_t sum = 0;

    for (size_t i = 0; i < mask->n_lanes; i += 2) {
        uint32_t a = (key[i] & mask->bits[i]) + seeds[i];
        uint32_t b = (key[i + 1] & mask->bits[i + 1]) + seeds[i + 1];

        sum += (uint64_t) a * b;
    }
    return tcls_hash_finish(sum);
}

/* Returns the highest 'n' bits of a lane, for 0 <= n <= 32. */
static inline uint32_t
tcls_high_bits(unsigned int n)
{
    return ~(UINT64_C(0xffffffff) >> n);
}

/* Returns the number of leading zeros in 'x', 32 for 0, without a branch. */
static inline unsigned int
tcls_leading_zeros(uint32_t x)
{
    return raw_clz64((uint64_t) x << 32 | UINT32_C(0x80000000));
}

/* Returns the highest 1-bit in 'x', or 0 if there is none. */
static inline uint32_t
tcls_first_bit(uint32_t x)
{
    return UINT64_C(0x80000000) >> tcls_leading_zeros(x);
}

#endif /* tuplecls/key/rule.h */
