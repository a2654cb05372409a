/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/counters.h"

#include "util.h"

/* Returns true, and stores the number after it, if 'line' has 'label'. */
static bool
find_number(const char *line, const char *label, double *value)
{
    const char *found = strstr(line, label);
    char *end = NULL;

    if (found) {
        found += strlen(label);
        *value = strtod(found, &end);
    }
    return found && end != found && *value >= 0;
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

/* Of two kinds of output, keeps the one that tells more. */
void
counters_end_snapshot(struct counters *c)
{
    if (c->current.n[COUNT_PACKETS] && (c->current.hz || !c->newer.hz)) {
        c->older = c->newer;
        c->newer = c->current;
    }
    c->current = (struct snapshot) { .hz = 0 };
    c->first_thread[0] = '\0';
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

/* Returns false if 'line' is not part of such output. */
bool
counters_take_line(struct counters *c, const char *line)
{
    static const struct {
        const char *label;
        enum counter counter;
    } labels[] = {
        { "packets received:", COUNT_PACKETS },
        { "Rx packets:", COUNT_PACKETS },
        { "phwol hits:", COUNT_HARDWARE_HITS },
        { "PHWOL hits:", COUNT_HARDWARE_HITS },
        { "simple match hits:", COUNT_SIMPLE_HITS },
        { "Simple Match hits:", COUNT_SIMPLE_HITS },
        { "emc hits:", COUNT_EMC_HITS },
        { "EMC hits:", COUNT_EMC_HITS },
        { "smc hits:", COUNT_SMC_HITS },
        { "SMC hits:", COUNT_SMC_HITS },
        { "megaflow hits:", COUNT_MEGAFLOW_HITS },
        { "Megaflow hits:", COUNT_MEGAFLOW_HITS },
        { "miss with success upcall:", COUNT_UPCALLS },
        { "miss with failed upcall:", COUNT_UPCALLS },
        { "- Upcalls:", COUNT_UPCALLS },
        { "- Lost upcalls:", COUNT_UPCALLS },
        { "processing cycles:", COUNT_BUSY_CYCLES },
        { "idle cycles:", COUNT_ALL_CYCLES },
        { "Used TSC cycles:", COUNT_ALL_CYCLES },
    };
    double *n = c->current.n;
    double value;

    if (!strncmp(line, "pmd thread", 10)
        || !strncmp(line, "main thread", 11)) {
        start_thread(c, line);
        return true;
    } else if (find_number(line, "Measurement duration:", &c->seconds)) {
        return true;
    } else if (find_number(line, "lookups per megaflow hit:", &value)) {
        n[COUNT_PROBES] += value * c->thread_hits;
        return true;
    }

    for (size_t i = 0; i < ARRAY_SIZE(labels); i++) {
        enum counter counter = labels[i].counter;

        if (!c->first_thread[0]
            || !find_number(line, labels[i].label, &value)) {
            continue;
        }
        n[counter] += value;
        if (counter == COUNT_PACKETS) {
            n[COUNT_BUSY_CYCLES] += value * number_before(line, " cycles/pkt");
        } else if (counter == COUNT_MEGAFLOW_HITS) {
            c->thread_hits = value;
            n[COUNT_PROBES] += value * number_before(line, " subtbl lookups");
        } else if (counter == COUNT_BUSY_CYCLES) {
            n[COUNT_ALL_CYCLES] += value;
        } else if (c->seconds && number_before(line, " % of total") > 1) {
            /* A switch that does not know its clock prints far over 100%. */
            double share = number_before(line, " % of total") / 100;

            c->current.hz = (share > 2 ? TYPICAL_HZ
                             : value / c->seconds / share);
        }
        return true;
    }
    return false;
}

/* Stores in 's' what has happened between the last two snapshots, or else
 * since the counters were cleared.  Returns false if no packet came. */
bool
counters_get(const struct counters *c, struct snapshot *s, bool *is_recent)
{
    *s = c->newer;
    *is_recent = (c->older.n[COUNT_PACKETS] && !c->older.hz == !s->hz
                  && c->older.n[COUNT_PACKETS] < s->n[COUNT_PACKETS]);
    for (size_t i = 0; *is_recent && i < N_COUNTERS; i++) {
        s->n[i] = MAX(s->n[i] - c->older.n[i], 0);
    }
    return s->n[COUNT_PACKETS] > 0;
}
