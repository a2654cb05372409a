/* SPDX-License-Identifier: Apache-2.0 */

/* A libFuzzer target that gives each input to ovs-clsbench's parsers: as
 * rules, as a trace, as evidence for advice and as an archive of that.  "make
 * fuzz-parsers" runs it. */

#include <config.h>

#include "openvswitch/vlog.h"
#include "util.h"
#include "utilities/clsbench/advise/evidence.h"
#include "utilities/clsbench/model/pcap-format.h"
#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/model/traffic.h"
#include "utilities/clsbench/readers/archive.h"
#include "utilities/clsbench/readers/input.h"
#include "utilities/clsbench/readers/parse.h"
#include "utilities/clsbench/readers/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define NAME "input"

static char *
read_rules(struct input *in)
{
    struct trace trace = TRACE_INITIALIZER;
    struct rule_file file;
    char *error = rule_file_read(&file, in);

    if (!error) {
        traffic_draw(rule_file_largest_set(&file)->data, traffic_inside_rule,
                     TRAFFIC_UNIFORM, 4, OFPP_LOCAL, &trace);
    }
    trace_destroy(&trace);
    rule_file_destroy(&file);
    return error;
}

static char *
read_trace(struct input *in)
{
    struct trace trace = TRACE_INITIALIZER;
    char *error = is_packet_capture(in)
                  ? parse_pcap(in, OFPP_LOCAL, &trace)
                  : parse_classbench_trace(in, OFPP_LOCAL, &trace);

    trace_destroy(&trace);
    return error;
}

static char *
read_evidence(struct input *in)
{
    struct evidence evidence;

    evidence_init(&evidence);
    evidence_read(&evidence, in, "br0");
    evidence_destroy(&evidence);
    return NULL;
}

static void
feed(char *(*parser)(struct input *), const uint8_t *data, size_t size)
{
    FILE *stream = fmemopen(CONST_CAST(uint8_t *, data), size, "r");
    struct input in;

    ovs_assert(stream);
    input_init(&in, stream, NAME);

    /* An error is one line that names the file. */
    char *error = parser(&in);
    ovs_assert(!error || (!strncmp(error, NAME":", strlen(NAME":"))
                          && !strchr(error, '\n')));
    free(error);
    input_destroy(&in);
    fclose(stream);
}

/* Inputs are short.  With this padding, a capture's last packet may have any
 * length up to the limit. */
static void
feed_long_capture(const uint8_t *data, size_t size)
{
    uint8_t *padded = xmalloc(size + PCAP_MAX_PACKET);

    memcpy(padded, data, size);
    memset(padded + size, 0xff, PCAP_MAX_PACKET);
    feed(read_trace, padded, size + PCAP_MAX_PACKET);
    free(padded);
}

static void
read_member(FILE *stream, const char *path, void *aux OVS_UNUSED)
{
    struct input in;

    input_init(&in, stream, path);
    read_evidence(&in);
    input_destroy(&in);
}

static void
feed_archive(const uint8_t *data, size_t size)
{
    struct archive_reader reader = { .folder = "", .take = read_member };
    FILE *stream = fmemopen(CONST_CAST(uint8_t *, data), size, "r");

    ovs_assert(stream);
    free(archive_read_stream(&reader, stream));
    fclose(stream);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool silenced;

    if (!silenced) {
        vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
        silenced = true;
    }
    if (size) {
        feed(read_rules, data, size);
        feed(read_trace, data, size);
        feed(read_evidence, data, size);
        feed_archive(data, size);
    }

    /* The first bytes of the magic numbers. */
    if (size >= sizeof(struct capture_header)
        && strchr("\xa1\xd4\x4d\x0a", data[0])) {
        feed_long_capture(data, size);
    }
    return 0;
}
