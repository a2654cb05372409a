/* SPDX-License-Identifier: Apache-2.0 */

/* The filter and trace files of ClassBench (Taylor and Turner), and those of
 * ClassBench-ng (Matousek et al.), which adds IPv6 and OpenFlow fields. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include <ctype.h>

#include "packets.h"
#include "util.h"
#include "utilities/clsbench/readers/fields.h"

/* Reads a line from left to right, and remembers the first mistake. */
struct scanner {
    const char *pos;
    const char *column;         /* What is being read, for messages. */
    char *error;
};

static bool
at_end(struct scanner *s)
{
    s->pos += strspn(s->pos, INPUT_BLANKS);
    return !*s->pos;
}

static void OVS_PRINTF_FORMAT(2, 3)
fail(struct scanner *s, const char *format, ...)
{
    if (!s->error) {
        struct ds message = DS_EMPTY_INITIALIZER;
        va_list args;

        ds_put_format(&message, "%s: ", s->column);
        va_start(args, format);
        ds_put_format_valist(&message, format, args);
        va_end(args);
        s->error = ds_steal_cstr(&message);
    }
}

static void
fail_expected(struct scanner *s, const char *what)
{
    if (at_end(s)) {
        fail(s, "expected %s at the end of the line", what);
    } else {
        fail(s, "expected %s at \"%.*s\"", what,
             (int) strcspn(s->pos, INPUT_BLANKS), s->pos);
    }
}

static void
scan_separator(struct scanner *s, char c)
{
    if (!at_end(s) && *s->pos == c) {
        s->pos++;
    } else {
        const char quoted[] = { '"', c, '"', '\0' };

        fail_expected(s, quoted);
    }
}

/* Reads a decimal number, or a hexadecimal one that starts with "0x". */
static uint32_t
scan_number(struct scanner *s, uint32_t max)
{
    if (at_end(s) || !isdigit((unsigned char) *s->pos)) {
        fail_expected(s, "a number");
        return 0;
    }

    const char *start = s->pos;
    char *end;
    unsigned long long int value
        = strtoull(start, &end, strncasecmp(start, "0x", 2) ? 10 : 16);

    s->pos = end;
    if (value > max) {
        fail(s, "%.*s is more than %"PRIu32, (int) (end - start), start, max);
        return 0;
    }
    return value;
}

static void
scan_end(struct scanner *s)
{
    if (!at_end(s)) {
        fail_expected(s, "the end of the line");
    }
}

static bool
at_ipv6(struct scanner *s)
{
    return (!at_end(s)
            && s->pos[strspn(s->pos, "0123456789abcdefABCDEF")] == ':');
}

static struct in6_addr
scan_ipv6(struct scanner *s, const char *column)
{
    size_t length = at_end(s) ? 0 : strcspn(s->pos, "/" INPUT_BLANKS);
    char *text = xmemdup0(s->pos, length);
    struct in6_addr address = in6addr_any;

    s->column = column;
    if (inet_pton(AF_INET6, text, &address) != 1) {
        fail_expected(s, "an IPv6 address");
    }
    s->pos += length;
    free(text);
    return address;
}

static void
scan_ipv6_prefix(struct scanner *s, const char *column, struct in6_addr *ip,
                 struct in6_addr *mask)
{
    struct in6_addr address = scan_ipv6(s, column);

    scan_separator(s, '/');
    *mask = ipv6_create_mask(scan_number(s, 128));
    *ip = ipv6_addr_bitand(&address, mask);
}

static void
scan_prefix(struct scanner *s, const char *column, ovs_be32 *ip,
            ovs_be32 *mask)
{
    uint32_t address = 0;

    s->column = column;
    for (int i = 0; i < 4; i++) {
        address = address << 8 | scan_number(s, UINT8_MAX);
        scan_separator(s, i < 3 ? '.' : '/');
    }
    *mask = be32_prefix_mask(scan_number(s, 32));
    *ip = htonl(address) & *mask;
}

static struct port_range
scan_ports(struct scanner *s, const char *column)
{
    struct port_range range;

    s->column = column;
    range.min = scan_number(s, UINT16_MAX);
    scan_separator(s, ':');
    range.max = scan_number(s, UINT16_MAX);
    if (range.min > range.max) {
        fail(s, "the range from %d to %d is empty", range.min, range.max);
    }
    return range;
}

static uint32_t
scan_masked(struct scanner *s, const char *column, uint32_t max,
            uint32_t *mask)
{
    s->column = column;

    uint32_t value = scan_number(s, max);
    scan_separator(s, '/');
    *mask = scan_number(s, max);
    return value;
}

bool
is_classbench_filter(const char *line)
{
    return (*line == '@' || ovs_scan(line, "%*d.%*d.%*d.%*d/")
            || (ovs_scan(line, "%*[0-9a-fA-F:]/%*d %*[0-9a-fA-F:]/")));
}

/* OpenFlow has ports only within a protocol that has them. */
static char *
add_filter(struct rule_reader *reader, struct match *match,
           struct rule_attrs *attrs)
{
    struct rule_file *file = reader->file;
    bool any_ports = port_range_is_any(attrs->src_ports)
                     && port_range_is_any(attrs->dst_ports);

    if (!match->wc.masks.nw_proto && !any_ports) {
        match_set_nw_proto(match, IPPROTO_TCP);

        char *error = rule_file_add(file, "0", match, attrs);
        if (error) {
            return error;
        }
        match_set_nw_proto(match, IPPROTO_UDP);
    } else if (!any_ports && !ip_proto_has_ports(match->flow.nw_proto)) {
        input_warn(reader->in, "ports do not count in a protocol without any",
                   NULL);
        attrs->src_ports = attrs->dst_ports = PORT_RANGE_ANY;
    }
    return rule_file_add(file, "0", match, attrs);
}

/* Parses "@10.0.0.0/8 10.1.0.0/16 0 : 65535 80 : 80 0x06/0xFF".  As in the
 * literature, a last column of flags plays no part in the match. */
char *
parse_classbench_filter(struct rule_reader *reader, char *line)
{
    struct scanner s = { .pos = line + (*line == '@') };
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    uint32_t mask;

    match_set_default_packet_type(&match);
    if (at_ipv6(&s)) {
        match_set_dl_type(&match, htons(ETH_TYPE_IPV6));
        scan_ipv6_prefix(&s, "source address", &match.flow.ipv6_src,
                         &match.wc.masks.ipv6_src);
        scan_ipv6_prefix(&s, "destination address", &match.flow.ipv6_dst,
                         &match.wc.masks.ipv6_dst);
    } else {
        match_set_dl_type(&match, htons(ETH_TYPE_IP));
        scan_prefix(&s, "source address", &match.flow.nw_src,
                    &match.wc.masks.nw_src);
        scan_prefix(&s, "destination address", &match.flow.nw_dst,
                    &match.wc.masks.nw_dst);
    }
    attrs.src_ports = scan_ports(&s, "source ports");
    attrs.dst_ports = scan_ports(&s, "destination ports");

    uint8_t protocol = scan_masked(&s, "protocol", UINT8_MAX, &mask);
    if (mask == UINT8_MAX) {
        match_set_nw_proto(&match, protocol);
    } else if (mask) {
        fail(&s, "the mask must be 0x00 or 0xFF");
    }

    if (!at_end(&s)) {
        scan_masked(&s, "flags", UINT16_MAX, &mask);
        scan_end(&s);
    }
    return s.error ? s.error : add_filter(reader, &match, &attrs);
}

/* Parses "80", "1024..65535" or "1024:65535". */
static char *
parse_port_range(const char *name, const char *text, struct port_range *range)
{
    struct scanner s = { .pos = text, .column = name };

    range->min = range->max = scan_number(&s, UINT16_MAX);
    if (!at_end(&s) && strchr(".:-", *s.pos)) {
        s.pos += strspn(s.pos, ".:-");
        range->max = scan_number(&s, UINT16_MAX);
    }
    if (range->min > range->max) {
        fail(&s, "the range from %d to %d is empty", range->min, range->max);
    }
    scan_end(&s);
    return s.error;
}

/* Parses "nw_dst=10.0.0.0/8, nw_proto=17, tp_dst=1024..65535".  The Ethertype
 * that the fields need goes without saying. */
char *
parse_classbench_fields(struct rule_reader *reader, char *line)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    char *name, *value, *error = NULL;
    uint16_t implied = 0;

    if (has_openflow_actions(line)) {
        return xstrdup("this has \"actions=\", but the first rule has none");
    }
    while (!error && fields_next(&line, &name, &value)) {
        bool is_source = !strcmp(name, "nw_src") || !strcmp(name, "tp_src");

        if (!strcmp(name, "tp_src") || !strcmp(name, "tp_dst")) {
            error = parse_port_range(name, value, (is_source ? &attrs.src_ports
                                                   : &attrs.dst_ports));
        } else {
            if (!strncmp(name, "nw_", 3) && strchr(value, ':')) {
                name = is_source ? "ipv6_src" : "ipv6_dst";
            }
            error = fields_parse(reader->file, reader->in, name, value,
                                 &match);
        }

        if (!strncmp(name, "ipv6", 4)) {
            implied = ETH_TYPE_IPV6;
        } else if (!implied && (!strncmp(name, "nw_", 3)
                                || !strncmp(name, "tp_", 3))) {
            implied = ETH_TYPE_IP;
        }
    }
    if (error) {
        return error;
    }

    if (implied && !match.wc.masks.dl_type) {
        match_set_dl_type(&match, htons(implied));
    }
    match_set_default_packet_type(&match);
    fields_normalize(reader->in, &match);
    if (!is_ip_any(&match.flow) && !match.wc.masks.nw_proto) {
        attrs.src_ports = attrs.dst_ports = PORT_RANGE_ANY;
    }
    return add_filter(reader, &match, &attrs);
}

struct trace_reader {
    struct trace *trace;
    ofp_port_t in_port;
};

static uint32_t
scan_column(struct scanner *s, const char *column, uint32_t max)
{
    s->column = column;
    return scan_number(s, max);
}

/* Parses a 5-tuple of numbers.  The flags and the number of the filter that
 * the header was drawn from may follow. */
static char *
parse_header(char *line, void *reader_)
{
    struct trace_reader *reader = reader_;
    struct scanner s = { .pos = line };
    struct flow flow;

    if (!reader->trace->n && !isdigit((unsigned char) *line) && !at_ipv6(&s)) {
        return xstrdup("not a pcap file or a ClassBench trace");
    }

    trace_init_flow(&flow, reader->in_port);
    if (at_ipv6(&s)) {
        flow.dl_type = htons(ETH_TYPE_IPV6);
        flow.ipv6_src = scan_ipv6(&s, "source address");
        flow.ipv6_dst = scan_ipv6(&s, "destination address");
    } else {
        flow.nw_src = htonl(scan_column(&s, "source address", UINT32_MAX));
        flow.nw_dst = htonl(scan_column(&s, "destination address",
                                        UINT32_MAX));
    }
    flow.tp_src = htons(scan_column(&s, "source port", UINT16_MAX));
    flow.tp_dst = htons(scan_column(&s, "destination port", UINT16_MAX));
    flow.nw_proto = scan_column(&s, "protocol", UINT8_MAX);
    for (int i = 0; i < 2 && !at_end(&s); i++) {
        scan_column(&s, "after the protocol", UINT32_MAX);
    }
    scan_end(&s);

    trace_trim_ports(&flow);
    return s.error ? s.error : trace_add(reader->trace, &flow);
}

char *
parse_classbench_trace(struct input *in, ofp_port_t in_port,
                       struct trace *trace)
{
    struct trace_reader reader = { trace, in_port };

    return input_for_each_line(in, parse_header, &reader);
}
