/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_COPIES_H
#define BRIDGE_XLATE_COPIES_H 1

/* Keeps a copy into a register out of the mask until something reads it.
 *
 * Stock masks the source of a "move" at once, so a port that is saved in a
 * register and never used still gives each connection a megaflow.  Whatever
 * reads a register sets its bits in the mask, so the source can wait until
 * those are set. */

#include "bridge/xlate/translation.h"

bool copies_defer(struct translation *, const struct mf_subfield *src,
                  const struct mf_subfield *dst, struct flow *);
void copies_settle(struct translation *);

/* For reads that set no bit in the mask. */
void copies_read(struct translation *, const struct mf_subfield *);
void copies_read_all(struct translation *);

#endif /* bridge/xlate/copies.h */
