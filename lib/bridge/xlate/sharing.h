/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_SHARING_H
#define BRIDGE_XLATE_SHARING_H 1

/* Names an upcall by the final megaflow that would have served it.
 *
 * That is the packet under the part of its mask that no lookup has added, with
 * the outcomes of the lookups that have added the rest. */

#include "bridge/xlate/translation.h"

struct ofpbuf;

void sharing_note_lookup(struct translation *,
                         const struct translation_lookup *,
                         const struct live_bits *before,
                         const struct rule_dpif *);
void sharing_name_upcall(const struct translation *,
                         const struct ofpbuf *odp_actions);

#endif /* bridge/xlate/sharing.h */
