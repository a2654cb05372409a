/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_READS_H
#define BRIDGE_XLATE_READS_H 1

/* What stock's translation reads without masking it.
 *
 * Stock gets away with these reads because its wide masks mostly have the
 * fields anyway.  The engines' masks and live megaflows do not, so the hooks
 * note each read and this adds it to the mask.  An action that is not known to
 * read only what it masks keeps its packet out of live tables. */

#include "bridge/xlate/translation.h"

struct ofpact;

enum unmasked_read {
    READ_PROTOCOL = 1 << 0,     /* To commit a change to an L3 or L4 field. */
    READ_ETH_DST = 1 << 1,      /* To mirror to a VLAN. */
    READ_TUNNEL = 1 << 2,       /* To freeze it, or to copy it to another. */
    READ_MARK = 1 << 3,         /* To route a tunnel's packet. */
    READ_CT_PROTOCOL = 1 << 4,  /* To see if resubmit(,,ct) can work. */
    READ_CT_MARKS = 1 << 5,     /* Within ct(exec()), which hides the mask. */
    READ_DHCP_PORTS = 1 << 6,   /* For in-band control. */
    READ_NEIGHBOR = 1 << 7,     /* To snoop ARP and neighbor discovery. */
    READ_PORTS = 1 << 8,        /* By a conntrack helper. */
};

void reads_note_action(struct translation *, const struct ofpact *);
void reads_note_commit(struct translation *, const struct flow *,
                       const struct flow *base);
void reads_add_to_mask(const struct translation *, unsigned int reads,
                       const struct flow *, struct flow_wildcards *);

#endif /* bridge/xlate/reads.h */
