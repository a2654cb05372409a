/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/layout.h"

void
tcls_layout_init(struct tcls_layout *layout)
{
    memset(layout, 0, sizeof *layout);
    atomic_init(&layout->n_lanes, 0);
}

static size_t
lane_for_word(struct tcls_layout *layout, size_t word)
{
    if (!layout->lanes[word]) {
        size_t lane = tcls_layout_n_lanes(layout);

        layout->words[lane] = word;
        layout->network_order[lane] = tcls_word_get(word)->network_order;
        layout->lanes[word] = lane + 1;
        atomic_store_explicit(&layout->n_lanes, lane + 1,
                              memory_order_release);
    }
    return layout->lanes[word] - 1;
}

static void
note_used(struct tcls_layout *layout, size_t lane, uint32_t bits)
{
    uint32_t used = tcls_layout_used(layout, lane);
    unsigned int orig;

    if (bits & ~used) {
        atomic_store_relaxed(&layout->used[lane], used | bits);
        atomic_add(&layout->n_growths, 1, &orig);
    }
}

/* Converts a match into lanes, adding those that 'layout' lacks.  'mask' and
 * 'flow' must have the same map.  Returns the number of lanes, in whole
 * blocks, that the result takes in 'bits' and 'value'. */
size_t
tcls_layout_add_match(struct tcls_layout *layout, const struct miniflow *mask,
                      const struct miniflow *flow,
                      uint32_t bits[TCLS_MAX_LANES],
                      uint32_t value[TCLS_MAX_LANES])
{
    size_t n_lanes = 0;
    size_t packed = 0;
    size_t idx;

    memset(bits, 0, TCLS_MAX_LANES * sizeof *bits);
    memset(value, 0, TCLS_MAX_LANES * sizeof *value);
    FLOWMAP_FOR_EACH_INDEX (idx, mask->map) {
        for (size_t word = idx * 2; word < idx * 2 + 2; word++, packed++) {
            uint32_t m = tcls_word_read(miniflow_get_values(mask), packed);
            uint32_t v = tcls_word_read(miniflow_get_values(flow), packed);

            if (m) {
                size_t lane = lane_for_word(layout, word);
                bool network_order = layout->network_order[lane];

                bits[lane] = tcls_normalize(m, network_order);
                value[lane] = tcls_normalize(v & m, network_order);
                n_lanes = MAX(n_lanes, lane + 1);
                note_used(layout, lane, bits[lane]);
            }
        }
    }
    return tcls_key_lanes(n_lanes);
}

/* Makes a key out of the first 'n_lanes' lanes of 'flow'. */
void
tcls_layout_gather(const struct tcls_layout *layout, size_t n_lanes,
                   const struct flow *flow, uint32_t key[])
{
    memset(&key[tcls_key_lanes(n_lanes) - TCLS_BLOCK_LANES], 0,
           TCLS_BLOCK_LANES * sizeof *key);
    for (size_t i = 0; i < n_lanes; i++) {
        key[i] = tcls_normalize(tcls_word_read(flow, layout->words[i]),
                                layout->network_order[i]);
    }
}

/* Adds 'bits', which has 'n_lanes' lanes, to 'wc'.  A field that cannot be
 * masked in part is added whole. */
void
tcls_layout_unwildcard(const struct tcls_layout *layout, size_t n_lanes,
                       const uint32_t bits[], struct flow_wildcards *wc)
{
    for (size_t i = 0; i < n_lanes; i++) {
        if (bits[i]) {
            const struct tcls_word *word = tcls_layout_word(layout, i);
            size_t idx = layout->words[i];
            uint32_t sum = tcls_word_read(&wc->masks, idx);

            sum |= tcls_normalize(tcls_word_widen(word, bits[i]),
                                  word->network_order);
            memcpy((char *) &wc->masks + idx * sizeof sum, &sum, sizeof sum);
        }
    }
}
