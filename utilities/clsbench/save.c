/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/save.h"

#include <errno.h>
#include <sys/stat.h>

#include "dp-packet.h"
#include "openvswitch/ofp-flow.h"
#include "tuplecls/support/compat.h"
#include "utilities/clsbench/model/pcap-format.h"
#include "utilities/clsbench/model/rule-set.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/readers/input.h"
#include "utilities/clsbench/readers/parse.h"

static bool
is_file_with_content(const char *name, struct stat *s)
{
    return strcmp(name, "-") != 0 && !stat(name, s) && S_ISREG(s->st_mode)
           && s->st_size;
}

/* Exits if writing 'output' would destroy or garble 'other'. */
void
save_check_distinct(const char *other, const char *output)
{
    struct stat a, b;

    if (is_file_with_content(other, &a) && is_file_with_content(output, &b)
        ? a.st_dev == b.st_dev && a.st_ino == b.st_ino
        : !strcmp(other, output)) {
        ovs_fatal(0, "%s and %s are the same file", other, output);
    }
}

/* Exits if 'file_name' holds anything but packets: it is easy to give a trace
 * and to forget the output that should follow it. */
void
save_check_pcap(const char *file_name)
{
    struct stat s;
    FILE *stream = is_file_with_content(file_name, &s) ? fopen(file_name, "rb")
                                                       : NULL;

    if (stream) {
        struct input in;

        input_init(&in, stream, file_name);
        if (!is_packet_capture(&in)) {
            ovs_fatal(0, "%s exists and is not a pcap file, so it is not "
                      "overwritten", file_name);
        }
        input_destroy(&in);
        fclose(stream);
    }
}

/* Without strcmp(), whose result the static analyzer forgets between calls. */
static bool
names_stdout(const char *file_name)
{
    return file_name[0] == '-' && !file_name[1];
}

static FILE *
open_output(const char *file_name)
{
    FILE *stream = names_stdout(file_name) ? stdout : fopen(file_name, "wb");

    if (!stream) {
        ovs_fatal(errno, "%s: cannot create", file_name);
    }
    return stream;
}

static void
close_output(FILE *stream, const char *file_name)
{
    if (fflush(stream) || ferror(stream)
        || (!names_stdout(file_name) && fclose(stream))) {
        ovs_fatal(errno, "%s: cannot write", file_name);
    }
}

static void
write_flow(const struct bench_rule *rule, const struct match *match,
           void *stream)
{
    char *text = match_to_string(match, NULL, OFP_DEFAULT_PRIORITY);

    fprintf(stream, "priority=%d,%s,actions=%s\n", rule->attrs.priority, text,
            rule->attrs.drop ? "drop" : "output:2");
    free(text);
}

/* Writes 'set' as input for "ovs-ofctl add-flows". */
void
save_flows(const struct rule_set *set, const char *file_name)
{
    for (size_t i = 0; i < set->n; i++) {
        if (set->rules[i]->attrs.priority > UINT16_MAX) {
            ovs_fatal(0, "the rules overlap too much to be ordered by "
                      "OpenFlow's %d priorities", UINT16_MAX);
        }
    }

    FILE *stream = open_output(file_name);
    rule_set_for_each_flow(set, write_flow, stream);
    close_output(stream, file_name);
}

/* Writes 'trace' as minimal Ethernet frames, a microsecond apart. */
void
save_pcap(const struct trace *trace, const char *file_name)
{
    const struct capture_header header = {
        .magic = PCAP_MAGIC_USEC, .major = 2, .minor = 4,
        .snap_len = UINT16_MAX, .link_type = PCAP_LINK_ETHERNET,
    };
    FILE *stream = open_output(file_name);

    fwrite(&header, sizeof header, 1, stream);
    for (size_t i = 0; i < trace->n; i++) {
        struct dp_packet packet;
        struct flow flow;

        miniflow_expand(trace_at(trace, i), &flow);
        dp_packet_init(&packet, 0);
        tcls_flow_compose(&packet, &flow);
        if (dp_packet_size(&packet) < ETH_TOTAL_MIN) {
            dp_packet_put_zeros(&packet,
                                ETH_TOTAL_MIN - dp_packet_size(&packet));
        }

        uint32_t size = dp_packet_size(&packet);
        const struct capture_record record = {
            .seconds = i / 1000000, .fraction = i % 1000000,
            .captured_len = size, .wire_len = size,
        };
        fwrite(&record, sizeof record, 1, stream);
        fwrite(dp_packet_data(&packet), size, 1, stream);
        dp_packet_uninit(&packet);
    }
    close_output(stream, file_name);
}
