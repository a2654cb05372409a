/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lookahead/pass.h"

#include "bitmap.h"
#include "dp-packet.h"
#include "live/datapath/input.h"

struct pass {
    const struct lookahead_class *class;
    struct dp_netdev_pmd_thread *pmd;
    struct dp_packet **packets;
    struct netdev_flow_key *keys;
    struct lookahead_hit *hits;
    struct live_answer *answers;
    uint32_t pending;           /* Packets that are still to be looked up. */
};

static void
record_hit(struct pass *pass, size_t i, struct dp_netdev_flow *flow,
           enum pmd_stat_type counter)
{
    OVS_PREFETCH(&flow->stats);
    pass->hits[i].flow = flow;
    pass->hits[i].counter = counter;
    pass->pending &= ~(UINT32_C(1) << i);
}

static void
parse_packets(struct pass *pass, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        struct netdev_flow_key *key = &pass->keys[i];
        struct dp_packet *packet = pass->packets[i];

        /* The datapath drops a runt, in its turn. */
        pass->hits[i].flow = NULL;
        pass->hits[i].live = NULL;
        if (OVS_LIKELY(dp_packet_size(packet) >= ETH_HEADER_LEN)) {
            miniflow_extract(packet, &key->mf);
            key->hash = pass->class->get_rss_hash(packet, &key->mf);
            if (!pass->pmd->ctx.emc_insert_min) {
                flow_hints_prefetch(&pass->pmd->hints, packet);
            }
            key->len = netdev_flow_key_size(miniflow_n_values(&key->mf));
            pass->hits[i].tcp_flags = miniflow_get_tcp_flags(&key->mf);
            pass->pending |= UINT32_C(1) << i;
        }
    }
}

static void
search_emc(struct pass *pass)
{
    struct emc_cache *emc = &pass->pmd->flow_cache.emc_cache;
    size_t i;

    ULLONG_FOR_EACH_1 (i, pass->pending) {
        struct emc_entry *entry;

        EMC_FOR_EACH_POS_WITH_HASH (emc, entry, pass->keys[i].hash) {
            OVS_PREFETCH(entry);
        }
    }
    ULLONG_FOR_EACH_1 (i, pass->pending) {
        struct dp_netdev_flow *flow = emc_lookup(emc, &pass->keys[i]);

        if (flow) {
            record_hit(pass, i, flow, PMD_STAT_EXACT_HIT);
        }
    }
}

static void
search_smc(struct pass *pass)
{
    const struct smc_cache *smc = &pass->pmd->flow_cache.smc_cache;
    const struct cmap_node *nodes[NETDEV_MAX_BURST];
    size_t i;

    ULLONG_FOR_EACH_1 (i, pass->pending) {
        OVS_PREFETCH(&smc->buckets[pass->keys[i].hash & SMC_MASK]);
    }
    ULLONG_FOR_EACH_1 (i, pass->pending) {
        nodes[i] = pass->class->smc_entry_get(pass->pmd, pass->keys[i].hash);
    }
    ULLONG_FOR_EACH_1 (i, pass->pending) {
        odp_port_t in_port = pass->packets[i]->md.in_port.odp_port;
        struct dp_netdev_flow *flow;

        CMAP_NODE_FOR_EACH (flow, node, nodes[i]) {
            if (flow->flow.in_port.odp_port == in_port
                && dpcls_rule_matches_key(&flow->cr, &pass->keys[i])) {
                pass->class->emc_probabilistic_insert(pass->pmd,
                                                      &pass->keys[i], flow);
                record_hit(pass, i, flow, PMD_STAT_SMC_HIT);
                break;
            }
        }
    }
}

static void
add_to_caches(const struct pass *pass, const struct netdev_flow_key *key,
              struct dp_netdev_flow *flow)
{
    struct dp_netdev_pmd_thread *pmd = pass->pmd;

    if (pmd->ctx.smc_enable_db) {
        pass->class->smc_insert(pmd, key, dp_netdev_flow_hash(&flow->ufid));
    }
    if (pmd->ctx.emc_insert_min) {
        pass->class->emc_probabilistic_insert(pmd, key, flow);
    }
}

static void
search_live_tables(struct pass *pass, odp_port_t in_port, uint32_t misses)
{
    struct netdev_flow_key *keys[NETDEV_MAX_BURST];
    uint32_t found;
    size_t i;

    ULLONG_FOR_EACH_1 (i, misses) {
        keys[i] = &pass->keys[i];
    }
    found = live_foresee(pass->pmd, in_port, keys, misses, pass->answers);
    ULLONG_FOR_EACH_1 (i, found) {
        record_hit(pass, i, pass->answers[i].flow, PMD_STAT_MASKED_HIT);
        pass->hits[i].live = &pass->answers[i];
    }
}

/* Deals with all pending packets that came in where the first of them did. */
static void
search_one_port(struct pass *pass)
{
    const struct dp_packet *first = pass->packets[raw_ctz(pass->pending)];
    odp_port_t in_port = first->md.in_port.odp_port;
    struct dpcls *cls = pass->class->lookup_dpcls(pass->pmd, in_port);
    const struct netdev_flow_key *keys[NETDEV_MAX_BURST];
    struct dp_packet *packets[NETDEV_MAX_BURST];
    struct dpcls_rule *rules[NETDEV_MAX_BURST];
    uint8_t places[NETDEV_MAX_BURST];
    uint32_t misses = 0;
    size_t n = 0, i;
    int n_probes;

    ULLONG_FOR_EACH_1 (i, pass->pending) {
        if (pass->packets[i]->md.in_port.odp_port == in_port) {
            pass->pending &= ~(UINT32_C(1) << i);
            packets[n] = pass->packets[i];
            keys[n] = &pass->keys[i];
            places[n++] = i;
        }
    }
    if (!cls) {
        return;
    }

    flow_hints_lookup(&pass->pmd->hints, cls, packets, keys, rules, n,
                      &n_probes);
    pmd_perf_update_counter(&pass->pmd->perf_stats, PMD_STAT_MASKED_LOOKUP,
                            n_probes);
    for (i = 0; i < n; i++) {
        if (rules[i]) {
            struct dp_netdev_flow *flow
                = CONTAINER_OF(rules[i], struct dp_netdev_flow, cr);

            record_hit(pass, places[i], flow, PMD_STAT_MASKED_HIT);
            add_to_caches(pass, keys[i], flow);
        } else {
            misses |= UINT32_C(1) << places[i];
        }
    }
    if (misses) {
        search_live_tables(pass, in_port, misses);
    }
}

/* Looks up the 'n' 'packets', and stores the results in 'hits', which may
 * point into 'answers'.  The thread must be within live_hold(), and its depth
 * of recirculation that of the pass. */
void
lookahead_pass(const struct lookahead_datapath *dp,
               struct dp_packet *packets[], size_t n,
               struct lookahead_keys *scratch, struct lookahead_hit hits[],
               struct live_answer answers[])
{
    struct pass pass = {
        dp->class, dp->pmd, packets, scratch->keys, hits, answers, 0,
    };

    parse_packets(&pass, n);
    if (dp->pmd->ctx.emc_insert_min) {
        search_emc(&pass);
    }
    if (dp->pmd->ctx.smc_enable_db) {
        search_smc(&pass);
    }
    while (pass.pending) {
        search_one_port(&pass);
    }
}
