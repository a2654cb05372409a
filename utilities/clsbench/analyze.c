/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/analyze.h"

#include "openvswitch/meta-flow.h"
#include "tuplecls/engines/smartsplit/plan.h"
#include "tuplecls/registry.h"
#include "tuplecls/table/stats.h"
#include "tuplecls/table/store.h"
#include "utilities/clsbench/contenders/contender.h"
#include "utilities/clsbench/readers/workload.h"

/* The flows of a rule set as engines see them. */
struct flows {
    struct tcls_layout layout;
    struct tcls_store *store;
    const struct tcls_rule **rules;
    size_t n;
};

static void
add_flow(const struct bench_rule *rule, const struct match *match,
         void *flows_)
{
    uint32_t bits[TCLS_MAX_LANES], value[TCLS_MAX_LANES];
    struct flows *flows = flows_;
    struct minimatch mini;
    size_t n_lanes;

    minimatch_init(&mini, match);
    n_lanes = tcls_layout_add_match(&flows->layout, &mini.mask->masks,
                                    mini.flow, bits, value);
    flows->rules[flows->n++] = tcls_store_add(flows->store, bits, value,
                                              n_lanes, rule->attrs.priority,
                                              NULL);
    minimatch_destroy(&mini);
}

static void
print_overlap(const struct flows *flows, const struct trace *trace)
{
    size_t n_packets = trace->n;
    size_t total = 0, most = 0;

    for (size_t i = 0; i < n_packets; i++) {
        uint32_t key[TCLS_MAX_LANES];
        size_t n_matches = 0;
        struct flow packet;

        miniflow_expand(trace_at(trace, i), &packet);
        tcls_layout_gather(&flows->layout, tcls_layout_n_lanes(&flows->layout),
                           &packet, key);
        for (size_t j = 0; j < flows->n; j++) {
            n_matches += tcls_rule_matches(flows->rules[j], key);
        }
        total += n_matches;
        most = MAX(most, n_matches);
    }
    printf("overlap: a packet matches %.1f flows, at most %"PRIuSIZE"\n",
           (double) total / n_packets, most);
}

static const char *
dim_name(const struct flows *flows, struct tcls_dim dim)
{
    const struct mf_field *mf = tcls_dim_field(&flows->layout, dim);

    return mf ? mf->name : "(other)";
}

static void
print_geometry(struct flows *flows)
{
    struct smartsplit_plan plan;
    struct tcls_dims dims;
    size_t n_boxes;

    tcls_dims_init(&dims, &flows->layout, flows->rules, flows->n);
    n_boxes = tcls_dims_boxes_first(&dims, flows->rules, flows->n);
    smartsplit_plan_init(&plan, &flows->layout, &dims, flows->rules, n_boxes);

    printf("flows with a mask that is no prefix: %"PRIuSIZE"\n",
           flows->n - n_boxes);
    fputs("fields, most varied first:", stdout);
    for (size_t i = 0; i < plan.n_dims; i++) {
        printf(" %s", dim_name(flows, plan.dims[i]));
    }
    puts(plan.n_dims ? "" : " none");

    for (size_t i = 0; i < ARRAY_SIZE(plan.axes) && plan.axes[i].bits; i++) {
        printf("prefixes of %s: %s (Dmax %u)\n", dim_name(flows, plan.axes[i]),
               smartsplit_plan_is_uniform(&plan, i, n_boxes) ? "uniform"
                                                             : "uneven",
               plan.unevenness[i]);
    }
    printf("one decision tree: about %.0f copies of each flow, so smartsplit "
           "builds %"PRIuSIZE"\n", plan.single_tree_copies / MAX(n_boxes, 1),
           plan.n_trees);
    tcls_dims_destroy(&dims);
}

/* Loads 'rules' into a real classifier, to learn its choice. */
static void
ask_auto(const struct contender_class *class, const struct rule_set *rules,
         struct tcls_table_stats *stats)
{
    struct contender *c = contender_create(class, &tcls_tss);

    rule_set_for_each_flow(rules, contender_prepare, c);
    contender_insert_all(c);
    c->engine = &tcls_auto;
    class->build(c);
    class->get_stats(c, stats);
    contender_remove_all(c);
    contender_destroy(c);
}

static void
print_set(const struct workload *w)
{
    bool datapath = w->file.format == RULES_DATAPATH;
    struct tcls_table_stats stats;
    struct flows flows = {
        .store = tcls_store_create(),
        .rules = xmalloc(w->rules->n_flows * sizeof *flows.rules),
    };

    ask_auto(datapath ? &dpcls_contender : &openflow_contender, w->rules,
             &stats);
    printf("%s: %"PRIuSIZE" flows with %"PRIuSIZE" masks\n",
           datapath ? "dpcls" : "openflow", stats.n_rules, stats.n_masks);
    if (w->rules->n != stats.n_rules) {
        printf("written as: %"PRIuSIZE" rules with port ranges\n",
               w->rules->n);
    }

    tcls_layout_init(&flows.layout);
    rule_set_for_each_flow(w->rules, add_flow, &flows);
    print_overlap(&flows, &w->trace);
    print_geometry(&flows);

    printf("auto takes %s: %s\n", stats.engine->name, stats.reason);
    printf("memory with %s: %"PRIuSIZE" kB\n", stats.engine->name,
           DIV_ROUND_UP(stats.bytes, 1000));

    for (size_t i = 0; i < flows.n; i++) {
        tcls_store_free(CONST_CAST(struct tcls_rule *, flows.rules[i]));
    }
    free(flows.rules);
    tcls_store_destroy(flows.store);
}

/* Prints the set that 'options' name, or else each. */
void
analyze_print(struct workload *w, const struct workload_options *options)
{
    bool datapath = w->file.format == RULES_DATAPATH;
    const char *only = datapath ? options->in_port : options->table;
    const struct shash_node **sets = rule_file_sort_sets(&w->file);
    const char *no_gain = rule_file_why_no_gain(&w->file);
    size_t n = shash_count(&w->file.sets);

    if (no_gain) {
        printf("no gain: %s\n", no_gain);
    }
    if (w->file.n_in_band) {
        printf("in-band control: the switch added %"PRIuSIZE" of the flows\n",
               w->file.n_in_band);
    }
    for (size_t i = 0; i < n; i++) {
        if (!only || !strcmp(only, sets[i]->name)) {
            if (n > 1 || strcmp(sets[i]->name, "0") != 0) {
                printf(strchr(sets[i]->name, ' ') ? "%s%s \"%s\":\n"
                                                  : "%s%s %s:\n",
                       i && !only ? "\n" : "", datapath ? "port" : "table",
                       sets[i]->name);
            }
            w->set_name = sets[i]->name;
            w->rules = sets[i]->data;
            workload_load_trace(w, NULL, options);
            print_set(w);
        }
    }
    free(sets);
}
