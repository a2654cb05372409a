/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_FILTER_H
#define TUPLECLS_ENGINES_SMARTSPLIT_FILTER_H 1

/* Fetching a rule is a cache miss, so a leaf first tries each on the few bytes
 * of the key that best tell its rules apart. */

#include "tuplecls/key/rule.h"

#define SMARTSPLIT_FILTER_BYTES 4
#define SMARTSPLIT_FILTER_RULES 8

/* One cache line.  Each word has a byte of each of eight rules. */
struct smartsplit_filter {
    uint64_t values[SMARTSPLIT_FILTER_BYTES];
    uint64_t masks[SMARTSPLIT_FILTER_BYTES];
};

void smartsplit_filter_choose(const struct tcls_rule *const rules[], size_t n,
                              const uint32_t known[],
                              uint8_t offsets[SMARTSPLIT_FILTER_BYTES]);

static inline uint8_t
smartsplit_value_byte(const struct tcls_rule *rule, size_t offset)
{
    return (offset < rule->n_lanes * sizeof *rule->value
            ? ((const uint8_t *) rule->value)[offset] : 0);
}

static inline uint8_t
smartsplit_mask_byte(const struct tcls_rule *rule, size_t offset)
{
    return (offset < rule->n_lanes * sizeof *rule->value
            ? ((const uint8_t *) rule->mask->bits)[offset] : 0);
}

/* Makes 'rule', or one that matches anything if it is null, the 'i'th of
 * 'filters', which must have been all-zero. */
static inline void
smartsplit_filter_set(struct smartsplit_filter filters[], size_t i,
                      const uint8_t offsets[], const struct tcls_rule *rule)
{
    struct smartsplit_filter *filter = &filters[i / SMARTSPLIT_FILTER_RULES];
    unsigned int shift = i % SMARTSPLIT_FILTER_RULES * CHAR_BIT;

    for (size_t k = 0; rule && k < SMARTSPLIT_FILTER_BYTES; k++) {
        uint64_t value = smartsplit_value_byte(rule, offsets[k]);
        uint64_t mask = smartsplit_mask_byte(rule, offsets[k]);

        filter->values[k] |= value << shift;
        filter->masks[k] |= mask << shift;
    }
}

/* Returns a bitmap of those of the 'n' rules in 'filters' that 'key' may
 * match. */
static inline uint32_t
smartsplit_filter_apply(const struct smartsplit_filter filters[], size_t n,
                        const uint8_t offsets[], const uint32_t key[])
{
    const uint64_t ones = UINT64_C(0x0101010101010101), low = 0x7f * ones;
    const uint8_t *bytes = (const uint8_t *) key;
    uint64_t a = bytes[offsets[0]] * ones, b = bytes[offsets[1]] * ones;
    uint64_t c = bytes[offsets[2]] * ones, d = bytes[offsets[3]] * ones;
    uint64_t passed = 0;
    size_t i = 0;

    BUILD_ASSERT(SMARTSPLIT_FILTER_BYTES == 4);
    do {
        const struct smartsplit_filter *f = filters++;
        uint64_t diff = (((a ^ f->values[0]) & f->masks[0])
                         | ((b ^ f->values[1]) & f->masks[1])
                         | ((c ^ f->values[2]) & f->masks[2])
                         | ((d ^ f->values[3]) & f->masks[3]));
        uint64_t zeros = ~(((diff & low) + low) | diff | low);

        /* The product has the top bit of each byte in its top byte. */
        passed |= zeros * UINT64_C(0x0002040810204081) >> 56 << i;
        i += SMARTSPLIT_FILTER_RULES;
    } while (i < n);
    return passed & ((UINT64_C(1) << n) - 1);
}

#endif /* tuplecls/engines/smartsplit/filter.h */
