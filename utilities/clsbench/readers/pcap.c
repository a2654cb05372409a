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

static char *
read_packets(struct input *in, pcap_t *pcap, const struct link *link,
             ofp_port_t in_port, struct trace *trace)
{
    struct pcap_pkthdr *record;
    const uint8_t *captured;
    struct dp_packet packet;
    char *cause = NULL;
    int status = 0;

    dp_packet_init(&packet, 2048);
    while (!cause && (status = pcap_next_ex(pcap, &record, &captured)) == 1) {
        struct flow flow;

        /* OVS parses no further than an IP header whose payload is missing, so
         * put back what the snapshot length cut off. */
        dp_packet_clear(&packet);
        dp_packet_reserve(&packet, 2 + ETH_HEADER_LEN);
        dp_packet_put(&packet, captured, record->caplen);
        dp_packet_put_zeros(&packet, (MAX(MIN(record->len, PCAP_MAX_PACKET),
                                          record->caplen) - record->caplen));
        if (!make_ethernet(link, &packet)) {
            input_warn(in, "skipped a packet that is shorter than its header",
                       NULL);
            continue;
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
