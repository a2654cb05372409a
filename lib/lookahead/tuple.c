/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lookahead/tuple.h"

#include "lookahead/compat.h"
#include "unaligned.h"

/* Like csum_continue(), but inline and eight bytes at a time. */
static inline ALWAYS_INLINE uint64_t
add_to_sum(uint64_t sum, const void *data, size_t n)
{
    const uint8_t *p = data;

    for (; n >= 8; n -= 8, p += 8) {
        uint64_t word;

        memcpy(&word, p, sizeof word);
        sum += (word >> 32) + (uint32_t) word;
    }
    for (; n >= 2; n -= 2, p += 2) {
        uint16_t word;

        memcpy(&word, p, sizeof word);
        sum += word;
    }
    return n ? sum + (OVS_FORCE uint16_t) htons(*p << 8) : sum;
}

/* 'sum' is not zero, since it covers a version or a protocol. */
static bool
sum_is_good(uint64_t sum)
{
    return !(sum % UINT16_MAX);
}

/* This and the next store the sum of the pseudo-header, less its protocol, in
 * '*sum'. */
static bool
read_ipv4(struct dp_packet *packet, struct conn_key *key, uint64_t *sum)
{
    const struct ip_header *ip = dp_packet_l3(packet);
    size_t size = dp_packet_l3_size(packet);
    size_t len;

    if (size < IP_HEADER_LEN || dp_packet_ip_checksum_bad(packet)) {
        return false;
    }
    len = (size_t) IP_IHL(ip->ip_ihl_ver) * 4;
    if (len < IP_HEADER_LEN || len > size || IP_IS_FRAGMENT(ip->ip_frag_off)) {
        return false;
    }
    if (!lookahead_trusts_ip_checksum(packet)) {
        if (!sum_is_good(add_to_sum(0, ip, len))) {
            return false;
        }
        lookahead_verified_ip_checksum(packet);
    }

    key->src.addr.ipv4 = get_16aligned_be32(&ip->ip_src);
    key->dst.addr.ipv4 = get_16aligned_be32(&ip->ip_dst);
    key->nw_proto = ip->ip_proto;
    *sum = add_to_sum((OVS_FORCE uint16_t) htons(ntohs(ip->ip_tot_len) - len),
                      &ip->ip_src, 2 * sizeof ip->ip_src);
    return true;
}

static bool
read_ipv6(const struct dp_packet *packet, struct conn_key *key, uint64_t *sum)
{
    const struct ovs_16aligned_ip6_hdr *ip6 = dp_packet_l3(packet);

    if (dp_packet_l3_size(packet) < IPV6_HEADER_LEN) {
        return false;
    }

    memcpy(&key->src.addr.ipv6, &ip6->ip6_src, sizeof ip6->ip6_src);
    memcpy(&key->dst.addr.ipv6, &ip6->ip6_dst, sizeof ip6->ip6_dst);
    key->nw_proto = ip6->ip6_nxt;
    *sum = add_to_sum((OVS_FORCE uint16_t) htons(dp_packet_l4_size(packet)),
                      &ip6->ip6_src, 2 * sizeof ip6->ip6_src);
    return true;
}

static bool
read_ports(struct dp_packet *packet, struct conn_key *key, uint64_t sum)
{
    size_t size = dp_packet_l4_size(packet);
    bool has_checksum = true;
    size_t len, min_len;

    if (key->nw_proto == IPPROTO_TCP && size >= TCP_HEADER_LEN) {
        const struct tcp_header *tcp = dp_packet_l4(packet);

        key->src.port = tcp->tcp_src;
        key->dst.port = tcp->tcp_dst;
        len = (size_t) TCP_OFFSET(tcp->tcp_ctl) * 4;
        min_len = TCP_HEADER_LEN;
    } else if (key->nw_proto == IPPROTO_UDP && size >= UDP_HEADER_LEN) {
        const struct udp_header *udp = dp_packet_l4(packet);

        key->src.port = udp->udp_src;
        key->dst.port = udp->udp_dst;
        len = ntohs(udp->udp_len);
        min_len = UDP_HEADER_LEN;
        has_checksum = udp->udp_csum || key->dl_type != htons(ETH_TYPE_IP);
    } else {
        return false;
    }
    if (len < min_len || len > size || !key->src.port || !key->dst.port
        || dp_packet_l4_checksum_bad(packet)) {
        return false;
    }

    if (has_checksum && !lookahead_trusts_l4_checksum(packet)) {
        sum += (OVS_FORCE uint16_t) htons(key->nw_proto);
        if (!sum_is_good(add_to_sum(sum, dp_packet_l4(packet), size))) {
            return false;
        }
        lookahead_verified_l4_checksum(packet, key->nw_proto);
    }
    return true;
}

/* Returns false if 'packet' is not plain. */
bool
lookahead_read_tuple(struct dp_packet *packet, ovs_be16 dl_type, uint16_t zone,
                     struct conn_key *key)
{
    uint64_t sum;

    if (!dp_packet_eth(packet) || !dp_packet_l4(packet)) {
        return false;
    }

    memset(key, 0, sizeof *key);
    key->dl_type = dl_type;
    key->zone = zone;
    return ((dl_type == htons(ETH_TYPE_IP) ? read_ipv4(packet, key, &sum)
             : dl_type == htons(ETH_TYPE_IPV6) && read_ipv6(packet, key, &sum))
            && read_ports(packet, key, sum));
}
