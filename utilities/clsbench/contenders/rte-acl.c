/* SPDX-License-Identifier: Apache-2.0 */

/* DPDK's ACL library, as a peer.  It gets the rules with their port ranges
 * whole, and is not charged for gathering a packet's 5-tuple. */

#include <config.h>
#include "utilities/clsbench/contenders/contender.h"

#ifdef DPDK_NETDEV
#include <pthread.h>
#include <rte_acl.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_malloc.h>

#include "packets.h"
#include "tuplecls/table/table.h"
#include "utilities/clsbench/model/rule-set.h"
#include "utilities/clsbench/model/trace.h"

#define ACL_BATCH 32

enum acl_field { ACL_PROTO, ACL_SRC, ACL_DST, ACL_SPORT, ACL_DPORT, ACL_N };
RTE_ACL_RULE_DEF(acl_rule, ACL_N);

struct acl_key {
    uint8_t proto;
    ovs_be32 src, dst;
    ovs_be16 sport, dport;
};

struct acl_entry {
    const struct bench_rule *rule;
    struct acl_rule acl;
};

struct acl_contender {
    struct contender up;
    const struct bench_rule *last_prepared;
    struct rte_acl_ctx *ctx;
    size_t n_rules, bytes;

    struct acl_key keys[ACL_BATCH];
    const uint8_t *key_ptrs[ACL_BATCH];
    uint32_t found[ACL_BATCH];  /* 1 + the index of an entry, or 0. */
};

static struct acl_contender *
acl_cast(const struct contender *c)
{
    return CONTAINER_OF(c, struct acl_contender, up);
}

/* Starts DPDK with no devices, huge pages or files. */
static void
start_dpdk(void)
{
    static char *args[] = {
        "ovs-clsbench", "--no-huge", "--no-pci", "--no-shconf",
        "--no-telemetry", "-m", "4096", "--force-max-simd-bitwidth=512",
        "--log-level=*:critical", "--lcores", NULL,
    };
    char *lcores = xasprintf("0@%d", sched_getcpu());
    cpu_set_t cpus;

    args[ARRAY_SIZE(args) - 1] = lcores;
    pthread_getaffinity_np(pthread_self(), sizeof cpus, &cpus);
    if (rte_eal_init(ARRAY_SIZE(args), args) < 0) {
        ovs_fatal(0, "rte_acl: cannot start DPDK (%s)",
                  rte_strerror(rte_errno));
    }

    /* DPDK has pinned this thread. */
    pthread_setaffinity_np(pthread_self(), sizeof cpus, &cpus);
    free(lcores);
}

static struct contender *
acl_create(const struct tcls_engine *engine OVS_UNUSED)
{
    struct acl_contender *a = xzalloc(sizeof *a);

    start_dpdk();
    for (size_t i = 0; i < ACL_BATCH; i++) {
        a->key_ptrs[i] = (const uint8_t *) &a->keys[i];
    }
    return &a->up;
}

static void
acl_destroy(struct contender *c)
{
    rte_acl_free(acl_cast(c)->ctx);
    free(acl_cast(c));
    rte_eal_cleanup();
}

static bool
is_port_prefix(ovs_be16 mask)
{
    return ip_is_cidr(htonl((uint32_t) ntohs(mask) << 16));
}

static bool
is_5_tuple(const struct bench_rule *rule, const struct match *match)
{
    struct flow rest = match->wc.masks;

    if (rule->attrs.n_conjs || match->flow.packet_type != htonl(PT_ETH)
        || (rest.dl_type && match->flow.dl_type != htons(ETH_TYPE_IP))
        || !ip_is_cidr(rest.nw_src) || !ip_is_cidr(rest.nw_dst)
        || !is_port_prefix(rest.tp_src) || !is_port_prefix(rest.tp_dst)) {
        return false;
    }
    rest.packet_type = rest.nw_src = rest.nw_dst = 0;
    rest.dl_type = rest.tp_src = rest.tp_dst = 0;
    rest.nw_proto = 0;
    return is_all_zeros(&rest, sizeof rest);
}

static struct rte_acl_field
prefix_field(ovs_be32 ip, ovs_be32 mask)
{
    return (struct rte_acl_field) {
        .value.u32 = ntohl(ip), .mask_range.u32 = ip_count_cidr_bits(mask),
    };
}

static struct rte_acl_field
range_field(struct port_range range, ovs_be16 port, ovs_be16 mask)
{
    if (port_range_is_any(range)) {
        range = (struct port_range) { ntohs(port), ntohs(port | ~mask) };
    }
    return (struct rte_acl_field) {
        .value.u16 = range.min, .mask_range.u16 = range.max,
    };
}

static void *
acl_prepare(struct contender *c, const struct bench_rule *rule,
            const struct match *match)
{
    const struct flow *flow = &match->flow, *mask = &match->wc.masks;
    const struct rule_attrs *attrs = &rule->attrs;
    struct acl_contender *a = acl_cast(c);

    if (rule == a->last_prepared) {
        return NULL;
    } else if (!is_5_tuple(rule, match)) {
        ovs_fatal(0, "rte_acl takes only IPv4 5-tuples of prefixes, not %s%s",
                  attrs->n_conjs ? "the conjunction clause " : "",
                  match_to_string(match, NULL, attrs->priority));
    }

    struct acl_entry *entry = xmalloc(sizeof *entry);
    entry->rule = a->last_prepared = rule;
    entry->acl = (struct acl_rule) {
        .data.category_mask = 1,
        .data.priority = RTE_ACL_MIN_PRIORITY + attrs->priority,
        .data.userdata = 1 + c->n_entries,
        .field = {
            [ACL_PROTO] = { .value.u8 = flow->nw_proto,
                            .mask_range.u8 = mask->nw_proto },
            [ACL_SRC] = prefix_field(flow->nw_src, mask->nw_src),
            [ACL_DST] = prefix_field(flow->nw_dst, mask->nw_dst),
            [ACL_SPORT] = range_field(attrs->src_ports, flow->tp_src,
                                      mask->tp_src),
            [ACL_DPORT] = range_field(attrs->dst_ports, flow->tp_dst,
                                      mask->tp_dst),
        },
    };
    a->n_rules++;
    return entry;
}

static size_t
heap_in_use(void)
{
    size_t bytes = 0;

    for (unsigned int i = 0; i < rte_socket_count(); i++) {
        struct rte_malloc_socket_stats stats;

        if (!rte_malloc_get_socket_stats(rte_socket_id_by_idx(i), &stats)) {
            bytes += stats.heap_allocsz_bytes;
        }
    }
    return bytes;
}

static void
check(int error)
{
    if (error) {
        ovs_fatal(-error, "rte_acl: cannot build");
    }
}

/* The library reads the fields in groups of four bytes. */
#define ACL_FIELD(INDEX, TYPE, MEMBER, GROUP) [INDEX] = {       \
    .type = RTE_ACL_FIELD_TYPE_##TYPE,                          \
    .size = MEMBER_SIZEOF(struct acl_key, MEMBER),              \
    .offset = offsetof(struct acl_key, MEMBER),                 \
    .field_index = (INDEX), .input_index = (GROUP) }

static void
acl_build(struct contender *c)
{
    static const struct rte_acl_config config = {
        .num_categories = 1,
        .num_fields = ACL_N,
        .defs = {
            ACL_FIELD(ACL_PROTO, BITMASK, proto, 0),
            ACL_FIELD(ACL_SRC, MASK, src, 1),
            ACL_FIELD(ACL_DST, MASK, dst, 2),
            ACL_FIELD(ACL_SPORT, RANGE, sport, 3),
            ACL_FIELD(ACL_DPORT, RANGE, dport, 3),
        },
    };
    struct acl_contender *a = acl_cast(c);
    const struct rte_acl_param param = {
        .name = "clsbench",
        .socket_id = SOCKET_ID_ANY,
        .rule_size = RTE_ACL_RULE_SZ(ACL_N),
        .max_rule_num = a->n_rules,
    };
    size_t bytes_before = heap_in_use();

    /* A new context gets the widest method that the CPU has. */
    a->ctx = rte_acl_create(&param);
    check(a->ctx ? 0 : -ENOMEM);
    for (size_t i = 0; i < c->n_entries; i++) {
        const struct acl_entry *entry = c->entries[i];

        if (entry) {
            check(rte_acl_add_rules(a->ctx, (const void *) &entry->acl, 1));
        }
    }
    check(rte_acl_build(a->ctx, &config));
    a->bytes = heap_in_use() - bytes_before;
}

static void
acl_load(struct contender *c, const struct trace *trace, size_t first,
         size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const struct miniflow *packet = trace_at(trace, first + i);

        if (MINIFLOW_GET_BE16(packet, dl_type) != htons(ETH_TYPE_IP)) {
            ovs_fatal(0, "rte_acl takes only IPv4 packets, which packet "
                      "%"PRIuSIZE" is not", first + i + 1);
        }
        acl_cast(c)->keys[i] = (struct acl_key) {
            .proto = MINIFLOW_GET_U8(packet, nw_proto),
            .src = MINIFLOW_GET_BE32(packet, nw_src),
            .dst = MINIFLOW_GET_BE32(packet, nw_dst),
            .sport = MINIFLOW_GET_BE16(packet, tp_src),
            .dport = MINIFLOW_GET_BE16(packet, tp_dst),
        };
    }
}

static void
acl_lookup(struct contender *c, size_t n)
{
    struct acl_contender *a = acl_cast(c);

    rte_acl_classify(a->ctx, a->key_ptrs, a->found, n, 1);
}

static const struct bench_rule *
acl_answer(const struct contender *c, size_t i)
{
    uint32_t found = acl_cast(c)->found[i];
    const struct acl_entry *entry = found ? c->entries[found - 1] : NULL;

    return entry ? entry->rule : NULL;
}

static void
acl_get_stats(struct contender *c, struct tcls_table_stats *stats)
{
    *stats = (struct tcls_table_stats) {
        .n_rules = acl_cast(c)->n_rules,
        .bytes = acl_cast(c)->bytes,
    };
}

const struct contender_class rte_acl_contender = {
    .batch_size = ACL_BATCH,
    .create = acl_create,
    .destroy = acl_destroy,
    .prepare = acl_prepare,
    .build = acl_build,
    .load = acl_load,
    .lookup = acl_lookup,
    .answer = acl_answer,
    .get_stats = acl_get_stats,
};
#endif /* DPDK_NETDEV */
