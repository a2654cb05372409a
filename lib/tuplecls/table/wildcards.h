/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_WILDCARDS_H
#define TUPLECLS_TABLE_WILDCARDS_H 1

/* Works out which bits of a packet decide the outcome of a search.
 *
 * A sound mask has the winner's bits and, for each rule that would outrank it,
 * one bit on which the packet differs.  Most rules differ in several fields.
 * Starting with those nearest to the packet, each that the mask does not yet
 * exclude adds the prefix of whichever field costs the fewest new bits.  A
 * last pass takes back what later choices have made needless.
 *
 * The hulls in radix.h let one choice exclude a whole subtree.
 * Documentation/topics/wildcards.rst has an example. */

#include "tuplecls/table/radix.h"

size_t tcls_wildcards_add(const struct tcls_radix *, const struct flow *,
                          const uint32_t key[], size_t n_lanes,
                          tcls_rank floor, const struct tcls_rule *winner,
                          struct flow_wildcards *);
void tcls_wildcards_set_thorough(bool);

#endif /* tuplecls/table/wildcards.h */
