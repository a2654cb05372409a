/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/steps.h"

#include "bridge/xlate/copies.h"
#include "ofproto/ofproto-dpif.h"

/* 'path' may be null for STEPS_PROBE. */
void
steps_init(struct path_translation *p, const struct live_node *path,
           enum steps_goal goal)
{
    p->goal = goal;
    p->varied = NULL;
    p->n_lookups_before = SIZE_MAX;
    p->original = NULL;
    p->n_steps = path ? live_path_get_steps(path, p->steps) : 0;
    p->n_taken = 0;
    p->table = NULL;
}

/* Puts in the mask each bit that the table of 'l' matches on and that is not
 * searchable.  Stores all of its bits in 'used', and returns their serial, or
 * 0 if it has no index. */
static uint64_t
pin(const struct translation_lookup *l, struct flow_wildcards *used)
{
    const struct tcls_table *index = classifier_index_get_table(l->cls);
    const struct flow *searchable = &live_searchable()->masks;
    uint64_t serial;

    if (!index) {
        return 0;
    }
    flow_wildcards_init_catchall(used);
    serial = tcls_table_get_used(index, used);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        *flow_u64_lvalue(&l->wc->masks, i)
            |= (flow_u64_value(&used->masks, i)
                & ~flow_u64_value(searchable, i));
    }
    return serial;
}

static bool
has_outcome(const struct rule_dpif *rule, const struct live_node *outcome)
{
    const struct rule_actions *actions;

    if (!rule || !outcome) {
        return !rule && !outcome;
    }
    actions = rule_get_actions(&rule->up);
    return live_node_has_data(outcome, actions->ofpacts, actions->ofpacts_len);
}

/* Does lookup 'l', which should be the path's next step.  If its table or its
 * outcome is no longer that step's, 'n_taken' stays as it is, and the caller
 * can tell that the path is out of date. */
static struct rule_dpif *
take_step(struct translation *t, const struct translation_lookup *l)
{
    const struct live_node *step = t->path->steps[t->path->n_taken];
    const struct live_search *search = live_node_search(step->question);
    struct rule_dpif *rule = translation_search(l, NULL);
    struct flow_wildcards used;

    if (l->live == search->table && live_table_mode(l->live) != LIVE_NEVER
        && pin(l, &used) == search->used_serial
        && has_outcome(rule, step->outcome)) {
        t->path->n_taken++;
        t->is_tallied = rule != NULL;
        translation_note_live_rule(t, rule);
    }
    return rule;
}

static bool
would_mask(const struct translation *t, const struct translation_lookup *l,
           const struct live_bits *bits)
{
    struct flow_wildcards wc = *l->wc;
    struct live_bits before, added;

    translation_get_bits(t, &wc, &before);
    translation_search(l, &wc);
    translation_get_bits(t, &wc, &added);
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        added.words[i] &= (~before.words[i]
                           & flow_u64_value(&live_searchable()->masks,
                                            live_words[i]));
    }
    return live_bits_intersect(&added, bits);
}

static bool
should_ask(const struct translation *t, const struct translation_lookup *l)
{
    enum live_mode mode = live_table_mode(l->live);
    const struct path_translation *p = t->path;

    if (mode == LIVE_NEVER || p->n_steps == LIVE_MAX_STEPS
        || t->n_lookups >= STEPS_MAX_LOOKUPS) {
        return false;
    }
    return (p->goal == STEPS_ASK_IF_VARIED
            ? mode == LIVE_ALWAYS || (p->varied && would_mask(t, l, p->varied))
            : t->n_lookups == p->n_lookups_before);
}

static void
ask(struct translation *t, const struct translation_lookup *l)
{
    struct path_translation *p = t->path;

    p->used_serial = pin(l, &p->used);
    if (!p->used_serial) {
        return;
    }
    p->table = l->live;
    p->n_lookups_before = t->n_lookups;
    p->swaps_tuples = t->swaps_tuples;
    p->needs_upcall = t->needs_upcall;
    p->reads = t->reads;
    p->key = *l->flow;

    /* A deferred copy names its source as it is in the packet.  So any swap of
     * the tuples by resubmit(,,ct) is undone while the copies are settled. */
    for (int i = 0; i < 2; i++) {
        if (t->swaps_tuples) {
            live_swap_tuples(&t->wc->masks,
                             t->arrived->dl_type == htons(ETH_TYPE_IP));
        }
        if (!i) {
            copies_settle(t);
            p->mask = *t->wc;
        }
    }

    /* The rest of the pipeline is no concern of this megaflow. */
    t->recorder = NULL;
}

/* Returns true if it has stored the result of 'l' in '*rule'.  Otherwise the
 * caller must look it up, and call steps_note_rule(). */
bool
steps_lookup(struct translation *t, const struct translation_lookup *l,
             struct rule_dpif **rule)
{
    struct path_translation *p = t->path;

    if (!p->table && p->n_taken == p->n_steps && should_ask(t, l)) {
        ask(t, l);
    }

    if (p->goal == STEPS_PROBE) {
        *rule = (t->n_lookups < p->n_lookups_before
                 ? p->original->rules[t->n_lookups] : NULL);
    } else if (p->table) {
        *rule = translation_search(l, NULL);
    } else if (p->n_taken < p->n_steps
               && t->n_lookups == live_node_search(
                   p->steps[p->n_taken]->question)->n_lookups_before) {
        *rule = take_step(t, l);
        steps_note_rule(t, *rule);
    } else {
        return false;
    }
    return true;
}

void
steps_note_rule(struct translation *t, struct rule_dpif *rule)
{
    if (t->n_lookups < STEPS_MAX_LOOKUPS) {
        t->path->rules[t->n_lookups] = rule;
    }
}

/* Takes the mask back to what it was at the question.  The tunnel's part
 * stays, since a patch port may have put that aside at the time. */
void
steps_rewind_mask(struct translation *t)
{
    struct path_translation *p = t->path;

    p->mask.masks.tunnel = t->wc->masks.tunnel;
    *t->wc = p->mask;
    t->reads = p->reads;
    t->needs_upcall = p->needs_upcall;
}
