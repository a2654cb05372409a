/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/outlook.h"

#include "util.h"

/* An upcall costs as much as hundreds of packets, so one in a hundred that
 * stays already takes much of the gain. */
#define NEGLIGIBLE_SHARE 0.01

/* So many upcalls must share a megaflow for live tables to pay. */
#define MIN_SHARING 4

/* The flows whose actions split megaflows, as shares of the packets. */
struct splitters {
    double reading, recirculating;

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
            if (attrs->reads && (!s.reader || attrs->n_packets
                                              > s.reader->attrs.n_packets)) {
                s.reader = rules->rules[j];
                s.reader_table = &tables->all[i];
            }
        }
    }
    return s;
}

/* Returns the large table with the most outcomes if the outcomes of all of
 * them, combined, are too many for 'n_megaflows' to share.  Where that number
 * is unknown, each flow is taken to make a megaflow. */
static const struct table_summary *
find_diverse_table(const struct tables *tables, size_t n_megaflows)
{
    const struct table_summary *most = NULL;
    double n_combinations = 1;
    size_t n_flows = 0;

    for (size_t i = 0; i < tables->n; i++) {
        const struct table_summary *t = &tables->all[i];

        if (table_is_large_and_used(tables, t)) {
            n_combinations *= MAX(t->n_outcomes, 1);
            n_flows += t->n_flows;
            most = !most || t->n_outcomes > most->n_outcomes ? t : most;
        }
    }
    return (MIN_SHARING * n_combinations > (n_megaflows ? n_megaflows
                                                        : n_flows)
            ? most : NULL);
}

static void OVS_PRINTF_FORMAT(3, 4)
conclude(struct outlook *o, enum upcall_fate fate, const char *format, ...)
{
    va_list args;

    o->fate = fate;
    va_start(args, format);
    vsnprintf(o->why, sizeof o->why, format, args);
    va_end(args);
}

/* 'load' may be all zeros, and 'n_megaflows' 0, if they are unknown. */
void
outlook_init(struct outlook *o, const struct evidence *evidence,
             const struct tables *tables, const struct load *load,
             size_t n_megaflows)
{
    const struct table_summary *diverse = find_diverse_table(tables,
                                                             n_megaflows);
    double negligible = NEGLIGIBLE_SHARE * load->upcalls;
    struct splitters s = find_splitters(tables);
    bool has_large = tables_count_large(tables);

    *o = (struct outlook) {
        .fate = UPCALLS_GO,
        .recirculates = (load->passes > 1 + NEGLIGIBLE_SHARE
                         || s.recirculating > NEGLIGIBLE_SHARE),
    };
    if (!tables->n) {
        conclude(o, UPCALLS_MAY_STAY, "that depends on the OpenFlow flows");
    } else if (evidence->has_netflow) {
        conclude(o, UPCALLS_MAY_STAY, "a bridge has NetFlow");
    } else if (s.reader && s.reading > negligible) {
        conclude(o, has_large ? UPCALLS_MAY_STAY : UPCALLS_STAY,
                 "an action in table %s reads %s", s.reader_table->name,
                 s.reader->attrs.reads);
    } else if (o->recirculates || s.recirculating > negligible) {
        conclude(o, UPCALLS_MAY_STAY,
                 "packets recirculate, and each pass has its own megaflows");
    } else if (diverse) {
        conclude(o, UPCALLS_MAY_STAY,
                 "the tables have many outcomes (%"PRIuSIZE" in table %s)",
                 diverse->n_outcomes, diverse->name);
    } else if (!has_large) {
        conclude(o, UPCALLS_MAY_STAY, "no table in use is large");
    } else if (load->upcalls && model_buys_megaflows(load)) {
        conclude(o, UPCALLS_MAY_STAY,
                 "traffic that repeats this often still gets megaflows");
    }
}
