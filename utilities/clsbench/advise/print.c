/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/advise/print.h"

#include <errno.h>
#include <math.h>

#include "openvswitch/json.h"
#include "util.h"

#define MAX_TABLES_SHOWN 6

static const char *const verdicts[] = {
    [VERDICT_UNKNOWN] = "cannot tell",
    [VERDICT_NONE] = "no gain",
    [VERDICT_LITTLE] = "little or no gain",
    [VERDICT_GAIN] = "gain",
};

static const char *
table_change(const struct advice *a, const struct table_summary *table)
{
    return (a->verdict == VERDICT_NONE ? "nothing"
            : !table->is_large ? "nothing, unless it makes many megaflows"
            : outlook_most_stay(&a->outlook, WORST) ? "an index"
            : "an index; live for new traffic");
}

/* Text. */

static double
percent(double part, double whole)
{
    return 100 * part / whole;
}

static void
print_time(const struct advice *a)
{
    double total = costs_total(&a->costs);
    const struct costs *c = &a->costs;
    const struct load *l = &a->load;

    printf("\nWhere the time goes, by %s:\n", a->basis);
    printf("  %3.0f%%  upcalls, for %.2f%% of the lookups\n",
           percent(c->upcalls, total), percent(l->upcalls, l->passes));
    printf("  %3.0f%%  subtable probes, %.1f for each of the %.0f%% in "
           "megaflows\n", percent(c->probes, total),
           l->megaflow_hits ? l->probes / l->megaflow_hits : 0,
           percent(l->megaflow_hits, l->passes));
    printf("  %3.0f%%  caches: the EMC answers %.0f%%, the SMC %.0f%%\n",
           percent(c->caches, total), percent(l->emc_hits, l->passes),
           percent(l->smc_hits, l->passes));
    printf("  %3.0f%%  ports, parsing and actions, in %.1f passes a packet\n",
           percent(c->rest, total), l->passes);
    printf("  A packet takes %s%.0f ns.", l->ns ? "" : "about ", total);
    if (a->busy_share) {
        printf("  The PMD threads are %.0f%% busy.", 100 * a->busy_share);
    }
    putchar('\n');
}

static void
print_tables(const struct advice *a)
{
    size_t i;

    printf("\n%-22s %7s %6s %11s  %s\n", "Table", "flows", "masks", "packets",
           "tuplecls changes");
    for (i = 0; i < MIN(a->tables.n, MAX_TABLES_SHOWN)
                && (!i || a->tables.all[i].is_large); i++) {
        const struct table_summary *t = &a->tables.all[i];
        char *name = xasprintf("%s%s%s", t->bridge, t->bridge[0] ? " " : "",
                               t->name);

        printf("%-22s %7"PRIuSIZE" %6"PRIuSIZE" %11"PRIu64"  %s\n",
               name + MAX(strlen(name), 22) - 22, t->n_flows, t->n_masks,
               t->n_packets, table_change(a, t));
        free(name);
    }
    if (i < a->tables.n) {
        printf("and %"PRIuSIZE" %s tables\n", a->tables.n - i,
               a->tables.all[i].is_large ? "more" : "small");
    }
}

static void
print_revalidators(const struct advice *a)
{
    printf("\nRevalidators: about %.0f%% of their time goes to %.1f flow "
           "changes a second.\n", 100 * a->revalidation_share,
           a->flow_changes);
    puts("tuplecls translates only the megaflows that a change can affect.");
    if (a->verdict == VERDICT_NONE || a->evidence->userspace.offloads) {
        puts("On this datapath, that takes other_config:revalidation=auto.");
    }
}

static void
print_text(const struct advice *a)
{
    double low = a->forecasts[WORST].gain, high = a->forecasts[BEST].gain;
    const struct evidence *e = a->evidence;
    const char *command;
    size_t i;

    printf("Datapath: %s\n", a->datapath ? a->datapath
           : "unknown; only the userspace datapath forwards faster");
    printf("Verdict: %s", verdicts[a->verdict]);
    if (a->basis) {
        /* The low end is a promise, so it is never rounded up. */
        printf(", %.*f to %.*f times the packet rate", low < 10,
               low < 10 ? floor(low * 10) / 10 : floor(low), high < 10, high);
    }
    printf("\nReason: %s\n", a->reason);
    if (a->verdict == VERDICT_GAIN && a->load.is_light) {
        puts("The PMD threads are mostly idle, so the gain is headroom.");
    }
    if (a->verdict == VERDICT_GAIN && !outlook_most_stay(&a->outlook, WORST)
        && a->costs.upcalls > a->costs.probes) {
        puts("That does not hold for a bridge with NetFlow.");
    }

    if (a->basis) {
        print_time(a);
    }
    if (a->n_megaflows) {
        printf("\nMegaflows: %"PRIuSIZE, a->n_megaflows);
        if (a->n_masks) {
            printf(", with up to %"PRIuSIZE" masks on a port", a->n_masks);
        }
        if (a->flow_limit) {
            printf("; %s the flow limit of %"PRIuSIZE,
                   a->near_flow_limit ? "AT" : "under", a->flow_limit);
        }
        putchar('\n');
    }
    if (a->revalidators_gain) {
        print_revalidators(a);
    }
    if (a->tables.n) {
        print_tables(a);
    }

    SVEC_FOR_EACH (i, command, &a->wanted) {
        printf("%s  %s\n", i ? "" : "\nTo tell more, collect:\n", command);
    }
    if (e->n_useless_files) {
        printf("\n%"PRIuSIZE" of %"PRIuSIZE" inputs had nothing of use.\n",
               e->n_useless_files, e->n_files);
    }
}

/* JSON. */

static struct json *
string_or_null(const char *s)
{
    return s ? json_string_create(s) : json_null_create();
}

static void
put_real(struct json *object, const char *name, double value)
{
    json_object_put(object, name, json_real_create(round(value * 1e4) / 1e4));
}

static void
put_count(struct json *object, const char *name, uint64_t value)
{
    json_object_put(object, name, json_integer_create(value));
}

static struct json *
forecast_to_json(const struct advice *a, enum scenario scenario)
{
    const double *terms = a->forecasts[scenario].terms;
    struct json *json = json_object_create();

    put_real(json, "kept_ns", terms[TERM_KEPT]);
    put_real(json, "scatter_ns", terms[TERM_SCATTER]);
    put_real(json, "searches_ns", terms[TERM_SEARCHES]);
    put_real(json, "upcalls_ns", terms[TERM_UPCALLS]);
    put_real(json, "staying_share", a->outlook.staying[scenario]);
    return json;
}

static struct json *
revalidators_to_json(const struct advice *a)
{
    struct json *json = json_object_create();

    put_real(json, "flow_changes", a->flow_changes);
    put_real(json, "share", a->revalidation_share);
    json_object_put(json, "gain", json_boolean_create(a->revalidators_gain));
    return json;
}

static struct json *
time_to_json(const struct advice *a)
{
    struct json *json = json_object_create();
    const struct load *l = &a->load;

    json_object_put_string(json, "basis", a->basis);
    put_real(json, "upcalls_ns", a->costs.upcalls);
    put_real(json, "probes_ns", a->costs.probes);
    put_real(json, "caches_ns", a->costs.caches);
    put_real(json, "rest_ns", a->costs.rest);
    put_real(json, "passes", l->passes);
    put_real(json, "upcalls", l->upcalls);
    put_real(json, "probes", l->probes);
    put_real(json, "megaflow_hits", l->megaflow_hits);
    put_real(json, "smc_hits", l->smc_hits);
    put_real(json, "emc_hits", l->emc_hits);
    put_real(json, "busy_share", a->busy_share);
    return json;
}

static struct json *
tables_to_json(const struct advice *a)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < a->tables.n; i++) {
        const struct table_summary *t = &a->tables.all[i];
        struct json *json = json_object_create();

        json_object_put_string(json, "bridge", t->bridge);
        json_object_put_string(json, "table", t->name);
        put_count(json, "flows", t->n_flows);
        put_count(json, "masks", t->n_masks);
        put_count(json, "outcomes", t->n_outcomes);
        put_count(json, "packets", t->n_packets);
        json_object_put_string(json, "change", table_change(a, t));
        json_array_add(array, json);
    }
    return array;
}

static void
print_json(const struct advice *a)
{
    struct json *wanted = json_array_create_empty();
    struct json *json = json_object_create();
    const char *command;
    size_t i;

    json_object_put(json, "datapath", string_or_null(a->datapath));
    json_object_put_string(json, "verdict", verdicts[a->verdict]);
    json_object_put_string(json, "reason", a->reason);
    if (a->forecasts[WORST].gain) {
        put_real(json, "gain_low", a->forecasts[WORST].gain);
        put_real(json, "gain_high", a->forecasts[BEST].gain);
    } else {
        json_object_put(json, "gain_low", json_null_create());
        json_object_put(json, "gain_high", json_null_create());
    }
    json_object_put(json, "per_packet",
                    a->basis ? time_to_json(a) : json_null_create());
    json_object_put(json, "worst_case", (a->basis ? forecast_to_json(a, WORST)
                                         : json_null_create()));
    json_object_put(json, "best_case", (a->basis ? forecast_to_json(a, BEST)
                                        : json_null_create()));
    json_object_put(json, "revalidators",
                    (a->evidence->has_coverage ? revalidators_to_json(a)
                     : json_null_create()));
    put_count(json, "megaflows", a->n_megaflows);
    put_count(json, "masks", a->n_masks);
    put_count(json, "flow_limit", a->flow_limit);
    json_object_put(json, "at_flow_limit",
                    json_boolean_create(a->near_flow_limit));
    json_object_put(json, "tables", tables_to_json(a));
    SVEC_FOR_EACH (i, command, &a->wanted) {
        json_array_add(wanted, json_string_create(command));
    }
    json_object_put(json, "collect", wanted);
    put_count(json, "inputs", a->evidence->n_files);
    put_count(json, "useless_inputs", a->evidence->n_useless_files);

    char *text = json_to_string(json, JSSF_PRETTY | JSSF_SORT);
    puts(text);
    free(text);
    json_destroy(json);
}

void
advice_print(const struct advice *a, bool as_json)
{
    fputs(ds_cstr_ro(&a->evidence->warnings), stderr);
    (as_json ? print_json : print_text)(a);
    if (fflush(stdout) || ferror(stdout)) {
        ovs_fatal(errno, "cannot write the advice");
    }
}
