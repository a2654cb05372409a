/* SPDX-License-Identifier: Apache-2.0 */

/* A libFuzzer target that gives each input to ovs-clsbench's parsers, first as
 * rules and then as a trace.  "make fuzz-parsers" runs it. */

#include <config.h>

#include "openvswitch/vlog.h"
#include "util.h"
#include "utilities/clsbench/model/rule-file.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/model/traffic.h"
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
    }
    return 0;
}
