/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/input.h"

#include <errno.h>

#include "coverage.h"
#include "datapath/dpif-netdev-compat.h"
#include "dp-packet.h"
#include "dpif-netdev.h"
#include "fat-rwlock.h"
#include "live/action.h"
#include "live/datapath/budget.h"
#include "live/datapath/walk.h"
#include "live/upcall.h"
#include "odp-util.h"
#include "openvswitch/match.h"

COVERAGE_DEFINE(live_flow_add);

/* A search and its cookie for each step, and the final megaflow. */
#define MAX_FLOWS_PER_PACKET (2 * LIVE_MAX_STEPS + 1)

/* Once a batch has mostly gone live, so many more from its source go there
 * without looking for an ordinary megaflow first. */
#define N_SKIPS 15
#define MIN_PACKETS_TO_SKIP 8
#define N_SOURCES 64

struct source {
    odp_port_t in_port;
    uint32_t recirc_id;
    unsigned int n_skips;
};

struct live_thread {
    struct source sources[N_SOURCES];
    bool skipped;               /* For the batch in hand. */

    /* For each of some bits of a hash, the last batch that had it. */
    uint8_t hashes_seen[4096];
    struct live_budget budget;
    struct live_walker walker;
};

/* What becomes of a batch's misses.  The others stay with the datapath. */
struct fates {
    uint32_t arrived;           /* At a final megaflow. */
    uint32_t done;              /* Executed by an upcall, or dropped. */
    int n_upcalls, n_lost;
};

static struct live_thread *
live_thread_create(void)
{
    struct live_thread *thread = xzalloc_cacheline(sizeof *thread);

    live_budget_init(&thread->budget);
    live_walker_init(&thread->walker);
    return thread;
}

void
live_thread_destroy(struct live_thread *thread)
{
    if (thread) {
        live_walker_destroy(&thread->walker);
        free_cacheline(thread);
    }
}

/* Going first. */

static struct source *
source_of(struct live_thread *thread, const struct pkt_metadata *md)
{
    return &thread->sources[(odp_to_u32(md->in_port.odp_port) * 7
                             + md->recirc_id) % N_SOURCES];
}

/* Returns true if the caller should take all of 'packets' for misses, and so
 * leave their lookup to live_input().  'thread' may be null. */
bool
live_goes_first(struct live_thread *thread,
                const struct dp_packet_batch *packets)
{
    if (thread) {
        const struct pkt_metadata *md = &packets->packets[0]->md;
        struct source *source = source_of(thread, md);

        thread->skipped = (source->n_skips
                           && source->in_port == md->in_port.odp_port
                           && source->recirc_id == md->recirc_id);
        source->n_skips -= thread->skipped;
    }
    return thread && thread->skipped;
}

static void
plan_skips(const struct live_input *in, bool skipped, uint32_t arrived)
{
    const struct pkt_metadata *md = &in->packets->packets[0]->md;
    struct source *source = source_of(in->pmd->live, md);
    size_t n = dp_packet_batch_size(in->packets);

    if (count_1bits(arrived) < n - n / 4) {
        source->n_skips = 0;
    } else if (!skipped && n >= MIN_PACKETS_TO_SKIP) {
        *source = (struct source) {
            md->in_port.odp_port, md->recirc_id, N_SKIPS
        };
    }
}

/* Does the skipped lookup for the packets in 'map', and returns the hits. */
static uint32_t
look_up_late(const struct live_input *in, struct dpcls *cls, uint32_t map)
{
    const struct netdev_flow_key *keys[TCLS_MAX_BATCH];
    struct dpcls_rule *rules[TCLS_MAX_BATCH];
    uint32_t hits = 0;
    size_t n = 0;
    size_t i;

    if (!map || !cls) {
        return 0;
    }
    ULLONG_FOR_EACH_1 (i, map) {
        keys[n++] = in->keys[i];
    }
    dpcls_lookup(cls, keys, rules, n, NULL);
    n = 0;
    ULLONG_FOR_EACH_1 (i, map) {
        in->rules[i] = rules[n++];
        hits |= (uint32_t) (in->rules[i] != NULL) << i;
    }
    return hits;
}

/* Upcalls. */

enum installed {
    INSTALLED_NOTHING,
    INSTALLED_QUESTION,
    INSTALLED_FINAL,
};

/* Adds the megaflow that packet 'i' lacks on its path.  The translation for
 * that has no effects, and the packet stays as it is. */
static enum installed
install(const struct live_input *in, struct live_batch *batch, size_t i)
{
    uint64_t actions_stub[512 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    enum installed installed = INSTALLED_NOTHING;
    struct dp_packet *packet = batch->packets[i];
    struct match match;
    uint32_t question;
    ovs_u128 ufid;
    int error;

    match.tun_md.valid = false;
    miniflow_expand(&batch->keys[i]->mf, &match.flow);
    match.flow.recirc_id = batch->paths[i];
    memset(&match.wc, 0, sizeof match.wc);
    odp_flow_key_hash(&match.flow, sizeof match.flow, &ufid);

    error = in->class->upcall(in->pmd, packet, &match.flow, &match.wc, &ufid,
                              DPIF_UC_MISS, NULL, &actions, NULL);
    if (!error) {
        /* As for any megaflow, since a ukey cannot say "any VLAN". */
        if (!match.wc.masks.vlans[0].tci) {
            match.wc.masks.vlans[0].tci = htons(VLAN_VID_MASK | VLAN_CFI);
        }
        ovs_mutex_lock(&in->pmd->flow_mutex);
        in->class->flow_add(in->pmd, &match, &ufid, actions.data, actions.size,
                            packet->md.orig_in_port);
        ovs_mutex_unlock(&in->pmd->flow_mutex);
        COVERAGE_INC(live_flow_add);

        batch->cls = in->class->lookup_dpcls(in->pmd, batch->in_port);
        installed = (live_action_get(actions.data, actions.size, &question)
                     ? INSTALLED_QUESTION : INSTALLED_FINAL);
    }
    ofpbuf_uninit(&actions);
    return installed;
}

/* Gives packet 'i' all the effects of an upcall, such as learning, at once. */
static void
execute_uncached(const struct live_input *in, size_t i, struct fates *fates)
{
    uint64_t actions_stub[512 / 8], slow_stub[512 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct ofpbuf put_actions = OFPBUF_STUB_INITIALIZER(slow_stub);
    int error;

    live_upcall_set_no_install(true);
    error = in->class->handle_packet_upcall(in->pmd, in->packets->packets[i],
                                            in->keys[i], &actions,
                                            &put_actions);
    live_upcall_set_no_install(false);

    fates->done |= UINT32_C(1) << i;
    if (error && error != ENOSPC) {
        fates->n_lost++;
    } else {
        fates->n_upcalls++;
    }
    ofpbuf_uninit(&actions);
    ofpbuf_uninit(&put_actions);
}

/* Takes packet 'i', which was stuck, as far as it goes. */
static void
free_stuck(const struct live_input *in, struct live_batch *batch, size_t i,
           bool is_forced, struct fates *fates)
{
    struct live_thread *thread = in->pmd->live;
    uint32_t bit = UINT32_C(1) << i;

    for (int n = 0; n < MAX_FLOWS_PER_PACKET; n++) {
        struct live_result result = live_walk(&thread->walker, batch, bit);
        const struct live_node *path = live_node_find(batch->paths[i]);
        bool at_root = !path || path->key.kind == LIVE_ROOT;
        enum installed installed;

        fates->arrived |= result.arrived;
        if (!result.stuck
            || (at_root && !is_forced
                && !live_budget_may_probe(&thread->budget))) {
            return;
        }

        installed = install(in, batch, i);
        if (at_root) {
            live_budget_note_probe(&thread->budget, installed);
        }
        if (installed != INSTALLED_QUESTION) {
            if (!at_root) {
                execute_uncached(in, i, fates);
            }
            return;
        }
    }
}

/* Results. */

/* Returns true if a packet with 'hash', going to 'flow', could overtake
 * another of its connection by joining that flow's batch. */
static bool
note_order(struct dp_netdev_flow *last_flows[64], uint32_t hashes[64],
           uint64_t *used, uint32_t hash, struct dp_netdev_flow *flow)
{
    size_t slot = hash % 64;
    bool overtakes;

    while (*used >> slot & 1 && hashes[slot] != hash) {
        slot = (slot + 1) % 64;
    }
    overtakes = *used >> slot & 1 && last_flows[slot] != flow;
    *used |= UINT64_C(1) << slot;
    hashes[slot] = hash;
    last_flows[slot] = flow;
    return overtakes;
}

/* Returns false if the batch surely has one packet of each connection. */
static bool
may_repeat(const struct live_input *in, uint8_t stamp)
{
    size_t n = dp_packet_batch_size(in->packets);
    uint8_t *seen = in->pmd->live->hashes_seen;
    bool repeats = in->index_map[n - 1] != n - 1;

    if (!stamp) {
        memset(seen, 0, sizeof in->pmd->live->hashes_seen);
    }
    for (size_t i = 0; i < n; i++) {
        uint8_t *slot = &seen[in->keys[i]->hash * UINT32_C(0x9e3779b1) >> 20];

        repeats |= *slot == stamp;
        *slot = stamp;
    }
    return repeats;
}

/* One live megaflow serves many connections, so batching by megaflow would
 * reorder packets that ordinary ones keep apart. */
static void
keep_order(const struct live_input *in, uint32_t arrived)
{
    size_t last = in->index_map[31 - clz32(arrived)];
    struct dp_netdev_flow *flows[64];
    uint32_t hashes[64];
    uint64_t used = 0;
    size_t i = 0;

    for (size_t place = 0; place <= last; place++) {
        struct dp_packet_flow_map *map = &in->flow_map[place];
        bool missed_emc = in->index_map[i] == place;
        bool is_live = missed_emc && arrived >> i & 1;
        struct dp_packet *packet = (missed_emc ? in->packets->packets[i]
                                    : map->packet);

        if (packet && note_order(flows, hashes, &used,
                                 dp_packet_get_rss_hash(packet), map->flow)
            && is_live) {
            map->tcp_flags |= LIVE_NEW_BATCH;
        }
        i += missed_emc;
    }
}

/* Hands the packets that have arrived to their megaflows, and takes them and
 * those that are done out of the datapath's arrays.  Returns true if a miss is
 * left. */
static bool
hand_over(const struct live_input *in, const struct live_batch *batch,
          const struct fates *fates)
{
    size_t n = dp_packet_batch_size(in->packets);
    struct dp_packet **packets = in->packets->packets;
    const struct dp_netdev_flow *only = NULL;
    bool any_miss = false, mixed = false;
    size_t i;

    ULLONG_FOR_EACH_1 (i, fates->done) {
        packets[i] = NULL;
    }
    ULLONG_FOR_EACH_1 (i, fates->arrived) {
        in->flow_map[in->index_map[i]] = (struct dp_packet_flow_map) {
            .packet = packets[i],
            .flow = batch->flows[i],
            .tcp_flags = miniflow_get_tcp_flags(&in->keys[i]->mf),
        };
        mixed |= only && only != batch->flows[i];
        only = batch->flows[i];
    }
    if (only && (mixed || count_1bits(fates->arrived) <= in->index_map[n - 1])
        && may_repeat(in, batch->number)) {
        keep_order(in, fates->arrived);
    }

    in->packets->count = 0;
    ULLONG_FOR_EACH_1 (i, tcls_batch_map(n) & ~fates->arrived & ~fates->done) {
        size_t to = in->packets->count++;

        packets[to] = packets[i];
        in->keys[to] = in->keys[i];
        in->rules[to] = in->rules[i];
        in->index_map[to] = in->index_map[i];
        any_miss |= !in->rules[to];
    }
    return any_miss;
}

/* Returns the misses that should try live tables, and stores in
 * '*over_budget' whether that is for want of upcalls. */
static uint32_t
choose_packets(const struct live_input *in, bool is_forced, bool *over_budget)
{
    struct live_budget *budget = &in->pmd->live->budget;
    size_t n = dp_packet_batch_size(in->packets);
    uint32_t hashes[TCLS_MAX_BATCH];
    uint64_t n_upcalls, n_lost;
    uint32_t misses = 0;

    for (size_t i = 0; i < n; i++) {
        misses |= (uint32_t) !in->rules[i] << i;
        hashes[i] = in->keys[i]->hash;
    }
    atomic_read_relaxed(&in->pmd->perf_stats.counters.n[PMD_STAT_MISS],
                        &n_upcalls);
    atomic_read_relaxed(&in->pmd->perf_stats.counters.n[PMD_STAT_LOST],
                        &n_lost);
    *over_budget = !live_budget_covers(budget, in->pmd->ctx.now,
                                       n_upcalls + n_lost,
                                       count_1bits(misses));
    if (is_forced) {
        return misses;
    }
    return (*over_budget
            ? misses & ~live_budget_pick_regulars(budget, in->pmd->ctx.now,
                                                  hashes, misses)
            : 0);
}

/* Call with a batch in which some packets have no rule.  Takes those that it
 * deals with out of the arrays, and adds to '*n_upcalls' and '*n_lost' those
 * of them that took an upcall.  Returns true if a packet without a rule is
 * left. */
bool
live_input(const struct live_input *in, int *n_upcalls, int *n_lost)
{
    struct live_thread *thread = in->pmd->live;
    enum live_mode mode = live_overall_mode();
    bool skipped = thread && thread->skipped;
    struct live_result result = { 0, 0 };
    struct fates fates = { .arrived = 0 };
    struct live_batch batch;
    bool over_budget = false;
    uint32_t map = 0;
    size_t i;

    if (mode != LIVE_NEVER) {
        if (OVS_UNLIKELY(!thread)) {
            thread = in->pmd->live = live_thread_create();
        }
        map = choose_packets(in, mode == LIVE_ALWAYS, &over_budget);
    }
    if (!map && !skipped) {
        return true;
    }

    thread->skipped = false;
    batch.packets = in->packets->packets;
    batch.keys = in->keys;
    batch.in_port = batch.packets[0]->md.in_port.odp_port;
    batch.cls = in->class->lookup_dpcls(in->pmd, batch.in_port);
    batch.now = in->pmd->ctx.now / 1000;
    batch.only_always = !over_budget;
    if (map) {
        live_batch_start(&thread->walker, &batch, map);
        result = live_walk(&thread->walker, &batch, map);
    }
    plan_skips(in, skipped, result.arrived);
    if (skipped) {
        result.stuck &= ~look_up_late(
            in, batch.cls, (tcls_batch_map(dp_packet_batch_size(in->packets))
                            & ~result.arrived));
    }

    fates.arrived = result.arrived;
    if (OVS_UNLIKELY(result.stuck)
        && !fat_rwlock_tryrdlock(in->upcall_rwlock)) {
        ULLONG_FOR_EACH_1 (i, result.stuck) {
            free_stuck(in, &batch, i, mode == LIVE_ALWAYS, &fates);
        }
        fat_rwlock_unlock(in->upcall_rwlock);
    }

    live_budget_note_batch(&thread->budget,
                           count_1bits(fates.arrived | fates.done),
                           count_1bits(fates.done));
    *n_upcalls += fates.n_upcalls;
    *n_lost += fates.n_lost;
    return hand_over(in, &batch, &fates);
}
