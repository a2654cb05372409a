/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/evidence.h"

#include "util.h"
#include "utilities/clsbench/readers/rules.h"

void
evidence_init(struct evidence *e)
{
    *e = (struct evidence) {
        .bridges = SHASH_INITIALIZER(&e->bridges),
        .capture = TRACE_INITIALIZER,
        .warnings = DS_EMPTY_INITIALIZER,
    };
}

static struct rule_file *
file_create(void)
{
    struct rule_file *file = xmalloc(sizeof *file);

    rule_file_init(file);
    return file;
}

static void
file_free(struct rule_file *file)
{
    if (file) {
        rule_file_destroy(file);
        free(file);
    }
}

void
evidence_destroy(struct evidence *e)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &e->bridges) {
        file_free(node->data);
    }
    shash_destroy(&e->bridges);
    file_free(e->megaflows);
    trace_destroy(&e->capture);
    ds_destroy(&e->warnings);
}

/* A file that is being read. */
struct reading {
    struct evidence *evidence;
    struct rule_reader flows, megaflows;
    struct upcall_stats *upcalls;       /* Whose heading came last. */
    bool is_useful;
};

static bool
take_upcall_line(struct reading *r, const char *line)
{
    struct upcall_stats *s = r->upcalls;
    char type[16];

    if (ovs_scan(line, "%15[a-z]@%*[^: ]:", type)
        && line[strlen(line) - 1] == ':') {
        r->upcalls = (!strcmp(type, "system") ? &r->evidence->kernel
                      : !strcmp(type, "netdev") || !strcmp(type, "dummy")
                      ? &r->evidence->userspace : NULL);
        if (r->upcalls) {
            r->upcalls->seen = true;
        }
        return r->upcalls;
    }
    if (s && ovs_scan(line, "offloaded flows : %lu", &s->n_offloaded)) {
        s->offloads = true;
        return true;
    }
    return s && (ovs_scan(line, "flows : (current %lu) (avg %*u) (max %lu) "
                          "(limit %lu)", &s->n_flows, &s->max_flows, &s->limit)
                 || ovs_scan(line, "flows: %lu", &s->n_flows)
                 || ovs_scan(line, "dump duration : %lu", &s->dump_ms));
}

static void
add_rate(struct revalidations *r, const char *cause, double rate)
{
    if (rate >= 0 && rate < UINT32_MAX) {
        *(strcmp(cause, "flow_table") ? &r->for_others : &r->for_flows)
            += rate;
    }
}

static bool
take_coverage_line(struct evidence *e, const char *line)
{
    double seconds, minute;
    char cause[32];

    if (ovs_scan(line, "Event coverage,")) {
        e->last_seconds = e->last_minute = (struct revalidations) { 0, 0 };
    } else if (ovs_scan(line, "rev_%31[a-z_] %lf/sec %lf/sec", cause, &seconds,
                        &minute)) {
        add_rate(&e->last_seconds, cause, seconds);
        add_rate(&e->last_minute, cause, minute);
    } else {
        return false;
    }
    e->has_coverage = true;
    return true;
}

static char *
take_line(char *line, void *r_)
{
    struct reading *r = r_;
    enum rule_format format = rule_format_of(line);
    const char *kind = "skipped a flow";
    char *error = NULL;
    char netflow;

    if (format == RULES_DATAPATH) {
        error = rule_reader_take(&r->megaflows, line);
    } else if (format == RULES_CLASSBENCH || has_openflow_actions(line)
               || strstr(line, "dump-flows ") || !strncmp(line, "*** ", 4)) {
        error = rule_reader_take(&r->flows, line);
    } else if (ovs_scan(line, "netflow : %c", &netflow)) {
        r->evidence->has_netflow |= netflow != '[';
        r->is_useful = true;
    } else {
        kind = "skipped a reading of the counters";
        r->is_useful |= (take_upcall_line(r, line)
                         || take_coverage_line(r->evidence, line)
                         || counters_take_line(&r->evidence->counters, line,
                                               &error));
    }

    if (error) {
        input_warn(r->flows.in, kind, error);
        free(error);
    }
    return NULL;
}

/* Returns the one of 'a', which may be null, and 'b' with more flows, and
 * frees the other.  A sosreport has each dump in several forms. */
static struct rule_file *
keep_larger(struct rule_file *a, struct rule_file *b)
{
    bool takes_b = b->n_flows > (a ? a->n_flows : 0);

    file_free(takes_b ? a : b);
    return takes_b ? b : a;
}

/* A host may have a kernel datapath beside the one that matters. */
static struct rule_file *
choose_megaflows(struct rule_file *old, struct rule_file *new)
{
    if (old && new->n_flows
        && !rule_file_why_no_gain(old) != !rule_file_why_no_gain(new)) {
        bool takes_new = !rule_file_why_no_gain(new);

        file_free(takes_new ? old : new);
        return takes_new ? new : old;
    }
    return keep_larger(old, new);
}

static char *
read_text(struct evidence *e, struct input *in, const char *bridge,
          bool *is_useful)
{
    struct reading r = {
        .evidence = e,
        .flows = { .file = file_create(), .in = in },
        .megaflows = { .file = file_create(), .in = in },
    };
    char *error = input_for_each_line(in, take_line, &r);
    struct rule_file *flows = r.flows.file;

    e->counters.is_damaged |= error != NULL;
    counters_end_snapshot(&e->counters);
    *is_useful = r.is_useful || flows->n_flows || r.megaflows.file->n_flows;
    e->megaflows = choose_megaflows(e->megaflows, r.megaflows.file);

    if (flows->n_flows && flows->format == RULES_CLASSBENCH) {
        rule_set_prioritize_by_order(shash_first(&flows->sets)->data);
    }
    flows = keep_larger(shash_find_data(&e->bridges, bridge), flows);
    if (flows) {
        shash_replace(&e->bridges, bridge, flows);
    }
    return error;
}

/* Adds whatever 'in' has.  Any OpenFlow flows in it are those of 'bridge'. */
void
evidence_read(struct evidence *e, struct input *in, const char *bridge)
{
    size_t n_packets = e->capture.n;
    bool is_useful;
    char *error;

    if (is_packet_capture(in)) {
        error = parse_pcap(in, OFP_PORT_C(1), &e->capture);
        is_useful = e->capture.n > n_packets;
    } else {
        error = read_text(e, in, bridge, &is_useful);
    }

    e->n_files++;
    e->n_useless_files += !is_useful;
    input_finish_warnings(in);
    if (is_useful) {
        ds_put_cstr(&e->warnings, ds_cstr(&in->warnings));
    }
    if (error) {
        ds_put_format(&e->warnings, "%s\n", error);
        free(error);
    }
}
