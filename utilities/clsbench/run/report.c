/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/run/report.h"

#include <errno.h>
#include <math.h>

#include "openvswitch/json.h"
#include "table.h"
#include "util.h"
#include "utilities/clsbench/readers/workload.h"
#include "utilities/clsbench/run/measure.h"

/* For programs: CSV and JSON have the same keys, whatever was measured. */

struct figure {
    const char *key;
    size_t offset;              /* In struct result. */
    int decimals;
};
#define FIGURE(NAME, DECIMALS) \
    { #NAME, offsetof(struct result, NAME), DECIMALS }

static const struct figure figures[] = {
    FIGURE(rules, 0),
    FIGURE(masks, 0),
    FIGURE(lookup_ns, 1),
    FIGURE(lookup_min_ns, 1),
    FIGURE(lookup_max_ns, 1),
    FIGURE(plain_lookup_ns, 1),
    FIGURE(speedup, 3),
    FIGURE(probes, 2),
    FIGURE(insert_ns, 0),
    FIGURE(insert_max_ns, 0),
    FIGURE(remove_ns, 0),
    FIGURE(remove_max_ns, 0),
    FIGURE(update_ns, 0),
    FIGURE(build_ms, 3),
    FIGURE(bytes, 0),
    FIGURE(megaflows, 0),
    FIGURE(megaflow_masks, 0),
    FIGURE(unmatched, 0),
    FIGURE(wrong, 0),
    FIGURE(batch_lookup_ns, 1),
};

static double
figure_value(const struct figure *figure, const struct result *result)
{
    return *ALIGNED_CAST(const double *,
                         (const char *) result + figure->offset);
}

static struct json *
figure_to_json(const struct figure *figure, const struct result *result)
{
    double value = figure_value(figure, result);
    double scale = pow(10, figure->decimals);

    return isnan(value) ? json_null_create()
           : figure->decimals ? json_real_create(round(value * scale) / scale)
           : json_integer_create(llround(value));
}

static void
print_json(const struct measurement *m)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < m->n_results; i++) {
        const struct result *result = &m->results[i];
        struct json *object = json_object_create();

        json_object_put_string(object, "engine", result->engine);
        json_object_put_string(object, "chosen", result->chosen);
        for (size_t j = 0; j < ARRAY_SIZE(figures); j++) {
            json_object_put(object, figures[j].key,
                            figure_to_json(&figures[j], result));
        }
        json_array_add(array, object);
    }

    char *text = json_to_string(array, JSSF_PRETTY | JSSF_SORT);
    puts(text);
    free(text);
    json_destroy(array);
}

static void
print_csv(const struct measurement *m)
{
    printf("engine,chosen");
    for (size_t j = 0; j < ARRAY_SIZE(figures); j++) {
        printf(",%s", figures[j].key);
    }
    putchar('\n');

    for (size_t i = 0; i < m->n_results; i++) {
        printf("%s,%s", m->results[i].engine, m->results[i].chosen);
        for (size_t j = 0; j < ARRAY_SIZE(figures); j++) {
            double value = figure_value(&figures[j], &m->results[i]);

            putchar(',');
            if (!isnan(value)) {
                printf("%.*f", figures[j].decimals, value);
            }
        }
        putchar('\n');
    }
}

/* For people: two tables that fit a terminal. */

struct sheet {
    struct table table;
    int widths[16];             /* Of the headings. */
};

/* Starts 'sheet' with the 'headings', which are separated by "|". */
static void
start_sheet(struct sheet *sheet, const char *headings)
{
    table_init(&sheet->table);
    while (*headings) {
        int len = strcspn(headings, "|");

        sheet->widths[sheet->table.n_columns] = len;
        table_add_column(&sheet->table, "%.*s", len, headings);
        headings += len + (headings[len] == '|');
    }
}

static void
finish_sheet(struct sheet *sheet)
{
    struct table_style style = TABLE_STYLE_DEFAULT;

    style.format = TF_TABLE;
    table_print(&sheet->table, &style);
    table_destroy(&sheet->table);
}

static void
add_row(struct sheet *sheet, const char *label)
{
    table_add_row(&sheet->table);
    table_add_cell(&sheet->table)->text = xstrdup(label);
}

/* Adds a cell, aligned right, that is no more precise than is useful. */
static void
add_number(struct sheet *sheet, double value, int decimals, const char *unit)
{
    int width = sheet->widths[sheet->table.current_column];

    table_add_cell(&sheet->table)->text
        = isnan(value) ? xasprintf("%*s", width, "-")
          : xasprintf("%*.*f%s", width - (int) strlen(unit),
                      value < 100 ? decimals : 0, value, unit);
}

static void
print_lookups(const struct measurement *m)
{
    bool openflow = m->options.classifier == CLASSIFIER_OPENFLOW;
    struct sheet sheet;

    start_sheet(&sheet, openflow
                ? "engine|lookup ns|spread|vs. tss|probes|no wc ns|batch ns|"
                  "megaflows|masks|wrong"
                : "engine|lookup ns|spread|vs. tss|probes|wrong");
    for (size_t i = 0; i < m->n_results; i++) {
        const struct result *r = &m->results[i];

        add_row(&sheet, r->engine);
        add_number(&sheet, r->lookup_ns, 1, "");
        add_number(&sheet,
                   100 * (r->lookup_max_ns - r->lookup_min_ns) / r->lookup_ns,
                   0, "%");
        add_number(&sheet, r->speedup, 2, "x");
        add_number(&sheet, r->probes, 1, "");
        if (openflow) {
            add_number(&sheet, r->plain_lookup_ns, 1, "");
            add_number(&sheet, r->batch_lookup_ns, 1, "");
            add_number(&sheet, r->megaflows, 0, "");
            add_number(&sheet, r->megaflow_masks, 0, "");
        }
        add_number(&sheet, r->wrong, 0, "");
    }
    finish_sheet(&sheet);
}

static void
print_updates(const struct measurement *m)
{
    struct sheet sheet;

    start_sheet(&sheet, "engine|insert us|worst us|remove us|worst us|"
                        "build ms|memory kB");
    for (size_t i = 0; i < m->n_results; i++) {
        const struct result *r = &m->results[i];

        add_row(&sheet, r->engine);
        add_number(&sheet, r->insert_ns / 1000, 2, "");
        add_number(&sheet, r->insert_max_ns / 1000, 1, "");
        add_number(&sheet, r->remove_ns / 1000, 2, "");
        add_number(&sheet, r->remove_max_ns / 1000, 1, "");
        add_number(&sheet, r->build_ms, 1, "");
        add_number(&sheet, r->bytes / 1000, 1, "");
    }
    finish_sheet(&sheet);
}

static void
print_summary(const struct measurement *m, const struct workload *w)
{
    printf("%"PRIuSIZE" rules", w->rules->n);
    if (shash_count(&w->file.sets) > 1) {
        printf(" (%s %s, of %"PRIuSIZE" flows in the file)",
               w->file.format == RULES_DATAPATH ? "port" : "table",
               w->set_name, w->file.n_flows);
    }
    printf(", %"PRIuSIZE" packets", w->trace.n);
    if (m->n_unmatched) {
        printf(" (%"PRIuSIZE" match nothing)", m->n_unmatched);
    }
    putchar('\n');

    for (size_t i = 0; i < m->n_results; i++) {
        if (!isnan(m->results[i].masks)) {
            printf("%s: %.0f %s with %.0f masks\n",
                   m->options.classifier == CLASSIFIER_DPCLS ? "dpcls"
                                                             : "openflow",
                   m->results[i].rules,
                   m->options.classifier == CLASSIFIER_DPCLS ? "megaflows"
                                                             : "flows",
                   m->results[i].masks);
            break;
        }
    }
    for (size_t i = 0; i < m->n_results; i++) {
        const struct result *r = &m->results[i];

        if (strcmp(r->engine, r->chosen) != 0) {
            printf("%s chose %s\n", r->engine, r->chosen);
        }
    }
    putchar('\n');
}

/* Exits if the output cannot be written. */
void
report_print(const struct measurement *m, const struct workload *w,
             enum report_format format)
{
    switch (format) {
    case REPORT_TABLE:
        print_summary(m, w);
        print_lookups(m);
        print_updates(m);
        break;

    case REPORT_CSV:
        print_csv(m);
        break;

    case REPORT_JSON:
        print_json(m);
        break;
    }
    if (fflush(stdout) || ferror(stdout)) {
        ovs_fatal(errno, "cannot write the report");
    }
}
