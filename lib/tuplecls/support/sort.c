/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/support/sort.h"

#include <string.h>

#include "util.h"

#define MAX_INSERTION_SORT 40

static void
insertion_sort(uint64_t values[], size_t n)
{
    for (size_t i = 1; i < n; i++) {
        uint64_t value = values[i];
        size_t j;

        for (j = i; j && values[j - 1] > value; j--) {
            values[j] = values[j - 1];
        }
        values[j] = value;
    }
}

static uint64_t
differing_bits(const uint64_t values[], size_t n)
{
    uint64_t differ = 0;

    for (size_t i = 1; i < n; i++) {
        differ |= values[i] ^ values[0];
    }
    return differ;
}

/* Deals 'values' into 'n_bins', a power of 2, by their bits from 'shift' up.
 * Keeps their order within a bin, and stores where each bin ends. */
static void
deal(uint64_t values[], uint64_t scratch[], size_t n, int shift,
     uint32_t ends[], size_t n_bins)
{
    memset(ends, 0, n_bins * sizeof *ends);
    for (size_t i = 0; i < n; i++) {
        ends[values[i] >> shift & (n_bins - 1)]++;
    }
    for (size_t bin = 0, start = 0; bin < n_bins; bin++) {
        start += ends[bin];
        ends[bin] = start - ends[bin];
    }
    for (size_t i = 0; i < n; i++) {
        scratch[ends[values[i] >> shift & (n_bins - 1)]++] = values[i];
    }
    memcpy(values, scratch, n * sizeof *values);
}

/* Deals 'values' into bins by the highest bits in which they differ, and sorts
 * each bin.  Each level of recursion settles at least 5 bits. */
static void
radix_sort(uint64_t values[], uint64_t scratch[], size_t n)
{
    size_t n_bits = MIN(log_2_floor(n), 8);
    size_t n_bins = (size_t) 1 << n_bits;
    uint64_t differ = differing_bits(values, n);
    uint32_t ends[256];
    int shift;

    if (!differ) {
        return;
    }
    shift = MAX(log_2_floor(differ) + 1 - (int) n_bits, 0);
    deal(values, scratch, n, shift, ends, n_bins);

    for (size_t bin = 0, start = 0; bin < n_bins; start = ends[bin++]) {
        if (ends[bin] - start > MAX_INSERTION_SORT) {
            radix_sort(&values[start], scratch, ends[bin] - start);
        } else {
            insertion_sort(&values[start], ends[bin] - start);
        }
    }
}

/* Sorts the 'n' 'values' in increasing order. */
void
tcls_sort(uint64_t values[], size_t n)
{
    if (n > MAX_INSERTION_SORT) {
        uint64_t *scratch = xmalloc(n * sizeof *scratch);

        radix_sort(values, scratch, n);
        free(scratch);
    } else {
        insertion_sort(values, n);
    }
}

/* Sorts the 'n' 'values', drops the repeats and returns how many are left. */
size_t
tcls_sort_unique(uint64_t values[], size_t n)
{
    size_t n_unique = 0;

    tcls_sort(values, n);
    for (size_t i = 0; i < n; i++) {
        if (!n_unique || values[i] != values[n_unique - 1]) {
            values[n_unique++] = values[i];
        }
    }
    return n_unique;
}

/* Like tcls_sort(), for 'values' whose low 32 bits are in order already.
 * Faster if the high ones differ in few bytes. */
void
tcls_sort_by_high_half(uint64_t values[], size_t n)
{
    uint32_t ends[256];
    uint64_t *scratch;
    uint64_t differ;

    if (n <= MAX_INSERTION_SORT) {
        insertion_sort(values, n);
        return;
    }

    differ = differing_bits(values, n);
    scratch = xmalloc(n * sizeof *scratch);
    for (int shift = 32; shift < 64; shift += 8) {
        if (differ >> shift & UINT8_MAX) {
            deal(values, scratch, n, shift, ends, ARRAY_SIZE(ends));
        }
    }
    free(scratch);
}
