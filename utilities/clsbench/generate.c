/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/generate.h"

#include "flow.h"
#include "packets.h"
#include "random.h"
#include "util.h"
#include "utilities/clsbench/model/rule-set.h"

#define RANDOM_ELEMENT(ARRAY) ((ARRAY)[random_range(ARRAY_SIZE(ARRAY))])

static bool
chance(int percent)
{
    return random_range(100) < percent;
}

static void
add_rule(struct rule_set *set, const struct match *match,
         const struct rule_attrs *attrs)
{
    rule_set_add(set, match, attrs);

    char *error = rule_set_check_size(set->n_flows);
    if (error) {
        ovs_fatal(0, "%s; ask for fewer rules", error);
    }
}

static void
init_ip_match(struct match *match, bool ipv6)
{
    match_init_catchall(match);
    match_set_dl_type(match, htons(ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP));
}

/* Ends a list in which the first match wins. */
static void
finish_with_default_drop(struct rule_set *set, bool ipv6)
{
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    struct match match;

    init_ip_match(&match, ipv6);
    attrs.drop = true;
    add_rule(set, &match, &attrs);
    rule_set_prioritize_by_order(set);
}

/* Address plans.
 *
 * Real rules name the same networks again and again, and those networks lie
 * within each other.  A plan grows from a few blocks by subnetting. */

struct prefix {
    struct in6_addr address;    /* IPv4 takes the first 4 bytes. */
    int len;
};

struct address_plan {
    struct prefix *networks;
    size_t n;
    bool ipv6;
};

static struct prefix
random_subnet(struct prefix parent, int len)
{
    for (; parent.len < len; parent.len++) {
        if (chance(50)) {
            parent.address.s6_addr[parent.len / 8] |= 0x80 >> parent.len % 8;
        }
    }
    return parent;
}

/* Returns a prefix of unicast addresses, at least 8 bits long. */
static struct prefix
random_block(bool ipv6, int len)
{
    struct prefix top = { .len = 8 };

    top.address.s6_addr[0] = ipv6 ? 0x20 + random_range(13)
                                  : 1 + random_range(223);
    return random_subnet(top, len);
}

/* People favor a few lengths. */
static int
random_subnet_len(bool ipv6)
{
    static const uint8_t ipv4_lens[] = {
        16, 20, 22, 23, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 26, 28,
        28, 30,
    };
    static const uint8_t ipv6_lens[] = {
        40, 44, 48, 48, 48, 48, 56, 56, 60, 64, 64, 64, 64, 64, 64, 64,
    };

    return ipv6 ? RANDOM_ELEMENT(ipv6_lens) : RANDOM_ELEMENT(ipv4_lens);
}

static void
address_plan_init(struct address_plan *plan, size_t n_rules, bool ipv6)
{
    size_t n_blocks = 4 + n_rules / 500;

    plan->n = n_blocks + n_rules / 5;
    plan->networks = xmalloc(plan->n * sizeof *plan->networks);
    plan->ipv6 = ipv6;
    for (size_t i = 0; i < n_blocks; i++) {
        plan->networks[i] = random_block(ipv6,
                                         ipv6 ? 32 : 8 + 4 * random_range(3));
    }
    for (size_t i = n_blocks; i < plan->n; i++) {
        int len = random_subnet_len(ipv6);
        struct prefix parent;

        /* Now and then give up, and repeat a network. */
        do {
            parent = plan->networks[random_range(i)];
        } while (parent.len >= len && !chance(1));
        plan->networks[i] = random_subnet(parent, len);
    }
}

/* How often, in percent, a field is a wildcard and how often a single value.
 * The rest are prefixes or ranges. */
struct field_mix {
    int any, exact;
};

static struct prefix
random_prefix(const struct address_plan *plan, struct field_mix mix)
{
    struct prefix network = plan->networks[random_range(plan->n)];
    int roll = random_range(100);

    if (roll < mix.any) {
        return (struct prefix) { .len = 0 };
    }
    return roll < mix.any + mix.exact
           ? random_subnet(network, plan->ipv6 ? 128 : 32)
           : network;
}

static void
match_prefixes(struct match *match, struct prefix src, struct prefix dst)
{
    if (match->flow.dl_type == htons(ETH_TYPE_IPV6)) {
        struct in6_addr src_mask = ipv6_create_mask(src.len);
        struct in6_addr dst_mask = ipv6_create_mask(dst.len);

        match_set_ipv6_src_masked(match, &src.address, &src_mask);
        match_set_ipv6_dst_masked(match, &dst.address, &dst_mask);
    } else {
        ovs_be32 src_ip, dst_ip;

        memcpy(&src_ip, &src.address, sizeof src_ip);
        memcpy(&dst_ip, &dst.address, sizeof dst_ip);
        match_set_nw_src_masked(match, src_ip, be32_prefix_mask(src.len));
        match_set_nw_dst_masked(match, dst_ip, be32_prefix_mask(dst.len));
    }
}

/* Policies: access lists and firewalls. */

struct policy {
    struct field_mix src, dst, src_port, dst_port;
    int drop_percent;
    bool ipv6;
    bool more_fields;           /* Go beyond the 5-tuple? */
};

static struct port_range
random_ports(struct field_mix mix)
{
    static const uint16_t services[] = {
        21, 22, 23, 25, 53, 80, 80, 110, 123, 143, 161, 179, 389, 443, 443,
        445, 514, 636, 993, 1433, 1521, 2049, 3306, 3389, 5060, 5432, 8080,
    };
    static const struct port_range ranges[] = {
        { 0, 1023 }, { 1024, 65535 }, { 1024, 65535 }, { 49152, 65535 },
        { 20, 21 }, { 137, 139 }, { 5900, 5910 }, { 6000, 6063 },
        { 8000, 8099 }, { 16384, 32767 }, { 30000, 32767 },
    };
    uint16_t port = 1024 + random_range(30000);
    int roll = random_range(100);

    if (roll < mix.any) {
        return PORT_RANGE_ANY;
    } else if (roll < mix.any + mix.exact) {
        port = chance(75) ? RANDOM_ELEMENT(services) : port;
        return (struct port_range) { port, port };
    }
    return chance(80) ? RANDOM_ELEMENT(ranges)
           : (struct port_range) { port, port + 1 + random_range(100) };
}

static struct eth_addr
random_mac(void)
{
    struct eth_addr mac;

    eth_addr_from_uint64(UINT64_C(0x020000000000) + random_range(4096), &mac);
    return mac;
}

static void
match_more_fields(struct match *match)
{
    if (chance(30)) {
        match_set_dl_src(match, random_mac());
    }
    if (chance(30)) {
        match_set_dl_dst(match, random_mac());
    }
    if (chance(40)) {
        match_set_dl_vlan(match, htons(1 + random_range(64)), 0);
        if (chance(25)) {
            match_set_dl_vlan_pcp(match, random_range(8), 0);
        }
    }
    if (chance(20)) {
        match_set_nw_dscp(match, random_range(8) << 5);
    }
    if (chance(5)) {
        match_set_nw_ecn(match, random_range(4));
    }
    if (chance(5)) {
        match_set_nw_ttl(match, chance(50) ? 1 : 255);
    }
    if (match->flow.nw_proto == IPPROTO_TCP && chance(20)) {
        match_set_tcp_flags_masked(match,
                                   htons(chance(50) ? TCP_SYN : TCP_ACK),
                                   htons(TCP_SYN | TCP_ACK));
    }
}

static void
add_policy_rule(struct rule_set *set, const struct policy *policy,
                const struct address_plan *plan)
{
    struct prefix src = random_prefix(plan, policy->src);
    struct prefix dst = random_prefix(plan, policy->dst);
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    struct match match;

    if (!src.len && !dst.len) {
        return;
    }
    init_ip_match(&match, policy->ipv6);
    match_prefixes(&match, src, dst);
    if (chance(88)) {
        match_set_nw_proto(&match, chance(70) ? IPPROTO_TCP : IPPROTO_UDP);
        attrs.src_ports = random_ports(policy->src_port);
        attrs.dst_ports = random_ports(policy->dst_port);
    } else if (chance(30)) {
        match_set_nw_proto(&match,
                           policy->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
    }
    if (policy->more_fields) {
        match_more_fields(&match);
    }
    attrs.drop = chance(policy->drop_percent);
    add_rule(set, &match, &attrs);
}

/* Returns about how many header bits 'rule' pins down. */
static int
specificity(const struct bench_rule *rule)
{
    const struct miniflow *mask = &rule->match.mask->masks;
    const struct rule_attrs *attrs = &rule->attrs;
    int bits = 32;

    bits -= log_2_floor(attrs->src_ports.max - attrs->src_ports.min + 1);
    bits -= log_2_floor(attrs->dst_ports.max - attrs->dst_ports.min + 1);
    for (size_t i = 0; i < miniflow_n_values(mask); i++) {
        bits += count_1bits(miniflow_get_values(mask)[i]);
    }
    return bits;
}

/* Puts exceptions before general rules, which would hide them.  The order is
 * as rough as a person's, and the same with any qsort(). */
static int
compare_specificity(const void *a_, const void *b_)
{
    const struct bench_rule *a = *(const struct bench_rule *const *) a_;
    const struct bench_rule *b = *(const struct bench_rule *const *) b_;
    int diff = specificity(b) / 16 - specificity(a) / 16;

    return diff ? diff : (int) a->serial - (int) b->serial;
}

static void
make_policy(struct rule_set *set, size_t n, const struct policy *policy)
{
    struct address_plan plan;

    address_plan_init(&plan, n, policy->ipv6);
    while (set->n < n - 1) {
        add_policy_rule(set, policy, &plan);
    }
    free(plan.networks);

    if (set->n) {
        qsort(set->rules, set->n, sizeof *set->rules, compare_specificity);
    }
    finish_with_default_drop(set, policy->ipv6);
}

static const struct policy acl_policy = {
    .src = { 8, 35 }, .dst = { 2, 45 },
    .src_port = { 100, 0 }, .dst_port = { 20, 73 },
    .drop_percent = 10,
};

static void
make_acl(struct rule_set *set, size_t n)
{
    make_policy(set, n, &acl_policy);
}

static void
make_ipv6(struct rule_set *set, size_t n)
{
    struct policy policy = acl_policy;

    policy.ipv6 = true;
    make_policy(set, n, &policy);
}

static void
make_fields(struct rule_set *set, size_t n)
{
    struct policy policy = acl_policy;

    policy.more_fields = true;
    make_policy(set, n, &policy);
}

static void
make_firewall(struct rule_set *set, size_t n)
{
    static const struct policy policy = {
        .src = { 45, 20 }, .dst = { 25, 40 },
        .src_port = { 85, 13 }, .dst_port = { 30, 64 },
        .drop_percent = 30,
    };

    make_policy(set, n, &policy);
}

/* Routes: the longest prefix wins. */

static void
make_routes(struct rule_set *set, size_t n)
{
    struct prefix covering = random_block(false, 16);

    while (set->n < n) {
        struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
        struct prefix route;
        struct match match;
        int len = 24;

        /* As on the Internet, most are /24, and shorter ones ever rarer. */
        if (chance(40)) {
            do {
                len--;
            } while (len > 8 && chance(70));
        }
        if (len > covering.len && chance(50)) {
            route = random_subnet(covering, len);
        } else {
            route = random_block(false, len);
            covering = len <= 20 ? route : covering;
        }

        init_ip_match(&match, false);
        match_prefixes(&match, (struct prefix) { .len = 0 }, route);
        attrs.priority = len;
        add_rule(set, &match, &attrs);
    }
}

/* The mask explosion (CVE-2019-25076).
 *
 * Two ports and some addresses are allowed.  The megaflow of a packet that
 * narrowly misses them all has a prefix of each of the three fields, for
 * 16 * 16 * 32 different masks. */

enum { ALLOWED_SRC_PORT = 20000, ALLOWED_DST_PORT = 443, N_PORT_RULES = 2 };

static void
make_explosion(struct rule_set *set, size_t n)
{
    struct rule_attrs attrs = RULE_ATTRS_INITIALIZER;
    struct match match;

    init_ip_match(&match, false);
    match_set_nw_proto(&match, IPPROTO_TCP);
    match_set_tp_dst(&match, htons(ALLOWED_DST_PORT));
    add_rule(set, &match, &attrs);

    match_set_tp_dst_masked(&match, 0, 0);
    match_set_tp_src(&match, htons(ALLOWED_SRC_PORT));
    add_rule(set, &match, &attrs);

    while (set->n < n - 1) {
        init_ip_match(&match, false);
        match_prefixes(&match, random_block(false, 32),
                       (struct prefix) { .len = 0 });
        add_rule(set, &match, &attrs);
    }
    finish_with_default_drop(set, false);
}

/* Returns a number whose common prefix with 'value' has a random length. */
static uint32_t
near_miss(uint32_t value, int n_bits)
{
    uint32_t first_wrong = UINT32_C(1) << random_range(n_bits);

    return value ^ first_wrong ^ (random_uint32() & (first_wrong - 1));
}

static void
make_near_miss(const struct rule_set *set, struct flow *flow)
{
    size_t idx = N_PORT_RULES + random_range(set->n - N_PORT_RULES - 1);
    ovs_be32 allowed = MINIFLOW_GET_BE32(set->rules[idx]->match.flow, nw_src);

    flow->nw_src = htonl(near_miss(ntohl(allowed), 32));
    flow->nw_dst = htonl(random_uint32());
    flow->nw_proto = IPPROTO_TCP;
    flow->tcp_flags = htons(TCP_ACK);
    flow->tp_src = htons(near_miss(ALLOWED_SRC_PORT, 16));
    flow->tp_dst = htons(near_miss(ALLOWED_DST_PORT, 16));
}

/* Returns the generator numbered 'idx', or NULL past the last one. */
const struct generator *
generator_at(size_t idx)
{
    static const struct generator generators[] = {
        { "acl", 1, 10000, make_acl, traffic_inside_rule },
        { "firewall", 1, 10000, make_firewall, traffic_inside_rule },
        { "routes", 1, 10000, make_routes, traffic_inside_rule },
        { "ipv6", 1, 10000, make_ipv6, traffic_inside_rule },
        { "fields", 1, 10000, make_fields, traffic_inside_rule },
        { "explosion", 4, 4, make_explosion, make_near_miss },
    };

    return idx < ARRAY_SIZE(generators) ? &generators[idx] : NULL;
}
