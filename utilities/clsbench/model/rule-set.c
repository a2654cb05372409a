/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/rule-set.h"

#include "flow.h"
#include "hash.h"
#include "tuplecls/support/array.h"
#include "util.h"

/* No range of 16-bit numbers takes more prefixes than this. */
#define MAX_PORT_PREFIXES 30

/* The most neighbors that may be made to share a priority. */
#define MAX_SHARING 1024

struct port_prefix {
    ovs_be16 value, mask;
};

/* Stores the fewest prefixes that cover 'range' and returns their number. */
static size_t
port_range_to_prefixes(struct port_range range,
                       struct port_prefix prefixes[MAX_PORT_PREFIXES])
{
    size_t n = 0;

    for (uint32_t port = range.min; port <= range.max;) {
        uint32_t size = 1u << MIN(ctz32(port),
                                  log_2_floor(range.max - port + 1));

        prefixes[n++] = (struct port_prefix) { htons(port), htons(-size) };
        port += size;
    }
    return n;
}

static bool
port_ranges_overlap(struct port_range a, struct port_range b)
{
    return a.min <= b.max && b.min <= a.max;
}

static bool
port_range_contains(struct port_range range, ovs_be16 port)
{
    return range.min <= ntohs(port) && ntohs(port) <= range.max;
}

bool
bench_rule_matches(const struct bench_rule *rule, const struct flow *flow)
{
    return port_range_contains(rule->attrs.dst_ports, flow->tp_dst)
           && port_range_contains(rule->attrs.src_ports, flow->tp_src)
           && minimatch_matches_flow(&rule->match, flow);
}

static bool
rules_overlap(const struct bench_rule *a, const struct bench_rule *b)
{
    struct {
        struct minimask mask;
        uint64_t values[FLOW_U64S];
    } both;

    if (!port_ranges_overlap(a->attrs.src_ports, b->attrs.src_ports)
        || !port_ranges_overlap(a->attrs.dst_ports, b->attrs.dst_ports)) {
        return false;
    }
    minimask_combine(&both.mask, a->match.mask, b->match.mask, both.values);
    return miniflow_equal_in_minimask(a->match.flow, b->match.flow,
                                      &both.mask);
}

static void
rule_destroy(struct bench_rule *rule)
{
    minimatch_destroy(&rule->match);
    free(rule->attrs.conjs);
    free(rule);
}

void
rule_set_init(struct rule_set *set)
{
    *set = (struct rule_set) { .distinct = HMAP_INITIALIZER(&set->distinct) };
}

void
rule_set_destroy(struct rule_set *set)
{
    for (size_t i = 0; i < set->n; i++) {
        rule_destroy(set->rules[i]);
    }
    free(set->rules);
    hmap_destroy(&set->distinct);
}

static uint32_t
rule_hash(const struct bench_rule *rule)
{
    const struct rule_attrs *attrs = &rule->attrs;
    uint32_t hash = attrs->priority;

    hash = hash_bytes(&attrs->src_ports, sizeof attrs->src_ports, hash);
    hash = hash_bytes(&attrs->dst_ports, sizeof attrs->dst_ports, hash);
    return minimatch_hash(&rule->match, hash);
}

static bool
rules_are_alike(const struct bench_rule *a, const struct bench_rule *b)
{
    return a->attrs.priority == b->attrs.priority
           && a->attrs.src_ports.min == b->attrs.src_ports.min
           && a->attrs.src_ports.max == b->attrs.src_ports.max
           && a->attrs.dst_ports.min == b->attrs.dst_ports.min
           && a->attrs.dst_ports.max == b->attrs.dst_ports.max
           && minimatch_equal(&a->match, &b->match);
}

/* Adds a rule made of copies of 'match' and 'attrs'.  As in a switch, it takes
 * the place of one with the same priority and match. */
void
rule_set_add(struct rule_set *set, const struct match *match,
             const struct rule_attrs *attrs)
{
    struct bench_rule *rule = xmalloc(sizeof *rule);
    struct port_prefix prefixes[MAX_PORT_PREFIXES];
    struct bench_rule *old;

    minimatch_init(&rule->match, match);
    rule->attrs = *attrs;
    rule->attrs.conjs = !attrs->n_conjs ? NULL
        : xmemdup(attrs->conjs, attrs->n_conjs * sizeof *attrs->conjs);

    uint32_t hash = rule_hash(rule);
    HMAP_FOR_EACH_WITH_HASH (old, node, hash, &set->distinct) {
        if (rules_are_alike(old, rule)) {
            struct rule_attrs old_attrs = old->attrs;

            old->attrs = rule->attrs;
            old->attrs.n_packets += old_attrs.n_packets;
            rule->attrs = old_attrs;
            rule_destroy(rule);
            return;
        }
    }

    rule->serial = set->n;
    TCLS_APPEND(set->rules, set->n, set->allocated) = rule;
    hmap_insert(&set->distinct, &rule->node, hash);

    size_t n_src = port_range_to_prefixes(attrs->src_ports, prefixes);
    set->n_flows += n_src * port_range_to_prefixes(attrs->dst_ports, prefixes);
}

/* Returns NULL, or a malloc()'d message if 'n_flows' is too many. */
char *
rule_set_check_size(size_t n_flows)
{
    return n_flows <= RULE_SET_MAX_FLOWS ? NULL
           : xasprintf("more than the limit of %d flows, counting each mask "
                       "that a port range takes", RULE_SET_MAX_FLOWS);
}

/* Numbers the rules from the last one up, giving up to 'sharing' neighbors
 * that do not overlap the same priority.  Returns the highest priority. */
static int
assign_priorities(struct rule_set *set, size_t sharing)
{
    size_t group_end = set->n;
    int priority = 1;

    for (size_t i = set->n; i-- > 0;) {
        bool joins = group_end - i <= sharing;

        for (size_t j = i + 1; joins && j < group_end; j++) {
            joins = !rules_overlap(set->rules[i], set->rules[j]);
        }
        if (!joins) {
            group_end = i + 1;
            priority++;
        }
        set->rules[i]->attrs.priority = priority;
    }
    return priority;
}

/* Sets priorities so that, of the rules that match a packet, the first wins.
 * They fit in OpenFlow's 16 bits unless too many rules overlap.  No rule may
 * be added afterward. */
void
rule_set_prioritize_by_order(struct rule_set *set)
{
    for (size_t sharing = 1; sharing <= MAX_SHARING; sharing *= 2) {
        if (assign_priorities(set, sharing) <= UINT16_MAX) {
            break;
        }
    }
}

/* Calls 'cb' with each of the matches that together make up each rule. */
void
rule_set_for_each_flow(const struct rule_set *set, rule_flow_cb *cb, void *aux)
{
    for (size_t i = 0; i < set->n; i++) {
        struct port_prefix src[MAX_PORT_PREFIXES], dst[MAX_PORT_PREFIXES];
        const struct bench_rule *rule = set->rules[i];
        size_t n_src = port_range_to_prefixes(rule->attrs.src_ports, src);
        size_t n_dst = port_range_to_prefixes(rule->attrs.dst_ports, dst);
        struct match match;

        minimatch_expand(&rule->match, &match);
        for (size_t s = 0; s < n_src; s++) {
            if (src[s].mask) {
                match_set_tp_src_masked(&match, src[s].value, src[s].mask);
            }
            for (size_t d = 0; d < n_dst; d++) {
                if (dst[d].mask) {
                    match_set_tp_dst_masked(&match, dst[d].value, dst[d].mask);
                }
                cb(rule, &match, aux);
            }
        }
    }
}
