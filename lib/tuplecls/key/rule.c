/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/rule.h"

#include <stdlib.h>

#include "hash.h"

uint32_t tcls_hash_seeds[TCLS_MAX_LANES];

/* Returns a mask with a copy of the 'n_lanes' lanes, in whole blocks, of
 * 'bits'.  The caller must free() it. */
struct tcls_mask *
tcls_mask_create(const uint32_t bits[], size_t n_lanes)
{
    struct tcls_mask *mask = xmalloc(sizeof *mask + n_lanes * sizeof *bits);

    mask->n_lanes = n_lanes;
    memcpy(mask->bits, bits, n_lanes * sizeof *bits);
    return mask;
}

bool
tcls_mask_equal(const struct tcls_mask *a, const struct tcls_mask *b)
{
    return tcls_mask_is_subset(a, b) && tcls_mask_is_subset(b, a);
}

/* Returns true if 'super' has all the bits of 'sub'.  Then the values of rules
 * with mask 'super' may be hashed and compared under 'sub', provided that the
 * last block of 'sub' is its only one or not all-zero. */
bool
tcls_mask_is_subset(const struct tcls_mask *sub, const struct tcls_mask *super)
{
    for (size_t i = 0; i < sub->n_lanes; i++) {
        if (sub->bits[i] & ~tcls_mask_lane(super, i)) {
            return false;
        }
    }
    return true;
}

/* Clears the bits of 'mask' that 'other' lacks, and drops the all-zero blocks
 * from its end.  Returns true if that cleared any bit. */
bool
tcls_mask_intersect(struct tcls_mask *mask, const struct tcls_mask *other)
{
    uint32_t cleared = 0;
    size_t n_lanes = 0;

    for (size_t i = 0; i < mask->n_lanes; i++) {
        uint32_t keep = tcls_mask_lane(other, i);

        cleared |= mask->bits[i] & ~keep;
        mask->bits[i] &= keep;
        if (mask->bits[i]) {
            n_lanes = i + 1;
        }
    }
    mask->n_lanes = tcls_key_lanes(n_lanes);
    return cleared;
}

unsigned int
tcls_mask_count_bits(const struct tcls_mask *mask)
{
    unsigned int n = 0;

    for (size_t i = 0; i < mask->n_lanes; i++) {
        n += count_1bits(mask->bits[i]);
    }
    return n;
}

static int
compare_ranks(const void *a_, const void *b_)
{
    const struct tcls_rule *const *a = a_;
    const struct tcls_rule *const *b = b_;

    return (*a)->rank > (*b)->rank ? -1 : (*a)->rank < (*b)->rank;
}

/* Sorts 'rules' by decreasing rank. */
void
tcls_rules_sort(const struct tcls_rule *rules[], size_t n)
{
    if (n > 1) {
        qsort(rules, n, sizeof *rules, compare_ranks);
    }
}

static int
compare_masks(const void *a_, const void *b_)
{
    const struct tcls_rule *const *a = a_;
    const struct tcls_rule *const *b = b_;

    return (*a)->mask < (*b)->mask ? -1 : (*a)->mask > (*b)->mask;
}

/* Sorts 'rules' by the addresses of their masks. */
void
tcls_rules_sort_by_mask(const struct tcls_rule *rules[], size_t n)
{
    if (n > 1) {
        qsort(rules, n, sizeof *rules, compare_masks);
    }
}

/* Stores 'n_lanes' lanes of a key that 'rule' matches in 'key'.  The bits that
 * 'rule' leaves open follow from 'seed'. */
void
tcls_rule_draw_key(const struct tcls_rule *rule, uint32_t seed, size_t n_lanes,
                   uint32_t key[])
{
    for (size_t i = 0; i < n_lanes; i++) {
        key[i] = (tcls_rule_lane(rule, i)
                  | (hash_2words(seed, i) & ~tcls_mask_lane(rule->mask, i)));
    }
}
