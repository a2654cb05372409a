/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_HOOKS_H
#define BRIDGE_XLATE_HOOKS_H 1

/* Runs a translation, and provides the hooks that xlate_actions() calls on its
 * way.  A hook's translation may be null, and then the hook leaves stock's
 * behavior as it is. */

#include "bridge/xlate/reads.h"

struct mac_learning;
struct xlate_in;
struct xlate_out;

int translation_run(struct translation *, struct xlate_in *,
                    struct xlate_out *);

/* The mask. */
void translation_start_mask(struct translation *, struct flow_wildcards *);
void translation_finish_mask(struct translation *, const struct flow *);

/* Lookups.  Here the translation is never null. */
struct rule_dpif *translation_lookup(struct translation *,
                                     struct ofproto_dpif *, ovs_version_t,
                                     uint8_t table_id, struct flow *,
                                     struct flow_wildcards *);

/* Actions. */
void translation_note_action(struct translation *, const struct ofpact *,
                             const struct ofproto_dpif *);
bool translation_copy(struct translation *, const struct mf_subfield *src,
                      const struct mf_subfield *dst, struct flow *,
                      const struct flow_wildcards *);
void translation_note_commit(struct translation *, const struct flow *,
                             const struct flow *base);
void translation_note_freeze(struct translation *);
bool translation_reports_miss(struct translation *, struct ofproto_dpif *);
void translation_note_cookie(struct translation *, const struct rule_dpif *);
void translation_note_normal(struct translation *, struct mac_learning *,
                             const struct flow *, uint16_t vlan,
                             const void *in_bundle);
void translation_note_local_output(struct translation *, const struct flow *,
                                   bool ends_tunnel);
void translation_note_learned_mac(struct ofproto_dpif *, struct eth_addr);

static inline void
translation_note_read(struct translation *t, unsigned int reads)
{
    if (t) {
        t->reads |= reads;
    }
}

/* Call for an effect that stock has in each upcall, and that a megaflow cannot
 * have.  It keeps the packet out of live tables. */
static inline void
translation_need_upcall(struct translation *t)
{
    if (t) {
        t->needs_upcall = true;
    }
}

static inline void
translation_swap_tuples(struct translation *t, bool swapped)
{
    if (t) {
        t->swaps_tuples = swapped;
    }
}

static inline bool
translation_is_dry(const struct translation *t)
{
    return t && t->is_dry;
}

/* Returns true if the datapath counts the packets of the flow just found. */
static inline bool
translation_is_tallied(struct translation *t)
{
    bool is_tallied = t && t->is_tallied;

    if (is_tallied) {
        t->is_tallied = false;
    }
    return is_tallied;
}

#endif /* bridge/xlate/hooks.h */
