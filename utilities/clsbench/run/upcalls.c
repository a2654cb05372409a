/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/run/upcalls.h"

#include "odp-util.h"
#include "ovs-rcu.h"
#include "tuplecls/registry.h"
#include "tuplecls/table/table.h"
#include "utilities/clsbench/contenders/contender.h"
#include "utilities/clsbench/model/megaflow.h"
#include "utilities/clsbench/model/trace.h"
#include "utilities/clsbench/run/progress.h"

struct player {
    const struct trace *trace;
    struct contender *openflow;
    struct contender *cache;

    /* A switch has a dpcls for each port, which therefore need not match on
     * it.  Here all ports share one. */
    bool several_ports;

    bool needs_context;
    const struct bench_rule **origins;  /* By a megaflow's serial number. */
};

static bool
has_several_ports(const struct trace *trace)
{
    for (size_t i = 1; i < trace->n; i++) {
        if (MINIFLOW_GET_U32(trace_at(trace, i), in_port.odp_port)
            != MINIFLOW_GET_U32(trace_at(trace, 0), in_port.odp_port)) {
            return true;
        }
    }
    return false;
}

static const struct bench_rule *
look_up(struct contender *c, const struct trace *trace, size_t packet)
{
    c->class->load(c, trace, packet, 1);
    c->class->lookup(c, 1);
    return c->class->answer(c, 0);
}

/* Did the lookup examine what a megaflow cannot hold?  In a switch, earlier
 * tables or the input port settle those fields. */
static bool
needs_context(const struct flow *flow, const struct flow *mask)
{
    return mask->metadata || mask->actset_output
           || !is_all_zeros(mask->regs, sizeof mask->regs)
           || (!flow_tnl_dst_is_set(&flow->tunnel)
               && !is_all_zeros(&mask->tunnel, sizeof mask->tunnel));
}

/* Handles a miss, and returns the OpenFlow rule. */
static const struct bench_rule *
upcall(struct player *p, size_t packet, struct rule_set *megaflows)
{
    const struct bench_rule *rule = look_up(p->openflow, p->trace, packet);
    struct flow_wildcards wc = *openflow_contender_wildcards(p->openflow, 0);
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    size_t serial = megaflows->n;
    struct match match;
    struct flow flow;

    miniflow_expand(trace_at(p->trace, packet), &flow);
    p->needs_context |= needs_context(&flow, &wc.masks);
    megaflow_finish_translation(&flow, &wc);
    wc.masks.in_port.odp_port = p->several_ports ? ODPP_NONE : 0;
    megaflow_init(&match, &flow, &wc);

    rule_set_add(megaflows, &match, &attrs);
    if (megaflows->n > serial) {
        p->origins[serial] = rule;
        contender_prepare(megaflows->rules[serial], &match, p->cache);
        p->cache->class->insert(p->cache, p->cache->entries[serial]);
    }
    return rule;
}

/* Initializes 'u' with what 'trace' makes of the rules in 'openflow'. */
void
upcalls_play(struct upcalls *u, struct contender *openflow,
             const struct trace *trace)
{
    /* Whether a packet hits does not depend on the cache's engine. */
    struct player p = {
        .trace = trace,
        .openflow = openflow,
        .cache = contender_create(&dpcls_contender, &tcls_auto),
        .several_ports = has_several_ports(trace),
        .origins = xmalloc(trace->n * sizeof *p.origins),
    };
    struct tcls_table_stats stats;

    rule_set_init(&u->megaflows);
    u->n_unmatched = u->n_late = 0;
    u->answers = xmalloc(trace->n * sizeof *u->answers);
    for (size_t i = 0; i < trace->n; i++) {
        const struct bench_rule *hit = look_up(p.cache, trace, i);

        u->answers[i] = hit ? p.origins[hit->serial]
                            : upcall(&p, i, &u->megaflows);
        u->n_unmatched += !u->answers[i];
        u->n_late += !hit && i >= trace->n / 2;
        if (i % 64 == 0) {
            ovsrcu_quiesce();
            progress_show(openflow->engine->name, "making megaflows",
                          i, trace->n);
        }
    }
    if (p.needs_context) {
        free(u->answers);
        u->answers = NULL;
    }

    p.cache->class->get_stats(p.cache, &stats);
    u->n_masks = stats.n_masks;
    contender_remove_all(p.cache);
    contender_destroy(p.cache);
    free(p.origins);
}

/* Initializes 'u' with what tuple space search makes of 'rules' and
 * 'trace'. */
void
upcalls_play_stock(struct upcalls *u, const struct rule_set *rules,
                   const struct trace *trace)
{
    struct contender *c = contender_create(&openflow_contender, &tcls_tss);

    rule_set_for_each_flow(rules, contender_prepare, c);
    progress_show(c->engine->name, "loading flows", 0, 0);
    contender_insert_all(c);
    upcalls_play(u, c, trace);
    contender_remove_all(c);
    contender_destroy(c);
}

void
upcalls_destroy(struct upcalls *u)
{
    rule_set_destroy(&u->megaflows);
    free(u->answers);
}
