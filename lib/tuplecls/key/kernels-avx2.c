/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/kernels.h"

#ifdef TCLS_X86_KERNELS
#include "tuplecls/key/kernels-x86.h"

/* Unlike cpu_has_isa(), this knows AVX2 and checks that the operating system
 * saves the registers. */
static bool
avx2_is_supported(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi");
}

/* Eight scalar loads beat a gather instruction on most CPUs. */
void TCLS_AVX2
tcls_avx2_gather(const struct tcls_gather_plan *plan,
                 const struct miniflow *const flows[], uint32_t map,
                 uint32_t keys[])
{
    if (OVS_UNLIKELY(!plan->n_words)) {
        tcls_kernels_portable.gather(plan, flows, map, keys);
        return;
    }

    for (size_t lane = 0; lane < plan->n_lanes; lane += TCLS_BLOCK_LANES) {
        __m256i shuffle = tcls_block_shuffle(plan, lane);
        const uint32_t *from = &plan->sources[lane];
        size_t i;

        ULLONG_FOR_EACH_1 (i, map) {
            const uint64_t *words = miniflow_get_values(flows[i]);
            __m256i block = _mm256_setr_epi32(tcls_word_read(words, from[0]),
                                              tcls_word_read(words, from[1]),
                                              tcls_word_read(words, from[2]),
                                              tcls_word_read(words, from[3]),
                                              tcls_word_read(words, from[4]),
                                              tcls_word_read(words, from[5]),
                                              tcls_word_read(words, from[6]),
                                              tcls_word_read(words, from[7]));

            tcls_block_store(&keys[i * plan->n_lanes + lane],
                             _mm256_shuffle_epi8(block, shuffle));
        }
    }
}

void TCLS_AVX2
tcls_avx2_hash(const struct tcls_mask *mask, const struct tcls_batch *batch,
               uint32_t map, uint32_t hashes[])
{
    size_t n_lanes = mask->n_lanes;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const uint32_t *key = tcls_batch_key(batch, i);
        __m256i sums = _mm256_setzero_si256();

        for (size_t lane = 0; lane < n_lanes; lane += TCLS_BLOCK_LANES) {
            __m256i x = _mm256_add_epi32(
                tcls_block_load(&key[lane])
                & tcls_block_load(&mask->bits[lane]),
                tcls_block_load(&tcls_hash_seeds[lane]));

            sums = _mm256_add_epi64(
                sums, _mm256_mul_epu32(x, _mm256_srli_epi64(x, 32)));
        }

        __m128i pair = _mm_add_epi64(_mm256_castsi256_si128(sums),
                                     _mm256_extracti128_si256(sums, 1));
        hashes[i] = tcls_hash_finish((uint64_t) _mm_cvtsi128_si64(pair)
                                     + (uint64_t) _mm_extract_epi64(pair, 1));
    }
}

uint32_t TCLS_AVX2
tcls_avx2_match(const struct tcls_batch *batch, uint32_t map)
{
    uint32_t hits = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        uint32_t hit = tcls_avx2_rule_matches(batch->rules[i],
                                              tcls_batch_key(batch, i));

        hits |= hit << i;
    }
    return hits;
}

const struct tcls_kernels tcls_kernels_avx2 = {
    .name = "avx2",
    .is_supported = avx2_is_supported,
    .gather = tcls_avx2_gather,
    .hash = tcls_avx2_hash,
    .match = tcls_avx2_match,
    .covers = tcls_portable_covers,
};
#endif /* TCLS_X86_KERNELS */
