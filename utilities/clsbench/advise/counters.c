/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/counters.h"

#include <ctype.h>

#include "util.h"

/* No counter has more than 64 bits. */
#define MAX_COUNT 2e19

/* The share of the cycles between two readings that may be in doubt. */
#define MAX_ROUNDING 0.05

/* Mail and web pages change the blanks, and releases differ in case. */
static void
normalize(char *line)
{
    char *out = line;

    for (const char *in = line + strspn(line, "- "); *in; in++) {
        if (*in != ' ' || in[1] != ' ') {
            *out++ = tolower((unsigned char) *in);
        }
    }
    *out = '\0';
}

/* Returns what follows 'label' if 'line' starts with that, or else NULL. */
static const char *
after(const char *line, const char *label)
{
    return strncmp(line, label, strlen(label)) ? NULL : line + strlen(label);
}

/* Returns false unless 'text' starts with a number as a switch prints it.  To
 * read "9,000,000" as 9 would be worse than not to read it. */
static bool
parse_number(const char *text, double *value)
{
    char *end;

    text += *text == ' ';
    *value = strtod(text, &end);
    return (isdigit((unsigned char) *text) && *value < MAX_COUNT
            && (!*end || (*end == ' ' && !isdigit((unsigned char) end[1]))));
}

/* Returns the number before 'unit' in 'line', or 0. */
static double
number_before(const char *line, const char *unit)
{
    const char *p = strstr(line, unit);

    while (p && p > line && strchr("0123456789.", p[-1])) {
        p--;
    }
    return p ? strtod(p, NULL) : 0;
}

void
counters_end_snapshot(struct counters *c)
{
    struct readings *r = c->current.is_rounded ? &c->perf : &c->stats;
    double *n = c->current.n;

    /* Open vSwitch 2.8 and before count passes only. */
    if (!n[COUNT_PACKETS]) {
        n[COUNT_PACKETS] = (n[COUNT_EMC_HITS] + n[COUNT_MEGAFLOW_HITS]
                            + n[COUNT_UPCALLS]);
    }
    if (n[COUNT_PACKETS] && !c->is_damaged) {
        r->older = r->newer;
        r->newer = c->current;
    }
    c->current = (struct snapshot) { .hz = 0 };
    c->first_thread[0] = '\0';
    c->is_damaged = false;
}

static void
start_thread(struct counters *c, const char *heading)
{
    if (!strcmp(heading, c->first_thread)) {
        counters_end_snapshot(c);
    }
    if (!c->first_thread[0]) {
        ovs_strlcpy(c->first_thread, heading, sizeof c->first_thread);
    }
}

static void
take_counter(struct counters *c, enum counter counter, double value,
             const char *line)
{
    double *n = c->current.n;

    n[counter] += value;
    if (counter == COUNT_PACKETS) {
        n[COUNT_BUSY_CYCLES] += value * number_before(line, " cycles/pkt");
        c->current.is_rounded |= strstr(line, " cycles/pkt") != NULL;
    } else if (counter == COUNT_MEGAFLOW_HITS) {
        c->thread_hits = value;
        n[COUNT_PROBES] += value * number_before(line, " subtbl");
    } else if (counter == COUNT_BUSY_CYCLES) {
        n[COUNT_ALL_CYCLES] += value;
    } else if (c->seconds && number_before(line, " % of total") > 1) {
        /* A switch that does not know its clock prints far over 100%. */
        double share = number_before(line, " % of total") / 100;

        c->current.hz = share > 2 ? TYPICAL_HZ : value / c->seconds / share;
    }
}

/* Returns false if 'line', which it modifies, is not part of such output.  If
 * the line spoils the snapshot, stores a malloc()'d message in '*errorp'. */
bool
counters_take_line(struct counters *c, char *line, char **errorp)
{
    static const struct {
        const char *label;
        enum counter counter;
    } labels[] = {
        { "packets received:", COUNT_PACKETS },
        { "rx packets:", COUNT_PACKETS },
        { "phwol hits:", COUNT_HARDWARE_HITS },
        { "simple match hits:", COUNT_SIMPLE_HITS },
        { "emc hits:", COUNT_EMC_HITS },
        { "smc hits:", COUNT_SMC_HITS },
        { "megaflow hits:", COUNT_MEGAFLOW_HITS },
        { "avg. subtable lookups per megaflow hit:", COUNT_PROBES },
        { "miss with success upcall:", COUNT_UPCALLS },
        { "miss with failed upcall:", COUNT_UPCALLS },
        { "upcalls:", COUNT_UPCALLS },
        { "lost upcalls:", COUNT_UPCALLS },
        { "processing cycles:", COUNT_BUSY_CYCLES },
        { "idle cycles:", COUNT_ALL_CYCLES },
        { "used tsc cycles:", COUNT_ALL_CYCLES },

        /* Open vSwitch 2.8 and before, where "miss" includes "lost". */
        { "avg. subtable lookups per hit:", COUNT_PROBES },
        { "miss:", COUNT_UPCALLS },
        { "polling cycles:", COUNT_ALL_CYCLES },
    };
    const char *text;
    double value;

    normalize(line);
    if (after(line, "pmd thread") || after(line, "main thread")) {
        start_thread(c, line);
        c->current.n_pmds += line[0] == 'p';
        return true;
    }

    text = after(line, "measurement duration:");
    if (text) {
        c->seconds = parse_number(text, &value) ? value : 0;
        return true;
    }

    /* "dpctl/show -s" has "RX packets:5 errors:0" for each port. */
    if (!c->first_thread[0] || strstr(line, " errors:")) {
        return false;
    }
    for (size_t i = 0; i < ARRAY_SIZE(labels); i++) {
        enum counter counter = labels[i].counter;

        text = after(line, labels[i].label);
        if (!text) {
            continue;
        } else if (!parse_number(text, &value)) {
            *errorp = xasprintf("no plain number in \"%s\"", line);
            c->is_damaged = true;
        } else {
            value *= counter == COUNT_PROBES ? c->thread_hits : 1;
            take_counter(c, counter, value, line);
        }
        return true;
    }
    return false;
}

/* Stores in 's' what has happened between the readings 'r', if they tell.  On
 * a switch that has run for long, the cycles of some seconds are lost in the
 * rounding of "pmd-perf-show". */
static bool
subtract(const struct readings *r, struct snapshot *s)
{
    *s = r->newer;
    for (size_t i = 0; i < N_COUNTERS; i++) {
        s->n[i] = MAX(s->n[i] - r->older.n[i], 0);
    }
    return (r->older.n[COUNT_PACKETS] && s->n[COUNT_PACKETS]
            && (!s->is_rounded || r->newer.n[COUNT_PACKETS]
                                  < MAX_ROUNDING * s->n[COUNT_BUSY_CYCLES]));
}

/* Stores in 's' what has happened between two readings, or else since the
 * counters were cleared.  Returns false if no packet came. */
bool
counters_get(const struct counters *c, struct snapshot *s, bool *is_recent)
{
    *is_recent = subtract(&c->stats, s) || subtract(&c->perf, s);
    if (!*is_recent) {
        *s = c->perf.newer.n[COUNT_PACKETS] ? c->perf.newer : c->stats.newer;
    }
    s->hz = c->perf.newer.hz;
    return s->n[COUNT_PACKETS] > 0;
}

bool
counters_have_packets(const struct counters *c)
{
    return c->perf.newer.n[COUNT_PACKETS] || c->stats.newer.n[COUNT_PACKETS];
}
