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

/* 64-bit words in a megaflow and in a packet, each with a tunnel, conntrack's
 * fields and IPv4. */
#define COVERS_VALUES 16
#define COVERS_WORDS 24

/* Returns a bit for each word of 'a', which is 1 if 'b' has that word too. */
static uint64_t __attribute__((target("bmi2")))
shared_words(const struct flowmap *a, const struct flowmap *b)
{
    return (_pext_u64(b->bits[0], a->bits[0])
            | _pext_u64(b->bits[1], a->bits[1]) << count_1bits(a->bits[0]));
}

/* Finds each word of 'value' in 'flow' with permutations, so that there is no
 * branch that depends on the mask. */
static bool __attribute__((target("avx512f,avx512bw,avx512vbmi2,bmi2")))
vbmi2_covers(const struct miniflow *value, const struct miniflow *mask,
             const struct miniflow *flow, size_t n_values, size_t n_words)
{
    const __m512i counting = _mm512_set_epi64(
        0, 0, 0, 0, 0, 0x1716151413121110, 0x0f0e0d0c0b0a0908,
        0x0706050403020100);
    uint64_t present = shared_words(&value->map, &flow->map);
    uint64_t wanted = shared_words(&flow->map, &value->map);
    uint64_t valid = (UINT64_C(1) << n_words) - 1;
    uint64_t used = (UINT64_C(1) << n_values) - 1;
    const uint64_t *words = miniflow_get_values(flow);
    __m512i low = _mm512_maskz_loadu_epi64(valid, words);
    __m512i middle = _mm512_maskz_loadu_epi64(valid >> 8, words + 8);
    __m512i high = _mm512_maskz_loadu_epi64(valid >> 16, words + 16);
    __m128i sources = _mm512_castsi512_si128(_mm512_maskz_expand_epi8(
        present, _mm512_maskz_compress_epi8(wanted, counting)));
    __m512i difference = _mm512_setzero_si512();

    for (size_t i = 0; i < COVERS_VALUES; i += 8) {
        __m512i index = _mm512_cvtepu8_epi64(sources);
        __m512i found = _mm512_mask_permutexvar_epi64(
            _mm512_permutex2var_epi64(low, index, middle),
            _mm512_cmpge_epu64_mask(index, _mm512_set1_epi64(16)), index,
            high);

        found &= _mm512_maskz_loadu_epi64(present >> i,
                                          miniflow_get_values(mask) + i);
        difference |= found ^ _mm512_maskz_loadu_epi64(
            used >> i, miniflow_get_values(value) + i);
        sources = _mm_srli_si128(sources, 8);
    }
    return !_mm512_test_epi64_mask(difference, difference);
}

static bool
avx512_covers(const struct miniflow *value, const struct miniflow *mask,
              const struct miniflow *flow)
{
    size_t n_values = miniflow_n_values(value);
    size_t n_words = miniflow_n_values(flow);

    return (n_values <= COVERS_VALUES && n_words <= COVERS_WORDS
            && __builtin_cpu_supports("avx512vbmi2")
            ? vbmi2_covers(value, mask, flow, n_values, n_words)
            : tcls_portable_covers(value, mask, flow));
}

const struct tcls_kernels tcls_kernels_avx512 = {
    .name = "avx512",
    .is_supported = avx512_is_supported,
    .gather = avx512_gather,
    .hash = tcls_avx2_hash,
    .match = tcls_avx2_match,
    .covers = avx512_covers,
};
#endif /* TCLS_X86_KERNELS */
