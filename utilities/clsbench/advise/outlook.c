/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/outlook.h"

#include <float.h>

#include "hash.h"
#include "live/policy.h"
#include "tuplecls/support/sort.h"
#include "util.h"

/* What live/policy.h asks for a question and a final megaflow, in upcalls. */
#define PATH_PRICE (4 * LIVE_MARGIN)

/* So many packets may pay the rent that buys an ordinary megaflow. */
#define REGULAR_PACKETS 4

/* The flows whose actions split megaflows, as shares of the packets. */
struct splitters {
    double reading, recirculating;
    double using;               /* Those that do more than copy a field. */

    /* Of those that read, the one with the most packets. */
    const struct bench_rule *reader;
    const struct table_summary *reader_table;
};

static struct splitters
find_splitters(const struct tables *tables)
{
    struct splitters s = { .reader = NULL };

    for (size_t i = 0; i < tables->n; i++) {
        const struct rule_set *rules = tables->all[i].rules;

        for (size_t j = 0; j < rules->n; j++) {
            const struct rule_attrs *attrs = &rules->rules[j]->attrs;
            double share = (!tables->max_packets ? 1
                            : (double) attrs->n_packets / tables->max_packets);

            s.recirculating += attrs->recirculates ? share : 0;
            s.reading += attrs->reads ? share : 0;
            s.using += attrs->uses_what_it_reads ? share : 0;
            if (attrs->reads && (!s.reader || attrs->n_packets
                                              > s.reader->attrs.n_packets)) {
                s.reader = rules->rules[j];
                s.reader_table = &tables->all[i];
            }
        }
    }
    return s;
}

/* What a dump of stock's megaflows shows, as shares of them. */
struct census {
    double needed;              /* Whatever the masks. */
    double regular;             /* That tuplecls would make too. */
};

/* Megaflows cannot merge if they differ in port, recirculation ID or actions.
 * Only IP packets go live. */
static struct census
take_census(const struct rule_file *dump)
{
    uint64_t *kinds = xmalloc(dump->n_flows * sizeof *kinds);
    size_t n = 0, n_kinds, n_regular = 0;
    const struct shash_node *port;
    struct census census;

    SHASH_FOR_EACH (port, &dump->sets) {
        const struct rule_set *set = port->data;

        for (size_t i = 0; i < set->n; i++) {
            const struct miniflow *key = set->rules[i]->match.flow;
            const struct rule_attrs *attrs = &set->rules[i]->attrs;
            uint64_t pass = hash_string(port->name,
                                        MINIFLOW_GET_U32(key, recirc_id));

            kinds[n++] = pass << 32 | attrs->outcome;
            n_regular += (attrs->n_packets >= REGULAR_PACKETS
                          || !dl_type_is_ip_any(MINIFLOW_GET_BE16(key,
                                                                  dl_type)));
        }
    }
    n_kinds = tcls_sort_unique(kinds, n);
    census.needed = (double) n_kinds / n;
    census.regular = (double) n_regular / n;
    free(kinds);
    return census;
}

/* Notes that up to 'share' of the upcalls stay, and why. */
static void OVS_PRINTF_FORMAT(3, 4)
doubt(struct outlook *o, double share, const char *format, ...)
{
    va_list args;

    if (MIN(share, 1) > o->staying[WORST]) {
        o->staying[WORST] = MIN(share, 1);
        va_start(args, format);
        vsnprintf(o->why, sizeof o->why, format, args);
        va_end(args);
    }
}

/* Each combination of the tables' outcomes may be a path, which upcalls must
 * pay for.  If 'n_megaflows' is 0, each flow is taken to make one. */
static void
doubt_outcomes(struct outlook *o, const struct tables *tables,
               size_t n_megaflows)
{
    const struct table_summary *most = &tables->all[0];
    double n_paths = 1;
    size_t n_flows = 0;

    for (size_t i = 0; i < tables->n; i++) {
        const struct table_summary *t = &tables->all[i];

        n_paths = MIN(n_paths * MAX(t->n_used_outcomes, 1), UINT32_MAX);
        n_flows += t->n_flows;
        most = t->n_used_outcomes > most->n_used_outcomes ? t : most;
    }
    doubt(o, PATH_PRICE * n_paths / (n_megaflows ? n_megaflows : n_flows),
          "the tables have many outcomes for so few megaflows (%"PRIuSIZE" in "
          "table %s)", most->n_used_outcomes, most->name);
}

/* 'load' may be all zeros if it is unknown. */
void
outlook_init(struct outlook *o, const struct evidence *e,
             const struct tables *tables, const struct load *load)
{
    double hits = load->emc_hits + load->smc_hits + load->megaflow_hits;
    double upcalls = MAX(load->upcalls, DBL_EPSILON);
    struct splitters s = find_splitters(tables);
    bool has_large = tables_count_large(tables);
    struct census census = { .regular = hits / upcalls / REGULAR_PACKETS };

    if (e->megaflows && !rule_file_why_no_gain(e->megaflows)) {
        census = take_census(e->megaflows);
    }

    /* Of equal doubts, the first gives the reason. */
    *o = (struct outlook) {
        .staying[BEST] = load->loses_megaflows ? 0 : census.needed,
    };
    doubt(o, outlook_most_stay(o, BEST),
          "%.0f%% of the megaflows differ in more than their masks",
          100 * census.needed);
    doubt(o, census.needed > 0.5,
          "the megaflows are needed, but fewer may be lost and made again");
    doubt(o, !tables->n, "that depends on the OpenFlow flows");
    doubt(o, e->has_netflow, "a bridge has NetFlow");
    doubt(o, e->userspace.offloads, "hardware offload is on");

    /* Each packet that is read or recirculated may take an upcall. */
    if (s.reader) {
        doubt(o, s.reading / upcalls, "an action in table %s reads %s",
              s.reader_table->name, s.reader->attrs.reads);
    }
    if (!has_large && s.using > 0.5) {
        o->staying[BEST] = 1;
    }
    doubt(o, MAX(load->passes - 1, s.recirculating) / upcalls,
          "packets recirculate, and each pass has its own megaflows");
    doubt(o, !has_large, "no table in use is large");
    if (tables->n) {
        doubt_outcomes(o, tables, load->n_megaflows);
    }
    doubt(o, load->upcalls ? census.regular : 0,
          "traffic that repeats this often still gets megaflows");
    doubt(o, census.needed, "the megaflows have many different actions");
}
