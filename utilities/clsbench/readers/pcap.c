/* SPDX-License-Identifier: Apache-2.0 */

/* Packet captures.  See pcap-format.h. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include "byte-order.h"
#include "dp-packet.h"
#include "utilities/clsbench/model/pcap-format.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/readers/input.h"

#define PCAPNG_MAGIC 0x0a0d0d0a

/* What Linux puts in place of the Ethernet header for "tcpdump -i any". */
struct cooked_header {
    size_t size;
    size_t address_ofs, protocol_ofs;
};
static const struct cooked_header sll_header = { 16, 6, 14 };
static const struct cooked_header sll2_header = { 20, 12, 0 };

struct pcap_reader {
    struct input *in;
    bool swapped;
    const struct cooked_header *cooked;     /* NULL for Ethernet. */
};

static uint32_t
get_magic(const struct input *in)
{
    uint32_t magic;

    memcpy(&magic, in->head, sizeof magic);
    return magic;
}

static bool
is_pcap_magic(uint32_t magic)
{
    return magic == PCAP_MAGIC_USEC || magic == PCAP_MAGIC_NSEC;
}

bool
is_packet_capture(const struct input *in)
{
    uint32_t magic = get_magic(in);

    return is_pcap_magic(magic) || is_pcap_magic(uint32_byteswap(magic))
           || magic == PCAPNG_MAGIC;
}

static uint32_t
to_host(const struct pcap_reader *reader, uint32_t value)
{
    return reader->swapped ? uint32_byteswap(value) : value;
}

static char *
read_file_header(struct pcap_reader *reader)
{
    struct pcap_file_header header;

    if (get_magic(reader->in) == PCAPNG_MAGIC) {
        return xstrdup("in pcapng format; convert it with "
                       "\"editcap -F pcap\"");
    } else if (input_read(reader->in, &header, sizeof header)
               != sizeof header) {
        return xstrdup("the file ends within its pcap header");
    }
    reader->swapped = !is_pcap_magic(header.magic);

    /* The upper bits describe the frame check sequence. */
    uint16_t link_type = to_host(reader, header.link_type);
    reader->cooked = link_type == PCAP_LINK_LINUX_SLL ? &sll_header
                     : link_type == PCAP_LINK_LINUX_SLL2 ? &sll2_header
                     : NULL;
    return reader->cooked || link_type == PCAP_LINK_ETHERNET ? NULL
           : xasprintf("link type %d is neither Ethernet nor Linux cooked",
                       link_type);
}

static char *
uncook(const struct cooked_header *cooked, struct dp_packet *packet)
{
    const uint8_t *data = dp_packet_try_pull(packet, cooked->size);
    struct eth_header eth = { .eth_type = 0 };

    if (!data) {
        return xstrdup("shorter than its Linux cooked header");
    }
    memcpy(&eth.eth_src, data + cooked->address_ofs, sizeof eth.eth_src);
    memcpy(&eth.eth_type, data + cooked->protocol_ofs, sizeof eth.eth_type);
    dp_packet_push(packet, &eth, sizeof eth);
    return NULL;
}

static char *
read_packet(const struct pcap_reader *reader,
            const struct pcap_record_header *record, struct dp_packet *packet)
{
    uint32_t captured = to_host(reader, record->captured_len);
    uint32_t wire = to_host(reader, record->wire_len);

    if (captured > PCAP_MAX_PACKET) {
        return xasprintf("length %"PRIu32" is more than the limit of %d",
                         captured, PCAP_MAX_PACKET);
    }

    /* OVS parses no further than an IP header whose payload is missing, so put
     * back what the snapshot length cut off. */
    size_t size = MIN(MAX(captured, wire), PCAP_MAX_PACKET);
    dp_packet_clear(packet);
    dp_packet_reserve(packet, 2);

    uint8_t *data = dp_packet_put_uninit(packet, size);
    if (input_read(reader->in, data, captured) != captured) {
        return xstrdup("the file ends within the packet");
    }
    memset(data + captured, 0, size - captured);
    return reader->cooked ? uncook(reader->cooked, packet) : NULL;
}

static char *
read_packets(const struct pcap_reader *reader, ofp_port_t in_port,
             struct trace *trace)
{
    struct pcap_record_header record;
    struct dp_packet packet;
    char *cause = NULL;
    size_t n;

    dp_packet_init(&packet, 2048);
    while (!cause && (n = input_read(reader->in, &record, sizeof record))) {
        cause = n == sizeof record
                ? read_packet(reader, &record, &packet)
                : xstrdup("the file ends within the packet's header");
        if (!cause) {
            struct flow flow;

            flow_extract(&packet, &flow);
            flow.in_port.odp_port = 0;
            flow.in_port.ofp_port = in_port;
            cause = trace_add(trace, &flow);
        }
    }
    dp_packet_uninit(&packet);

    char *error = !cause ? NULL
                  : xasprintf("packet %"PRIuSIZE": %s", trace->n + 1, cause);
    free(cause);
    return error;
}

/* Reads the packets of 'in', for which is_packet_capture() is true. */
char *
parse_pcap(struct input *in, ofp_port_t in_port, struct trace *trace)
{
    struct pcap_reader reader = { .in = in };
    char *cause = read_file_header(&reader);

    if (!cause) {
        cause = read_packets(&reader, in_port, trace);
    }

    char *error = input_check(in);
    if (!error && cause) {
        error = xasprintf("%s: %s", in->name, cause);
    }
    free(cause);
    return error;
}
