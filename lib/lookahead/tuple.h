/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_TUPLE_H
#define LOOKAHEAD_TUPLE_H 1

/* Reads the conntrack key of a plain packet: TCP or UDP, unfragmented, without
 * IPv6 extension headers, and with good checksums.
 *
 * Conntrack's own function counts the packets that it refuses.  This one does
 * not, since each packet that it refuses goes on to conntrack's. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct conn_key;
struct dp_packet;

bool lookahead_read_tuple(struct dp_packet *, ovs_be16 dl_type, uint16_t zone,
                          struct conn_key *);

#endif /* lookahead/tuple.h */
