/* SPDX-License-Identifier: Apache-2.0 */

/* The userspace datapath's classifier.  Its rules must be megaflows. */

#include <config.h>
#include "utilities/clsbench/contenders/contender.h"

#include "datapath/dpcls-index.h"
#include "datapath/dpif-netdev-compat.h"
#include "netdev.h"
#include "openvswitch/match.h"
#include "tuplecls/registry.h"
#include "utilities/clsbench/model/trace.h"

struct dpcls_entry {
    const struct bench_rule *rule;
    const struct netdev_flow_key *mask;     /* Follows 'cr'. */
    struct dpcls_rule cr;                   /* As long as it needs to be. */
};

/* A packet drawn from OpenFlow rules may have fields that no real one has. */
struct packet_key {
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) struct netdev_flow_key key;
    uint64_t overflow[FLOW_U64S - FLOW_MAX_PACKET_U64S];
};

struct dpcls_contender {
    struct contender up;
    struct dpcls cls;

    /* As in a PMD thread, each batch is written over the one before. */
    struct packet_key keys[NETDEV_MAX_BURST];
    const struct netdev_flow_key *key_ptrs[NETDEV_MAX_BURST];
    struct dpcls_rule *found[NETDEV_MAX_BURST];
};

static struct dpcls_contender *
dpcls_cast(const struct contender *c)
{
    return CONTAINER_OF(c, struct dpcls_contender, up);
}

static struct contender *
dpcls_contender_create(const struct tcls_engine *engine)
{
    struct dpcls_contender *d = xzalloc_cacheline(sizeof *d);

    dpcls_init(&d->cls);
    dpcls_index_set_engine(&d->cls, engine);
    for (size_t i = 0; i < NETDEV_MAX_BURST; i++) {
        d->key_ptrs[i] = &d->keys[i].key;
    }
    return &d->up;
}

static void
dpcls_contender_destroy(struct contender *c)
{
    dpcls_destroy(&dpcls_cast(c)->cls);
    free_cacheline(dpcls_cast(c));
}

static void *
dpcls_contender_prepare(struct contender *c OVS_UNUSED,
                        const struct bench_rule *rule,
                        const struct match *match)
{
    struct netdev_flow_key mask, flow;

    netdev_flow_mask_init(&mask, match);
    netdev_flow_key_init_masked(&flow, &match->flow, &mask);

    size_t key_ofs = offsetof(struct dpcls_entry, cr.flow);
    size_t key_size = offsetof(struct netdev_flow_key, mf) + mask.len;
    char *block = xmalloc(key_ofs + 2 * key_size);
    struct dpcls_entry *entry = (void *) block;

    memcpy(block + key_ofs, &flow, key_size);
    entry->mask = memcpy(block + key_ofs + key_size, &mask, key_size);
    entry->rule = rule;
    return entry;
}

static void
dpcls_contender_insert(struct contender *c, void *entry_)
{
    struct dpcls_entry *entry = entry_;

    dpcls_insert(&dpcls_cast(c)->cls, &entry->cr, entry->mask);
}

static void
dpcls_contender_remove(struct contender *c, void *entry_)
{
    struct dpcls_entry *entry = entry_;

    dpcls_remove(&dpcls_cast(c)->cls, &entry->cr);
}

static void
dpcls_contender_unbuild(struct contender *c)
{
    dpcls_index_set_engine(&dpcls_cast(c)->cls, &tcls_tss);
}

static void
dpcls_contender_build(struct contender *c)
{
    dpcls_index_set_engine(&dpcls_cast(c)->cls, c->engine);
    dpcls_index_settle(&dpcls_cast(c)->cls);
}

static void
dpcls_contender_optimize(struct contender *c)
{
    struct dpcls *cls = &dpcls_cast(c)->cls;

    dpcls_sort_subtable_vector(cls);

    /* The probes so far were made in the old order. */
    atomic_store_relaxed(&cls->index.n_lookups, 0);
    atomic_store_relaxed(&cls->index.n_probes, 0);
}

static void
dpcls_contender_load(struct contender *c, const struct trace *trace,
                     size_t first, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const struct miniflow *packet = trace_at(trace, first + i);
        char *key = (char *) &dpcls_cast(c)->keys[i];

        memcpy(key + offsetof(struct netdev_flow_key, mf), packet,
               sizeof *packet
               + MINIFLOW_VALUES_SIZE(miniflow_n_values(packet)));
    }
}

static void
dpcls_contender_lookup(struct contender *c, size_t n)
{
    struct dpcls_contender *d = dpcls_cast(c);
    int n_probes;

    dpcls_lookup(&d->cls, d->key_ptrs, d->found, n, &n_probes);
}

static const struct bench_rule *
dpcls_contender_answer(const struct contender *c, size_t i)
{
    const struct dpcls_rule *cr = dpcls_cast(c)->found[i];

    return cr ? CONTAINER_OF(cr, struct dpcls_entry, cr)->rule : NULL;
}

static void
dpcls_contender_get_stats(struct contender *c, struct tcls_table_stats *stats)
{
    dpcls_index_get_stats(&dpcls_cast(c)->cls, stats);
}

const struct contender_class dpcls_contender = {
    .batch_size = NETDEV_MAX_BURST,
    .create = dpcls_contender_create,
    .destroy = dpcls_contender_destroy,
    .prepare = dpcls_contender_prepare,
    .insert = dpcls_contender_insert,
    .remove = dpcls_contender_remove,
    .unbuild = dpcls_contender_unbuild,
    .build = dpcls_contender_build,
    .optimize = dpcls_contender_optimize,
    .load = dpcls_contender_load,
    .lookup = dpcls_contender_lookup,
    .answer = dpcls_contender_answer,
    .get_stats = dpcls_contender_get_stats,
};
