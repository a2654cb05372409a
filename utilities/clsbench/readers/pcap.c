/* SPDX-License-Identifier: Apache-2.0 */

/* Packet captures, in pcap or pcapng format. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include <pcap/pcap.h>

#include "byte-order.h"
#include "dp-packet.h"
#include "utilities/clsbench/model/pcap-format.h"

#define PCAPNG_MAGIC 0x0a0d0d0a
#define NONE SIZE_MAX

/* The size of a dp_packet has 16 bits, but frames that a host has yet to
 * segment can be longer.  This much of a frame has all its headers. */
#define MAX_KEPT 16384

/* What a link type has in place of an Ethernet header. */
struct link {
    int type;
    size_t size;
    size_t address_ofs;         /* Or NONE. */
    size_t protocol_ofs;        /* Or NONE, if IPv4 or IPv6 follows. */
};

static const struct link links[] = {
    { DLT_EN10MB, 0, NONE, NONE },
    { DLT_LINUX_SLL, 16, 6, 14 },
    { DLT_LINUX_SLL2, 20, 12, 0 },
    { DLT_RAW, 0, NONE, NONE },
    { DLT_IPV4, 0, NONE, NONE },
    { DLT_IPV6, 0, NONE, NONE },
    { DLT_NULL, 4, NONE, NONE },
    { DLT_LOOP, 4, NONE, NONE },
};

static bool
is_pcap_magic(uint32_t magic)
{
    return magic == PCAP_MAGIC_USEC || magic == PCAP_MAGIC_NSEC;
}

bool
is_packet_capture(const struct input *in)
{
    uint32_t magic;

    memcpy(&magic, in->head, sizeof magic);
    return is_pcap_magic(magic) || is_pcap_magic(uint32_byteswap(magic))
           || magic == PCAPNG_MAGIC;
}

/* Returns false if 'packet' is too short for its header. */
static bool
make_ethernet(const struct link *link, struct dp_packet *packet)
{
    struct eth_header eth = { .eth_type = 0 };
    const uint8_t *data = dp_packet_data(packet);

    if (link->type == DLT_EN10MB) {
        return dp_packet_size(packet) >= sizeof eth;
    } else if (dp_packet_size(packet) <= link->size) {
        return false;
    }

    if (link->protocol_ofs != NONE) {
        memcpy(&eth.eth_src, data + link->address_ofs, sizeof eth.eth_src);
        memcpy(&eth.eth_type, data + link->protocol_ofs, sizeof eth.eth_type);
    } else {
        eth.eth_type = htons(data[link->size] >> 4 == 6 ? ETH_TYPE_IPV6
                             : ETH_TYPE_IP);
    }
    dp_packet_pull(packet, link->size);
    dp_packet_push(packet, &eth, sizeof eth);
    return true;
}

/* Makes the IP header of 'packet', which lacks the last 'n_cut' bytes of its
 * frame, agree with what is left.  A length of 0 stands for any that 16 bits
 * cannot hold.  One that was too long for the whole frame stays wrong. */
static void
shorten_ip_length(struct dp_packet *packet, size_t n_cut)
{
    size_t size = dp_packet_size(packet);
    uint8_t *data = dp_packet_data(packet);
    size_t ofs = offsetof(struct eth_header, eth_type);
    ovs_be16 type, length;
    size_t rest;

    for (;; ofs += VLAN_HEADER_LEN) {
        if (ofs + sizeof type + IPV6_HEADER_LEN > size) {
            return;
        }
        memcpy(&type, &data[ofs], sizeof type);
        if (!eth_type_vlan(type)) {
            break;
        }
    }

    ofs += sizeof type;
    if (type == htons(ETH_TYPE_IP)) {
        rest = size - ofs;
        ofs += offsetof(struct ip_header, ip_tot_len);
    } else if (type == htons(ETH_TYPE_IPV6)) {
        rest = size - ofs - IPV6_HEADER_LEN;
        ofs += offsetof(struct ovs_16aligned_ip6_hdr, ip6_plen);
    } else {
        return;
    }

    memcpy(&length, &data[ofs], sizeof length);
    if (!length || (ntohs(length) > rest && ntohs(length) <= rest + n_cut)) {
        length = htons(rest);
        memcpy(&data[ofs], &length, sizeof length);
    }
}

static char *
read_packets(struct input *in, pcap_t *pcap, const struct link *link,
             ofp_port_t in_port, struct trace *trace)
{
    struct pcap_pkthdr *record;
    const uint8_t *captured;
    struct dp_packet packet;
    char *cause = NULL;
    int status = 0;

    dp_packet_init(&packet, 2 + ETH_HEADER_LEN + MAX_KEPT);
    while (!cause && (status = pcap_next_ex(pcap, &record, &captured)) == 1) {
        size_t whole = MAX(record->len, record->caplen);
        size_t kept = MIN(whole, MAX_KEPT);
        struct flow flow;

        /* OVS parses no further than an IP header whose payload is missing, so
         * put back what the snapshot length cut off. */
        dp_packet_clear(&packet);
        dp_packet_reserve(&packet, 2 + ETH_HEADER_LEN);
        dp_packet_put(&packet, captured, MIN(record->caplen, kept));
        dp_packet_put_zeros(&packet, kept - dp_packet_size(&packet));
        if (!make_ethernet(link, &packet)) {
            input_warn(in, "skipped a packet that is shorter than its header",
                       NULL);
            continue;
        } else if (kept < whole) {
            shorten_ip_length(&packet, whole - kept);
        }
        flow_extract(&packet, &flow);
        flow.in_port.odp_port = 0;
        flow.in_port.ofp_port = in_port;
        cause = trace_add(trace, &flow);
    }
    dp_packet_uninit(&packet);

    if (status == PCAP_ERROR) {
        char *what = xasprintf("the capture is cut short or damaged after "
                               "%"PRIuSIZE" packets", trace->n);

        input_warn(in, what, pcap_geterr(pcap));
        free(what);
    }
    return cause;
}

static ssize_t
read_input(void *in, char *buffer, size_t size)
{
    return input_read(in, buffer, size);
}

/* Reads the packets of 'in', for which is_packet_capture() is true. */
char *
parse_pcap(struct input *in, ofp_port_t in_port, struct trace *trace)
{
    FILE *stream = fopencookie(in, "r", (cookie_io_functions_t) {
                                            .read = read_input });
    char message[PCAP_ERRBUF_SIZE] = "out of memory";
    pcap_t *pcap = stream ? pcap_fopen_offline(stream, message) : NULL;
    const struct link *link = links;
    char *cause, *error;

    if (!pcap) {
        if (stream) {
            fclose(stream);
        }
        return xasprintf("%s: bad header for a capture (%s)", in->name,
                         message);
    }

    while (link < &links[ARRAY_SIZE(links)]
           && link->type != pcap_datalink(pcap)) {
        link++;
    }
    cause = (link < &links[ARRAY_SIZE(links)]
             ? read_packets(in, pcap, link, in_port, trace)
             : xasprintf("link type %d is not Ethernet, Linux cooked, "
                         "loopback or raw IP", pcap_datalink(pcap)));
    pcap_close(pcap);

    error = input_check(in);
    if (!error && cause) {
        error = xasprintf("%s: %s", in->name, cause);
    }
    free(cause);
    return error;
}
