/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tupletree/overlap.h"

#include <math.h>

#include "bitmap.h"
#include "random.h"

/* Chooses the bits for a node whose rules have no telling bit in common, so
 * that some of them must go to its 'rest'.
 *
 * Each bit proposes to keep the rules that match on it.  A proposal is judged
 * on a sample, by the size of the rest and of the child that a key would get,
 * since a search visits both. */

#define SAMPLE_SIZE 64
#define MAX_PROPOSALS 48

struct sample {
    const struct tcls_rule *rules[SAMPLE_SIZE];
    size_t n;
    float scale;                /* Rules that each of these stands for. */
};

/* Estimates the nodes that a search visits among 'n' overlapping rules. */
static float
search_cost(float n)
{
    return powf(n, 0.3f);
}

/* Stores in 'bits' those that all the rules in 'kept', a bitmap over 'sample',
 * match on and do not all agree on.  Returns their number. */
static unsigned int
telling_bits(const struct sample *sample, uint64_t kept, size_t n_lanes,
             uint32_t bits[])
{
    const struct tcls_rule *first = sample->rules[raw_ctz(kept)];
    unsigned int n_bits = 0;

    for (size_t lane = 0; lane < n_lanes; lane++) {
        uint32_t common = tcls_mask_lane(first->mask, lane);
        uint32_t differ = 0;

        for (uint64_t left = kept; left && common;
             left = zero_rightmost_1bit(left)) {
            const struct tcls_rule *rule = sample->rules[raw_ctz(left)];

            common &= tcls_mask_lane(rule->mask, lane);
            differ |= tcls_rule_lane(rule, lane) ^ first->value[lane];
        }
        bits[lane] = common & differ;
        n_bits += count_1bits(bits[lane]);
    }
    return n_bits;
}

/* Estimates how many rules share a child with any one of the 'kept'. */
static float
mean_child_size(const struct sample *sample, uint64_t kept, size_t n_lanes,
                const uint32_t bits[], unsigned int n_bits)
{
    uint64_t digests[SAMPLE_SIZE];
    size_t n_pairs = 0;
    size_t n = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, kept) {
        uint64_t digest = 0;

        for (size_t lane = 0; lane < n_lanes; lane++) {
            if (bits[lane]) {
                digest += sample->rules[i]->value[lane] & bits[lane];
                digest *= UINT64_C(0x9e3779b97f4a7c15);
            }
        }
        for (size_t j = 0; j < n; j++) {
            n_pairs += digests[j] == digest;
        }
        digests[n++] = digest;
    }

    /* A sample misses small groups, but few bits make few groups. */
    return MAX(1 + 2 * (float) n_pairs / (float) n * sample->scale,
               ldexpf((float) n * sample->scale, -(int) n_bits));
}

/* Adds to 'proposals' the sets of rules that keep one bit of 'lane' on which
 * they do not all agree.  Returns the new number of proposals. */
static size_t
propose(const struct sample *sample, size_t lane, uint64_t proposals[],
        size_t n)
{
    uint32_t zeros = 0, ones = 0, steps = UINT32_C(0x80000000);
    uint32_t masks[SAMPLE_SIZE];
    uint64_t previous = 0;

    for (size_t i = 0; i < sample->n; i++) {
        uint32_t value = tcls_rule_lane(sample->rules[i], lane);

        masks[i] = tcls_mask_lane(sample->rules[i]->mask, lane);
        ones |= value;
        zeros |= masks[i] & ~value;
        steps |= masks[i] ^ masks[i] >> 1;
    }

    for (uint32_t left = zeros & ones; left;) {
        uint32_t bit = tcls_first_bit(left);
        uint32_t next_step = tcls_first_bit(steps & (bit - 1));
        uint64_t kept = 0;

        /* Down to the next step in some mask, the set is the same. */
        left &= next_step ? next_step * 2 - 1 : 0;
        for (size_t i = 0; i < sample->n; i++) {
            kept |= (uint64_t) !!(masks[i] & bit) << i;
        }
        if (kept != previous) {
            proposals[n < MAX_PROPOSALS ? n++ : random_range(n)] = kept;
            previous = kept;
        }
    }
    return n;
}

static bool
choose_from_sample(const struct sample *sample, uint32_t best[])
{
    uint64_t proposals[MAX_PROPOSALS];
    float best_cost = INFINITY;
    size_t n_proposals = 0;
    size_t n_lanes = 0;

    for (size_t i = 0; i < sample->n; i++) {
        n_lanes = MAX(n_lanes, sample->rules[i]->n_lanes);
    }
    for (size_t lane = 0; lane < n_lanes; lane++) {
        n_proposals = propose(sample, lane, proposals, n_proposals);
    }

    memset(best, 0, TCLS_MAX_LANES * sizeof *best);
    for (size_t i = 0; i < n_proposals; i++) {
        uint64_t kept = proposals[i];
        size_t n_rest = sample->n - count_1bits(kept);
        float cost = search_cost((float) n_rest * sample->scale);
        uint32_t bits[TCLS_MAX_LANES];
        unsigned int n_bits;

        if (cost + 1 >= best_cost) {
            continue;
        }
        n_bits = telling_bits(sample, kept, n_lanes, bits);
        cost += search_cost(mean_child_size(sample, kept, n_lanes, bits,
                                            n_bits));
        if (cost < best_cost) {
            best_cost = cost;
            memcpy(best, bits, n_lanes * sizeof *best);
        }
    }
    return n_proposals > 0;
}

/* Stores in 'bits' some that two or more of the 'n' 'rules' match on and do
 * not all agree on.  Returns false if it finds none. */
bool
tree_choose_overlap_bits(const struct tcls_rule *const rules[], size_t n,
                         uint32_t bits[TCLS_MAX_LANES])
{
    struct sample sample;

    sample.n = MIN(n, SAMPLE_SIZE);
    sample.scale = (float) n / (float) sample.n;
    for (size_t i = 0; i < sample.n; i++) {
        size_t start = (uint64_t) i * n / sample.n;
        size_t end = (uint64_t) (i + 1) * n / sample.n;

        sample.rules[i] = rules[start + random_range(end - start)];
    }
    return choose_from_sample(&sample, bits);
}

/* A few wide rules can leave a node almost no bits that all have.  Stores in
 * 'bits' sets of telling bits that ever more of the 'n' 'rules' may lack, up
 * to about half, and returns how many.  Looks at 'n_lanes' lanes. */
size_t
tree_propose_common_bits(const struct tcls_rule *const rules[], size_t n,
                         size_t n_lanes, uint32_t bits[][TCLS_MAX_LANES])
{
    int top = log_2_floor(n);
    int first = MAX(1, top - TREE_MAX_PROPOSALS);
    size_t n_proposals = 0;

    for (size_t lane = 0; lane < n_lanes; lane++) {
        /* Bit 'b' of 'lacking[k]' is bit 'k' of how many rules lack 'b'. */
        uint32_t lacking[sizeof n * CHAR_BIT] = { 0 };
        uint32_t zeros = 0, ones = 0, allowed;

        for (size_t i = 0; i < n; i++) {
            uint32_t carry = ~tcls_mask_lane(rules[i]->mask, lane);
            uint32_t value = tcls_rule_lane(rules[i], lane);

            ones |= value;
            zeros |= ~carry & ~value;
            for (size_t k = 0; carry; k++) {
                lacking[k] ^= carry;
                carry &= ~lacking[k];
            }
        }
        allowed = zeros & ones & ~lacking[top];
        for (int k = top - 1; k >= first; k--) {
            allowed &= ~lacking[k];
            bits[k - first][lane] = allowed;
        }
    }

    for (int i = 0; i < top - first; i++) {
        size_t size = n_lanes * sizeof **bits;

        if (!n_proposals
            || memcmp(bits[i], bits[n_proposals - 1], size) != 0) {
            memmove(bits[n_proposals++], bits[i], size);
        }
    }
    return n_proposals;
}
