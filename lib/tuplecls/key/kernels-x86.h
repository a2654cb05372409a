/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_KERNELS_X86_H
#define TUPLECLS_KEY_KERNELS_X86_H 1

/* What the AVX2 and AVX-512 kernels share. */

#include <immintrin.h>

#include "tuplecls/key/kernels.h"

#define TCLS_AVX2 __attribute__((target("avx2,bmi")))

void tcls_avx2_gather(const struct tcls_gather_plan *,
                      const struct miniflow *const flows[], uint32_t map,
                      uint32_t keys[]);
void tcls_avx2_hash(const struct tcls_mask *, const struct tcls_batch *,
                    uint32_t map, uint32_t hashes[]);
uint32_t tcls_avx2_match(const struct tcls_batch *, uint32_t map);

static inline __m256i TCLS_AVX2
tcls_block_load(const void *lanes)
{
    return _mm256_loadu_si256(lanes);
}

static inline void TCLS_AVX2
tcls_block_store(void *lanes, __m256i block)
{
    _mm256_storeu_si256(lanes, block);
}

/* Returns the control for _mm256_shuffle_epi8() that normalizes the block of
 * 'plan' that starts at 'lane', and clears its lanes that are not present. */
static inline __m256i TCLS_AVX2
tcls_block_shuffle(const struct tcls_gather_plan *plan, size_t lane)
{
    __m256i identity = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    __m256i reverse = tcls_block_load(&plan->network_order[lane])
                      & _mm256_set1_epi8(3);

    return (identity ^ reverse) | ~tcls_block_load(&plan->present[lane]);
}

static inline bool TCLS_AVX2
tcls_avx2_rule_matches(const struct tcls_rule *rule, const uint32_t key[])
{
    size_t lane = 0;
    int hit = 1;

    do {
        hit &= _mm256_testz_si256(tcls_block_load(&key[lane])
                                  ^ tcls_block_load(&rule->value[lane]),
                                  tcls_block_load(&rule->mask->bits[lane]));
        lane += TCLS_BLOCK_LANES;
    } while (OVS_UNLIKELY(lane < rule->n_lanes));
    return hit;
}

#endif /* tuplecls/key/kernels-x86.h */
