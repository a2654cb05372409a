/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/live/explain.h"

#include "bridge/live/trace.h"
#include "bridge/state/datapath-state.h"
#include "bridge/xlate/hooks.h"
#include "live/megaflow.h"
#include "odp-util.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "unixctl.h"

/* "tuplecls/path" shows at most so many flows for a step, and megaflows. */
#define MAX_SHOWN 10

/* The flows that a packet may have hit in one step of a path. */
struct step_flows {
    struct step_flow {
        struct rule *rule;
        uint64_t n_packets;
    } *flows;                   /* The busiest first. */
    size_t n;
    size_t n_used;              /* Those with packets, or else all. */
};

/* Returns the bridge of 'table', or NULL if that is gone. */
static struct ofproto_dpif *
get_bridge(const struct live_table *table)
{
    return (ovsrcu_get(struct classifier *, &table->cls)
            ? CONTAINER_OF(table->version, struct ofproto_dpif, tables_version)
            : NULL);
}

/* Returns false if 'rule' disagrees with a bit that is the same for all
 * packets in 'search', such as a register's. */
static bool
may_match(const struct rule *rule, const struct live_search *search)
{
    const struct flow *kept = &search->rewrite.kept;
    struct match match;

    minimatch_expand(&rule->cr.match, &match);
    match.wc.masks.conj_id = 0;
    for (size_t i = 0; i < FLOW_U64S; i++) {
        if ((flow_u64_value(&match.flow, i)
             ^ flow_u64_value(&search->rewrite.fixed, i))
            & flow_u64_value(&match.wc.masks, i) & ~flow_u64_value(kept, i)) {
            return false;
        }
    }
    return true;
}

static int
compare_flows(const void *a_, const void *b_)
{
    const struct step_flow *a = a_, *b = b_;

    return (a->n_packets != b->n_packets
            ? (a->n_packets < b->n_packets ? 1 : -1)
            : b->rule->cr.priority - a->rule->cr.priority);
}

/* The caller must free 'found->flows'. */
static void
find_flows(const struct live_node *step, struct step_flows *found)
{
    const struct live_search *search = live_node_search(step->question);
    struct ofproto_dpif *bridge = get_bridge(search->table);
    size_t allocated = 0;
    struct rule *rule;

    *found = (struct step_flows) { .flows = NULL };
    if (!bridge || !step->outcome) {
        return;
    }
    CLS_FOR_EACH_TARGET (rule, cr, &bridge->up.tables[search->table->id].cls,
                         NULL, ofproto_dpif_get_tables_version(bridge)) {
        const struct rule_actions *actions = rule_get_actions(rule);
        struct pkt_stats stats;
        long long int used;

        if (live_node_has_data(step->outcome, actions->ofpacts,
                               actions->ofpacts_len)
            && may_match(rule, search)) {
            bridge->up.ofproto_class->rule_get_stats(rule, &stats, &used);
            if (found->n == allocated) {
                found->flows = x2nrealloc(found->flows, &allocated,
                                          sizeof *found->flows);
            }
            found->flows[found->n++] = (struct step_flow) {
                rule, stats.n_packets
            };
            found->n_used += stats.n_packets > 0;
        }
    }
    if (found->n) {
        qsort(found->flows, found->n, sizeof *found->flows, compare_flows);
    }
    found->n_used = found->n_used ? found->n_used : found->n;
}

/* For "ofproto/detrace".  Appends the flows in live tables that the packets of
 * 'm' may have hit, which its translation cache lacks.  'm' may be null. */
void
live_explain_megaflow(struct ds *s, const struct live_megaflow *m,
                      live_format_func *format)
{
    const struct live_node *steps[LIVE_MAX_STEPS];
    size_t n_steps = m ? live_path_get_steps(m->path, steps) : 0;

    for (size_t i = 0; i < n_steps; i++) {
        struct step_flows found;

        find_flows(steps[i], &found);
        for (size_t j = 0; j < found.n_used; j++) {
            format(s, found.flows[j].rule, true);
        }
        free(found.flows);
    }
}

/* "tuplecls/path". */

static void
put_table(struct ds *s, const struct ofproto_dpif *bridge, uint8_t table_id)
{
    ds_put_format(s, "%s table %"PRIu8, bridge ? bridge->up.name : "(deleted)",
                  table_id);
}

static void
put_live_table(struct ds *s, const struct live_node *question)
{
    const struct live_table *table = live_node_search(question)->table;

    put_table(s, get_bridge(table), table->id);
}

static void
put_actions(struct ds *s, const struct ofpact *ofpacts, size_t size)
{
    ds_put_cstr(s, "actions=");
    ofpacts_format(ofpacts, size, &(struct ofpact_format_params) { .s = s });
}

static void
put_rule(struct ds *s, const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);

    if (rule->flow_cookie) {
        ds_put_format(s, "cookie=%#"PRIx64", ", ntohll(rule->flow_cookie));
    }
    cls_rule_format(&rule->cr, ofproto_get_tun_tab(rule->ofproto), NULL, s);
    ds_chomp(s, ' ');
    ds_put_char(s, ' ');
    put_actions(s, actions->ofpacts, actions->ofpacts_len);
    ds_put_char(s, '\n');
}

static void
put_step(struct ds *s, const struct live_node *step)
{
    struct step_flows found;

    ds_put_cstr(s, "  ");
    put_live_table(s, step->question);
    if (!step->outcome) {
        ds_put_cstr(s, ": no flow matches\n");
        return;
    }

    find_flows(step, &found);
    ds_put_format(s, ": %"PRIuSIZE" flow%s with ", found.n,
                  found.n == 1 ? "" : "s");
    put_actions(s, step->outcome->key.data, step->outcome->key.size);
    ds_put_char(s, '\n');
    for (size_t i = 0; i < MIN(found.n_used, MAX_SHOWN); i++) {
        ds_put_format(s, "    n_packets=%"PRIu64", ",
                      found.flows[i].n_packets);
        put_rule(s, found.flows[i].rule);
    }
    if (found.n_used > MAX_SHOWN) {
        ds_put_format(s, "    and %"PRIuSIZE" more, with no more packets\n",
                      found.n_used - MAX_SHOWN);
    }
    free(found.flows);
}

/* Appends the first 'n_lookups' in 'xcache'. */
static void
put_lookups(struct ds *s, const struct xlate_cache *xcache, size_t n_lookups)
{
    struct ofpbuf entries = xcache->entries;
    struct xc_entry *entry;
    bool has_hit = false;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        if (entry->type == XC_TABLE) {
            if (!n_lookups--) {
                break;
            }
            has_hit = entry->table.match;
            ds_put_cstr(s, "  ");
            put_table(s, entry->table.ofproto, entry->table.id);
            ds_put_cstr(s, has_hit ? ": " : ": no flow matches\n");
        } else if (entry->type == XC_RULE && has_hit) {
            put_rule(s, &entry->rule->up);
            has_hit = false;
        }
    }
}

/* Appends the flows that 'example' hits, in live tables and in others. */
static void
put_way(struct ds *s, const struct dpif_backer *backer,
        const struct flow *example, size_t n_lookups)
{
    struct ofproto_dpif *bridge;
    struct xlate_cache xcache;
    struct xlate_out xout;
    struct xlate_in xin;
    ofp_port_t in_port;

    bridge = xlate_lookup_ofproto(backer, example, &in_port, NULL);
    if (!bridge) {
        return;
    }
    xlate_cache_init(&xcache);
    xlate_in_init(&xin, bridge, OVS_VERSION_MAX, example, in_port, NULL,
                  ntohs(example->tcp_flags), NULL, NULL, NULL);
    xin.xcache = &xcache;
    translation_run(&(struct translation) { .is_dry = true }, &xin, &xout);

    ds_put_cstr(s, "  example: ");
    xin.flow = *example;
    xin.flow.in_port.ofp_port = in_port;
    flow_format(s, &xin.flow, NULL);
    ds_put_char(s, '\n');
    put_lookups(s, &xcache, n_lookups);
    xlate_out_uninit(&xout);
    xlate_cache_uninit(&xcache);
}

struct listing {
    struct ds *s;
    const struct dpif_backer *backer;
    size_t n;
};

static void
put_megaflow(const struct live_megaflow *m, const ovs_u128 *ufid,
             void *listing_)
{
    struct listing *l = listing_;
    struct flow example;

    if (l->n++ >= MAX_SHOWN) {
        return;
    }
    ds_put_cstr(l->s, "megaflow ");
    odp_format_ufid(ufid, l->s);
    ds_put_char(l->s, '\n');

    miniflow_expand(m->flow, &example);
    put_way(l->s, l->backer, &example,
            (m->question ? live_node_search(m->question)->n_lookups_before
             : SIZE_MAX));
    if (m->question) {
        ds_put_cstr(l->s, "  ");
        put_live_table(l->s, m->question);
        ds_put_cstr(l->s, ": searched for each packet\n");
    }
}

/* Returns false if 'id' is neither a path's nor a question's. */
static bool
put_node(struct ds *s, const struct dpif_backer *backer, uint32_t id)
{
    const struct live_paths *paths = &backer->tuplecls->live->paths;
    const struct live_node *node = live_node_find_id(paths, id);
    struct listing listing = { .s = s, .backer = backer };
    const struct live_node *steps[LIVE_MAX_STEPS];
    size_t n_steps;

    if (!node || node->key.kind == LIVE_OUTCOME) {
        return false;
    } else if (node->key.kind == LIVE_QUESTION) {
        ds_put_format(s, "question %#"PRIx32" in %s: a search of ", id,
                      dpif_name(backer->dpif));
        put_live_table(s, node);
        ds_put_char(s, '\n');
        return true;
    }

    ds_put_format(s, "path %#"PRIx32" in %s, from recirc_id(%#"PRIx32")\n",
                  id, dpif_name(backer->dpif), live_path_origin(paths, id));
    n_steps = live_path_get_steps(node, steps);
    for (size_t i = 0; i < n_steps; i++) {
        put_step(s, steps[i]);
    }
    udpif_visit_path(backer->udpif, node, put_megaflow, &listing);
    if (listing.n > MAX_SHOWN) {
        ds_put_format(s, "and %"PRIuSIZE" more megaflows, which "
                      "ofproto/trace can follow\n", listing.n - MAX_SHOWN);
    }
    return true;
}

static void
unixctl_path(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[], void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    const struct shash_node *node;
    bool is_found = false;
    unsigned int id;

    if (!str_to_uint(argv[1], 0, &id) || !live_is_path_id(id)) {
        ds_put_format(&s, "%s is not a path ID, which is at least %#"PRIx32,
                      argv[1], LIVE_FIRST_ID);
    } else {
        SHASH_FOR_EACH (node, &all_dpif_backers) {
            is_found |= put_node(&s, node->data, id);
        }
        if (!is_found) {
            ds_put_format(&s, "no megaflow has ID %#x now", id);
        }
    }

    if (is_found) {
        unixctl_command_reply(conn, ds_cstr(&s));
    } else {
        unixctl_command_reply_error(conn, ds_cstr(&s));
    }
    ds_destroy(&s);
}

void
live_explain_init(void)
{
    unixctl_command_register("tuplecls/path", "id", 1, 1, unixctl_path, NULL);
}
