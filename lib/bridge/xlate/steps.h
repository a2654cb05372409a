/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_STEPS_H
#define BRIDGE_XLATE_STEPS_H 1

/* Does the lookups for the translation that makes a live megaflow on a path
 * (see live/path.h).
 *
 * It is an ordinary translation of one packet, with the real flows.  Each
 * lookup that is a step of the path must find that step's outcome, and adds no
 * searchable bit to the mask.  After the last step, the translation may come
 * to another table that should be live.  Then it notes the key and the mask
 * there, and the megaflow will ask a question of that table.  Otherwise the
 * megaflow is final, and has the actions that stock would give the packet. */

#include "bridge/xlate/translation.h"

/* Only the first this many lookups of a translation can be live. */
#define STEPS_MAX_LOOKUPS 256

enum steps_goal {
    STEPS_FINAL,                /* Ask nothing. */
    STEPS_ASK_IF_VARIED,        /* Ask where 'varied' would be masked. */
    STEPS_ASK_AT,               /* Ask after 'n_lookups_before'. */
    STEPS_PROBE,                /* The same, with the flows of 'original'. */
};

struct path_translation {
    enum steps_goal goal;
    const struct live_bits *varied;     /* NULL for none. */
    size_t n_lookups_before;
    const struct path_translation *original;

    size_t n_steps, n_taken;
    const struct live_node *steps[LIVE_MAX_STEPS];
    struct rule_dpif *rules[STEPS_MAX_LOOKUPS];

    /* The state at the question, if 'table' is nonnull. */
    struct live_table *table;
    bool swaps_tuples, needs_upcall;
    unsigned int reads;
    uint64_t used_serial;
    struct flow key;
    struct flow_wildcards used, mask;
};

void steps_init(struct path_translation *, const struct live_node *path,
                enum steps_goal);
bool steps_lookup(struct translation *, const struct translation_lookup *,
                  struct rule_dpif **);
void steps_note_rule(struct translation *, struct rule_dpif *);
void steps_rewind_mask(struct translation *);

#endif /* bridge/xlate/steps.h */
