/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain/cover.h"

/* Each pair in a matching of masks to their successors saves one chain, so a
 * maximum matching gives a minimum cover (Fulkerson's proof of Dilworth's
 * theorem). */

#define NOBODY UINT16_MAX
#define SLICE_WORDS (TCLS_COVER_SLICE / 64)

struct matching {
    size_t n_words;
    uint64_t *supersets;                /* A bitmap for each mask. */
    uint64_t unvisited[SLICE_WORDS];
    uint64_t unmatched[SLICE_WORDS];    /* Masks that have no 'prev'. */
    uint16_t next[TCLS_COVER_SLICE];
    uint16_t prev[TCLS_COVER_SLICE];
};

/* In this order a mask precedes its supersets and lies near similar ones. */
static int
compare_masks(const void *a_, const void *b_)
{
    const struct tcls_mask *a = *(const struct tcls_mask *const *) a_;
    const struct tcls_mask *b = *(const struct tcls_mask *const *) b_;

    for (size_t i = 0; i < MAX(a->n_lanes, b->n_lanes); i++) {
        if (tcls_mask_lane(a, i) != tcls_mask_lane(b, i)) {
            return tcls_mask_lane(a, i) < tcls_mask_lane(b, i) ? -1 : 1;
        }
    }
    return 0;
}

/* Takes the first superset of mask 'i' out of 'pool' and returns it. */
static size_t
take_superset(const struct matching *m, size_t i, uint64_t pool[])
{
    for (size_t word = i / 64; word < m->n_words; word++) {
        uint64_t found = m->supersets[i * m->n_words + word] & pool[word];

        if (found) {
            pool[word] ^= rightmost_1bit(found);
            return word * 64 + raw_ctz(found);
        }
    }
    return NOBODY;
}

/* Gives mask 'i' a successor, if need be by finding others a new one. */
static bool
augment(struct matching *m, size_t i)
{
    size_t next = take_superset(m, i, m->unmatched);

    if (next == NOBODY) {
        do {
            next = take_superset(m, i, m->unvisited);
            if (next == NOBODY) {
                return false;
            }
        } while (!augment(m, m->prev[next]));
    }
    m->next[i] = next;
    m->prev[next] = i;
    return true;
}

static void
cover_slice(const struct tcls_mask *masks[], size_t n)
{
    const struct tcls_mask **sorted = xmemdup(masks, n * sizeof *masks);
    struct matching m;
    bool progress;

    m.n_words = DIV_ROUND_UP(n, 64);
    m.supersets = xcalloc(n * m.n_words, sizeof *m.supersets);
    memset(m.unmatched, 0xff, sizeof m.unmatched);
    for (size_t i = 0; i < n; i++) {
        m.next[i] = m.prev[i] = NOBODY;
        for (size_t j = i + 1; j < n; j++) {
            if (tcls_mask_is_subset(masks[i], masks[j])) {
                m.supersets[i * m.n_words + j / 64] |= UINT64_C(1) << j % 64;
            }
        }
    }

    do {
        progress = false;
        memset(m.unvisited, 0xff, sizeof m.unvisited);
        for (size_t i = 0; i < n; i++) {
            progress |= m.next[i] == NOBODY && augment(&m, i);
        }
    } while (progress);

    for (size_t first = 0; first < n; first++) {
        if (m.prev[first] == NOBODY) {
            for (size_t i = first; i != NOBODY; i = m.next[i]) {
                *masks++ = sorted[i];
            }
        }
    }
    free(m.supersets);
    free(sorted);
}

/* Puts the 'n' 'masks', which must all differ, in order chain by chain.  A
 * chain ends where a mask is no subset of the next. */
void
tcls_chain_cover(const struct tcls_mask *masks[], size_t n)
{
    qsort(masks, n, sizeof *masks, compare_masks);
    for (size_t i = 0; i < n; i += TCLS_COVER_SLICE) {
        cover_slice(&masks[i], MIN(n - i, TCLS_COVER_SLICE));
    }
}
