/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/sharing.h"

#include "bridge/state/bridge-state.h"
#include "ofproto/ofproto-dpif.h"

/* Stores the searchable bits that 'l' has added to those that its mask had
 * 'before'.  Returns false if there are none. */
static bool
get_added(const struct translation *t, const struct translation_lookup *l,
          const struct live_bits *before, struct live_bits *added)
{
    const struct flow *searchable;
    uint64_t any = 0;

    translation_get_bits(t, l->wc, added);
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        any |= added->words[i] ^ before->words[i];
    }
    if (!any) {
        return false;
    }

    any = 0;
    searchable = &live_searchable()->masks;
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        added->words[i] &= (~before->words[i]
                            & flow_u64_value(searchable, live_words[i]));
        any |= added->words[i];
    }
    return any;
}

static void
add_bits(struct live_bits *sum, const struct live_bits *bits)
{
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        sum->words[i] |= bits->words[i];
    }
}

/* Call after lookup 'l' has found 'rule', with the bits that its mask had
 * 'before'. */
void
sharing_note_lookup(struct translation *t, const struct translation_lookup *l,
                    const struct live_bits *before,
                    const struct rule_dpif *rule)
{
    struct bridge_state *bridge = l->ofproto->up.tuplecls;
    struct table_traffic *traffic = &bridge->tables[l->table_id].traffic;
    enum live_mode mode = live_table_mode(l->live);
    struct live_upcall *upcall = t->upcall;
    struct live_bits added;

    if (mode == LIVE_ALWAYS) {
        translation_note_live_rule(t, rule);
    }
    if (!get_added(t, l, before, &added)) {
        return;
    }

    if (mode == LIVE_AUTO) {
        translation_note_live_rule(t, rule);
        add_bits(&upcall->indexed_bits, &added);
    }
    if (tcls_flag(&bridge->watches_traffic) && l->table_id != TBL_INTERNAL
        && !table_traffic_wants_index(traffic)
        && classifier_index_get_state(l->cls) != CLASSIFIER_INDEX_ANSWERING
        && upcall->n_small < LIVE_MAX_SMALL_TABLES) {
        upcall->small[upcall->n_small++] = (struct live_small_table) {
            &traffic->n_needless_upcalls, added
        };
    } else if (mode != LIVE_AUTO) {
        return;
    }

    add_bits(&t->table_bits, &added);
    if (rule) {
        const struct rule_actions *actions = rule_get_actions(&rule->up);

        t->outcomes_hash += hash_bytes(actions->ofpacts, actions->ofpacts_len,
                                       l->table_id);
    }
}

/* Call after the translation, with its result. */
void
sharing_name_upcall(const struct translation *t,
                    const struct ofpbuf *odp_actions)
{
    struct flow_wildcards rest = *t->wc;

    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        *flow_u64_lvalue(&rest.masks, live_words[i])
            &= ~t->table_bits.words[i];
    }
    t->upcall->has_name = true;
    t->upcall->name = flow_hash_in_wildcards(
        t->arrived, &rest, hash_bytes(odp_actions->data, odp_actions->size,
                                      t->outcomes_hash));
}
