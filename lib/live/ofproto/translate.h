/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_OFPROTO_TRANSLATE_H
#define LIVE_OFPROTO_TRANSLATE_H 1

/* Translates a packet that is on a path (see path.h).
 *
 * This is an ordinary translation from the start of the pipeline, in which the
 * lookups that the path has answers for take those and add nothing to the
 * mask.  If it comes to another live table, it ends there, and the megaflow
 * asks about that table.  If not, the megaflow is final, and has exactly the
 * actions that stock would give the packet.  Nothing is ever frozen. */

#include "live/ofproto/flows.h"
#include "live/ofproto/question.h"

struct xlate_in;
struct xlate_out;

struct live_step {
    const struct live_node *path;       /* With the answer to the search. */
    const struct live_node *cookie;     /* With the cookie, or NULL. */
    struct rule_dpif stand_in;
};

struct live_translation {
    const struct flow *arrived;
    struct live_context context;        /* For the coming lookup. */
    bool may_ask;

    struct live_step steps[LIVE_MAX_STEPS];
    size_t n_steps, n_taken;
    bool is_outdated;                   /* Does the path no longer hold? */

    const struct live_node *question;
    struct rule_dpif end;               /* Valid if 'question'. */
};

bool live_translation_start(struct live_translation *, const struct xlate_in *,
                            bool may_ask);
bool live_translation_lookup(struct live_translation *, struct ofproto *,
                             struct live_table *, ovs_version_t,
                             const struct flow *, struct flow_wildcards *,
                             struct rule_dpif **);
bool live_translation_finish(struct live_translation *, struct xlate_in *,
                             struct xlate_out *, bool failed);

#endif /* live/ofproto/translate.h */
