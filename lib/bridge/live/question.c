/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/live/question.h"

/* Makes the probe for 'flow', in a megaflow with mask 'wc'. */
void
question_make_probe(const struct flow *flow, const struct flow_wildcards *wc,
                    struct flow *probe)
{
    const struct flow *searchable = &live_searchable()->masks;

    for (size_t i = 0; i < FLOW_U64S; i++) {
        *flow_u64_lvalue(probe, i) = (flow_u64_value(flow, i)
                                      ^ (flow_u64_value(searchable, i)
                                         & ~flow_u64_value(&wc->masks, i)));
    }
}

static void
list_read_bits(struct live_search *search, bool ipv4)
{
    struct flow read = search->rewrite.kept;

    if (search->swap_tuples) {
        live_swap_tuples(&read, ipv4);
    }
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        uint64_t bits = flow_u64_value(&read, live_words[i]);

        if (bits) {
            search->read_words[search->n_read] = live_words[i];
            search->read_bits[search->n_read++] = bits;
        }
    }
}

/* Fills in 'search' for the question that 'flow' has come to in 'p'.  'probed'
 * is the same translation of 'probe'.  Returns false if the pipeline has done
 * anything to a bit other than leaving it alone or making it a constant. */
bool
question_describe(const struct path_translation *p,
                  const struct path_translation *probed,
                  const struct flow *flow, const struct flow *probe,
                  struct live_search *search)
{
    bool ipv4 = flow->dl_type == htons(ETH_TYPE_IP);
    struct flow packets[2] = { *flow, *probe };
    uint64_t unexplained = 0;

    if (probed->table != p->table || probed->swaps_tuples != p->swaps_tuples) {
        return false;
    } else if (p->swaps_tuples) {
        live_swap_tuples(&packets[0], ipv4);
        live_swap_tuples(&packets[1], ipv4);
    }

    memset(search, 0, sizeof *search);
    search->table = p->table;
    search->used_serial = p->used_serial;
    search->n_lookups_before = p->n_lookups_before;
    search->swap_tuples = p->swaps_tuples;
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t used = flow_u64_value(&p->used.masks, i);
        uint64_t key = flow_u64_value(&p->key, i);
        uint64_t kept = used & (key ^ flow_u64_value(&probed->key, i));
        uint64_t own = flow_u64_value(&packets[0], i);
        uint64_t flipped = own ^ flow_u64_value(&packets[1], i);

        unexplained |= kept & (~flipped | (key ^ own));
        *flow_u64_lvalue(&search->rewrite.kept, i) = kept;
        *flow_u64_lvalue(&search->rewrite.fixed, i) = key & used & ~kept;
    }
    list_read_bits(search, ipv4);
    return !unexplained;
}
