/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/kernels.h"

static bool
portable_is_supported(void)
{
    return true;
}

static void
portable_gather(const struct tcls_gather_plan *plan,
                const struct miniflow *const flows[], uint32_t map,
                uint32_t keys[])
{
    for (size_t lane = 0; lane < plan->n_lanes; lane++) {
        bool network_order = plan->network_order[lane];
        bool present = plan->present[lane];
        size_t source = plan->sources[lane];
        size_t i;

        ULLONG_FOR_EACH_1 (i, map) {
            const uint64_t *words = miniflow_get_values(flows[i]);
            uint32_t word = present ? tcls_word_read(words, source) : 0;

            keys[i * plan->n_lanes + lane] = tcls_normalize(word,
                                                            network_order);
        }
    }
}

static void
portable_hash(const struct tcls_mask *mask, const struct tcls_batch *batch,
              uint32_t map, uint32_t hashes[])
{
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        hashes[i] = tcls_hash(mask, tcls_batch_key(batch, i));
    }
}

static uint32_t
portable_match(const struct tcls_batch *batch, uint32_t map)
{
    uint32_t hits = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        uint32_t hit = tcls_rule_matches(batch->rules[i],
                                         tcls_batch_key(batch, i));

        hits |= hit << i;
    }
    return hits;
}

bool
tcls_portable_covers(const struct miniflow *value, const struct miniflow *mask,
                     const struct miniflow *flow)
{
    const uint64_t *values = miniflow_get_values(value);
    const uint64_t *masks = miniflow_get_values(mask);
    const uint64_t *words = miniflow_get_values(flow);
    static const uint64_t zero = 0;
    uint64_t difference = 0;
    size_t unit;

    FLOWMAP_FOR_EACH_UNIT (unit) {
        map_t present = flow->map.bits[unit];

        for (map_t map = value->map.bits[unit]; map;
             map = zero_rightmost_1bit(map)) {
            map_t bit = rightmost_1bit(map);
            const uint64_t *word
                = (present & bit ? &words[count_1bits(present & (bit - 1))]
                   : &zero);

            difference |= (*word & *masks++) ^ *values++;
        }
        words += count_1bits(present);
    }
    return !difference;
}

const struct tcls_kernels tcls_kernels_portable = {
    .name = "portable",
    .is_supported = portable_is_supported,
    .gather = portable_gather,
    .hash = portable_hash,
    .match = portable_match,
    .covers = tcls_portable_covers,
};
