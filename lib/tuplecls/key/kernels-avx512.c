/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/kernels.h"

#ifdef TCLS_X86_KERNELS
#include "tuplecls/key/kernels-x86.h"

/* Two registers hold the miniflow of any packet that is not tunneled or
 * tracked, and one permutation then picks a block from them.  Hashing and
 * comparing work on single blocks, for which AVX2 is as wide as needed. */
#define REGISTER_WORDS 16

static bool
avx512_is_supported(void)
{
    return (tcls_kernels_avx2.is_supported()
            && __builtin_cpu_supports("avx512f"));
}

static void __attribute__((target("avx512f,bmi")))
avx512_gather(const struct tcls_gather_plan *plan,
              const struct miniflow *const flows[], uint32_t map,
              uint32_t keys[])
{
    if (plan->n_words > 2 * REGISTER_WORDS) {
        tcls_avx2_gather(plan, flows, map, keys);
        return;
    }

    uint32_t valid = (UINT64_C(1) << plan->n_words) - 1;

    for (size_t lane = 0; lane < plan->n_lanes; lane += TCLS_BLOCK_LANES) {
        __m512i sources
            = _mm512_castsi256_si512(tcls_block_load(&plan->sources[lane]));
        __m256i shuffle = tcls_block_shuffle(plan, lane);
        size_t i;

        ULLONG_FOR_EACH_1 (i, map) {
            const uint64_t *words = miniflow_get_values(flows[i]);
            __m512i low = _mm512_maskz_loadu_epi32(valid, words);
            __m512i high = _mm512_maskz_loadu_epi32(
                valid >> REGISTER_WORDS, words + REGISTER_WORDS / 2);
            __m256i block = _mm512_castsi512_si256(
                _mm512_permutex2var_epi32(low, sources, high));

            tcls_block_store(&keys[i * plan->n_lanes + lane],
                             _mm256_shuffle_epi8(block, shuffle));
        }
    }
}

const struct tcls_kernels tcls_kernels_avx512 = {
    .name = "avx512",
    .is_supported = avx512_is_supported,
    .gather = avx512_gather,
    .hash = tcls_avx2_hash,
    .match = tcls_avx2_match,
};
#endif /* TCLS_X86_KERNELS */
