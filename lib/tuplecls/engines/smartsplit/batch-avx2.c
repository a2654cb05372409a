/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/batch.h"

#ifdef TCLS_X86_KERNELS
#include "tuplecls/key/kernels-x86.h"

static size_t TCLS_AVX2
avx2_split_place(const struct smartsplit_split *split, uint32_t lane)
{
    __m256i value = _mm256_set1_epi32(lane & split->bits);
    uint32_t within = 0;

    /* The last "limit" is 'bits', which the value never exceeds. */
    for (size_t i = 0; i < SMARTSPLIT_FANOUT; i += TCLS_BLOCK_LANES) {
        __m256i limits = tcls_block_load((const uint32_t *) split + i);

        within |= _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(
            _mm256_max_epu32(value, limits), limits))) << i;
    }
    return raw_ctz(within);
}

static inline ALWAYS_INLINE uint32_t TCLS_AVX2
avx2_filter_one(const struct smartsplit_filter *filter, __m256i bytes)
{
    __m256i diff = ((bytes ^ _mm256_loadu_si256((void *) filter->values))
                    & _mm256_loadu_si256((void *) filter->masks));
    uint32_t same = _mm256_movemask_epi8(
        _mm256_cmpeq_epi8(diff, _mm256_setzero_si256()));

    same &= same >> 16;
    return same & same >> 8;
}

/* Reads two filters even if there is one, which beats guessing. */
static uint32_t TCLS_AVX2
avx2_filter(const struct smartsplit_filter filters[], size_t n,
            const uint8_t offsets[], const uint32_t key[])
{
    const int64_t ones = INT64_C(0x0101010101010101);
    const uint8_t *k = (const uint8_t *) key;
    __m256i bytes = _mm256_shuffle_epi8(
        _mm256_set1_epi32(k[offsets[0]] | k[offsets[1]] << 8
                          | k[offsets[2]] << 16
                          | (uint32_t) k[offsets[3]] << 24),
        _mm256_setr_epi64x(0, ones, 2 * ones, 3 * ones));
    uint32_t passed = (avx2_filter_one(&filters[0], bytes)
                       | avx2_filter_one(&filters[1], bytes) << 8);

    for (size_t i = 2; OVS_UNLIKELY(i * SMARTSPLIT_FILTER_RULES < n); i++) {
        passed |= (avx2_filter_one(&filters[i], bytes)
                   << i * SMARTSPLIT_FILTER_RULES);
    }
    return passed & ((UINT64_C(1) << n) - 1);
}

void TCLS_AVX2
smartsplit_avx2_search_batch(const struct smartsplit *ss,
                             struct tcls_ranked_batch *batch)
{
    search_batch((struct steps) { avx2_split_place, avx2_filter,
                                  tcls_avx2_rule_matches }, ss, batch);
}
#endif
