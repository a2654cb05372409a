/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_SNAPSHOT_H
#define LOOKAHEAD_SNAPSHOT_H 1

/* All of a TCP or UDP packet that ct(), recirc(), parsing, and edits in place
 * can change, so that they can be undone. */

#include "lookahead/compat.h"

/* Room for two VLAN tags, and for IPv4 with options or IPv6. */
#define SNAPSHOT_HEADERS 128

/* Enough for an untagged IPv4 packet.  A copy of a fixed size is quicker. */
#define SNAPSHOT_USUAL_HEADERS \
    (ETH_HEADER_LEN + IP_HEADER_LEN + TCP_HEADER_LEN)

/* From the end of the buffer's description to the tunnel's metadata. */
#define SNAPSHOT_FIELDS_START offsetof(struct dp_packet, source)
#define SNAPSHOT_FIELDS \
    (offsetof(struct dp_packet, md.tunnel) - SNAPSHOT_FIELDS_START)

struct packet_snapshot {
    uint8_t fields[SNAPSHOT_FIELDS];
    uint64_t checksum_flags;
    uint8_t headers[SNAPSHOT_HEADERS];
};

static inline size_t
packet_snapshot_headers(const struct dp_packet *packet)
{
    return MIN(dp_packet_size(packet), packet->l4_ofs + TCP_HEADER_LEN);
}

static inline bool
packet_snapshot_fits(const struct dp_packet *packet)
{
    return packet->l4_ofs + TCP_HEADER_LEN <= SNAPSHOT_HEADERS;
}

static inline void
packet_snapshot_take(struct packet_snapshot *snapshot,
                     struct dp_packet *packet)
{
    size_t n = packet_snapshot_headers(packet);

    memcpy(snapshot->fields, (char *) packet + SNAPSHOT_FIELDS_START,
           SNAPSHOT_FIELDS);
    snapshot->checksum_flags = LOOKAHEAD_CHECKSUM_FLAGS(packet);
    if (OVS_LIKELY(n == SNAPSHOT_USUAL_HEADERS)) {
        memcpy(snapshot->headers, dp_packet_data(packet),
               SNAPSHOT_USUAL_HEADERS);
    } else {
        memcpy(snapshot->headers, dp_packet_data(packet), n);
    }
}

static inline void
packet_snapshot_restore(const struct packet_snapshot *snapshot,
                        struct dp_packet *packet)
{
    memcpy((char *) packet + SNAPSHOT_FIELDS_START, snapshot->fields,
           SNAPSHOT_FIELDS);
    LOOKAHEAD_CHECKSUM_FLAGS(packet) = snapshot->checksum_flags;
    memcpy(dp_packet_data(packet), snapshot->headers,
           packet_snapshot_headers(packet));
}

#endif /* lookahead/snapshot.h */
