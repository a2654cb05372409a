/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_SMARTSPLIT_FILTER_H
#define TUPLECLS_ENGINES_SMARTSPLIT_FILTER_H 1

/* Fetching a rule is a cache miss, so a leaf first tries each on the few bytes
 * of the key that best tell its rules apart. */

#include "tuplecls/rule.h"

#define SMARTSPLIT_FILTER_BYTES 3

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

/* Returns the bytes at 'offsets' in 'key'. */
static inline uint32_t
smartsplit_filter_read(const uint8_t offsets[SMARTSPLIT_FILTER_BYTES],
                       const uint32_t key[])
{
    const uint8_t *bytes = (const uint8_t *) key;

    BUILD_ASSERT(SMARTSPLIT_FILTER_BYTES == 3);
    return (bytes[offsets[0]] | bytes[offsets[1]] << 8
            | bytes[offsets[2]] << 16);
}

#endif /* tuplecls/engines/smartsplit-filter.h */
