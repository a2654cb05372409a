/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LOOKAHEAD_COMPAT_H
#define LOOKAHEAD_COMPAT_H 1

/* What differs between the releases in packets, batches and conntrack. */

#include "conntrack-private.h"
#include "dp-packet.h"
#include "tuplecls/ovs-features.h"

/* Marks a function whose data race is meant. */
#ifdef __GNUC__
#define LOOKAHEAD_RACY __attribute__((no_sanitize_thread))
#else
#define LOOKAHEAD_RACY
#endif

/* Packets. */

#ifdef TCLS_HAVE_PACKET_OFFLOADS
#define LOOKAHEAD_CHECKSUM_FLAGS(PACKET) ((PACKET)->offloads)
#else
#define LOOKAHEAD_CHECKSUM_FLAGS(PACKET) (*dp_packet_ol_flags_ptr(PACKET))
#endif

/* These two return true if conntrack takes a checksum that is not known to be
 * bad on trust. */
static inline bool
lookahead_trusts_ip_checksum(struct dp_packet *packet)
{
#ifdef TCLS_HAVE_PACKET_OFFLOADS
    return dp_packet_ip_checksum_valid(packet);
#elif defined(TCLS_HAVE_CHECKSUM_GOOD)
    return (dp_packet_ip_checksum_good(packet)
            || dp_packet_hwol_l3_csum_ipv4_ol(packet));
#else
    return (dp_packet_ip_checksum_valid(packet)
            || dp_packet_hwol_is_ipv4(packet));
#endif
}

static inline bool
lookahead_trusts_l4_checksum(struct dp_packet *packet)
{
#ifdef TCLS_HAVE_PACKET_OFFLOADS
    return dp_packet_l4_checksum_valid(packet);
#elif defined(TCLS_HAVE_CHECKSUM_GOOD)
    return (dp_packet_l4_checksum_good(packet)
            || dp_packet_hwol_tx_l4_checksum(packet));
#else
    return (dp_packet_l4_checksum_valid(packet)
            || dp_packet_hwol_tx_l4_checksum(packet));
#endif
}

/* Later releases record in the packet which checksums they have verified. */
static inline void
lookahead_verified_ip_checksum(struct dp_packet *packet OVS_UNUSED)
{
#ifdef TCLS_HAVE_PACKET_OFFLOADS
    dp_packet_ip_checksum_set_good(packet);
#endif
}

static inline void
lookahead_verified_l4_checksum(struct dp_packet *packet OVS_UNUSED,
                               uint8_t protocol OVS_UNUSED)
{
#ifdef TCLS_HAVE_PACKET_OFFLOADS
    dp_packet_l4_checksum_set_good(packet);
    if (protocol == IPPROTO_TCP) {
        dp_packet_l4_proto_set_tcp(packet);
    } else {
        dp_packet_l4_proto_set_udp(packet);
    }
#endif
}

static inline void
lookahead_batch_destroy(struct dp_packet_batch *batch OVS_UNUSED)
{
#ifdef TCLS_HAVE_GROWING_BATCHES
    dp_packet_batch_destroy(batch);
#endif
}

/* Connections. */

static inline const struct cmap *
lookahead_conns(const struct conntrack *ct, uint16_t zone OVS_UNUSED)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
#ifdef TCLS_HAVE_CONNS_BY_ZONE
    return &ct->conns[zone];
#else
    return &ct->conns;
#endif
}

/* The key of a connection's replies, or else of its other packets. */
static inline const struct conn_key *
lookahead_conn_key(const struct conn *conn, bool reply)
{
#ifdef TCLS_HAVE_CONN_KEY_NODES
    return &conn->key_node[reply ? CT_DIR_REV : CT_DIR_FWD].key;
#else
    return reply ? &conn->rev_key : &conn->key;
#endif
}

/* How far into its connection a node of conntrack's table lies, unless it is
 * for the replies to a connection with NAT. */
#ifdef TCLS_HAVE_CONN_KEY_NODES
#define LOOKAHEAD_CONN_NODE offsetof(struct conn, key_node[CT_DIR_FWD].cm_node)
#else
#define LOOKAHEAD_CONN_NODE offsetof(struct conn, cm_node)
#endif

static inline struct conn *
lookahead_conn_of(const struct cmap_node *node)
{
#ifdef TCLS_HAVE_CONN_KEY_NODES
    const struct conn_key_node *key_node
        = CONTAINER_OF(node, struct conn_key_node, cm_node);

    return CONTAINER_OF(key_node - key_node->dir, struct conn, key_node[0]);
#else
    return CONTAINER_OF(node, struct conn, cm_node);
#endif
}

/* In 3.1.0 the replies to a connection with NAT find an entry of their own.
 * Returns the connection of such an entry, and otherwise NULL. */
static inline struct conn *
lookahead_conn_behind(const struct conn *entry OVS_UNUSED)
{
#ifdef TCLS_HAVE_CONN_KEY_NODES
    return NULL;
#else
    return entry->conn_type == CT_CONN_TYPE_UN_NAT ? entry->nat_conn : NULL;
#endif
}

#endif /* lookahead/compat.h */
