/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/auto.h"

#include "tuplecls/registry.h"

/* Below this many masks, tuple space search is as fast as any index. */
#define MIN_MASKS 4

/* An OpenFlow table below this size keeps stock's code and so stock's
 * megaflows. */
#define MIN_RANKED_RULES 256

/* Returns true if a table with 'n_rules' and 'n_masks' should have an index.
 * One that 'has_index' keeps it until most of its rules are gone, so that no
 * table flaps. */
bool
tcls_auto_wants_index(bool ranked, size_t n_rules, size_t n_masks,
                      bool has_index)
{
    size_t min_rules = ranked ? MIN_RANKED_RULES : MIN_MASKS;

    return (has_index
            ? n_rules >= min_rules / 4
            : n_rules >= min_rules && n_masks >= MIN_MASKS);
}

/* Explains why tcls_auto_wants_index() said no. */
const char *
tcls_auto_tss_reason(bool ranked, size_t n_masks)
{
    return ranked && n_masks >= MIN_MASKS ? "few rules" : "few masks";
}

/* Like an engine's build(), for the engine that suits 'rules' best.  Updates
 * 'verdict'. */
struct tcls_index *
tcls_auto_build(const struct tcls_context *context,
                const struct tcls_rule *rules[], size_t n,
                struct tcls_auto_verdict *verdict)
{
    verdict->engine = &tcls_tupletree;
    ovs_strlcpy(verdict->reason, "many masks", sizeof verdict->reason);
    return verdict->engine->build(context, rules, n);
}
