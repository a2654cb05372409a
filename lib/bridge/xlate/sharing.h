/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_SHARING_H
#define BRIDGE_XLATE_SHARING_H 1

/* Gives an upcall its "name" (see live/policy.h), which is the same for all
 * upcalls that one final megaflow could have served.
 *
 * The name is a hash of the datapath actions, of the outcomes of the lookups
 * that could be live, and of the packet without the bits that only those
 * lookups have masked. */

#include "bridge/xlate/translation.h"

struct ofpbuf;

void sharing_note_lookup(struct translation *,
                         const struct translation_lookup *,
                         const struct live_bits *before,
                         const struct rule_dpif *);
void sharing_name_upcall(const struct translation *,
                         const struct ofpbuf *odp_actions);

#endif /* bridge/xlate/sharing.h */
