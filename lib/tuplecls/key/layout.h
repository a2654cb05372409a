/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_LAYOUT_H
#define TUPLECLS_KEY_LAYOUT_H 1

/* Keys.
 *
 * The rules of a table use few of the words in "struct flow".  Its layout
 * gives each of those a "lane", in order of first use, and a key is the array
 * of these words in normal form (see words.h).  Lanes come in blocks of eight,
 * the size of an AVX2 register.  IPv4 megaflows fit in one block.
 *
 * Thread-safety
 * =============
 *
 * One writer may add lanes while others read.  A lane never changes or goes
 * away, so a reader may use all below a count that it has read. */

#include "ovs-atomic.h"
#include "tuplecls/key/words.h"

#define TCLS_BLOCK_LANES 8
#define TCLS_MAX_LANES ROUND_UP(TCLS_N_WORDS, TCLS_BLOCK_LANES)

struct tcls_layout {
    atomic_uint n_lanes;
    uint8_t words[TCLS_MAX_LANES];          /* Each lane's word. */
    bool network_order[TCLS_MAX_LANES];     /* Copied from its word. */
    uint8_t lanes[TCLS_N_WORDS];            /* 1 + each word's lane, or 0. */

    /* The bits that any match has had, and how often they have grown. */
    atomic_uint32_t used[TCLS_MAX_LANES];
    atomic_uint n_growths;
};

void tcls_layout_init(struct tcls_layout *);
size_t tcls_layout_add_match(struct tcls_layout *, const struct miniflow *mask,
                             const struct miniflow *flow,
                             uint32_t bits[TCLS_MAX_LANES],
                             uint32_t value[TCLS_MAX_LANES]);

void tcls_layout_gather(const struct tcls_layout *, size_t n_lanes,
                        const struct flow *, uint32_t key[]);
void tcls_layout_unwildcard(const struct tcls_layout *, size_t n_lanes,
                            const uint32_t bits[], struct flow_wildcards *);

/* Returns the number of lanes in use, which need not fill the last block. */
static inline size_t
tcls_layout_n_lanes(const struct tcls_layout *layout)
{
    unsigned int n_lanes;

    atomic_read_explicit(&CONST_CAST(struct tcls_layout *, layout)->n_lanes,
                         &n_lanes, memory_order_acquire);
    return n_lanes;
}

/* Returns the size of a key with 'n_lanes' in use: one whole block or more. */
static inline size_t
tcls_key_lanes(size_t n_lanes)
{
    return ROUND_UP(MAX(n_lanes, 1), TCLS_BLOCK_LANES);
}

/* Describes 'lane', which must be in use. */
static inline const struct tcls_word *
tcls_layout_word(const struct tcls_layout *layout, size_t lane)
{
    return &tcls_words[layout->words[lane]];
}

static inline uint32_t
tcls_layout_used(const struct tcls_layout *layout, size_t lane)
{
    uint32_t used;

    atomic_read_relaxed(&CONST_CAST(struct tcls_layout *, layout)->used[lane],
                        &used);
    return used;
}

#endif /* tuplecls/key/layout.h */
