/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lookahead/lookahead.h"

#include "coverage.h"
#include "datapath/dpcls-index.h"
#include "datapath/prefetch.h"
#include "live/datapath/input.h"
#include "lookahead/forecast.h"
#include "lookahead/pass.h"
#include "odp-execute.h"
#include "tuplecls/registry.h"

COVERAGE_DEFINE(lookahead_hit);
COVERAGE_DEFINE(lookahead_ct);
COVERAGE_DEFINE(lookahead_live);
COVERAGE_DEFINE(lookahead_undone);

/* Passes that are looked up ahead.  Any further ones look ahead anew. */
#define MAX_PASSES 5

/* How much of a flow batch's actions has been done ahead. */
enum OVS_PACKED_ENUM progress {
    DID_NOTHING,
    DID_EDITS,
    DID_ALL,                    /* Up to the recirculation. */
};

/* A flow batch, in the tree of those that a batch splits into. */
struct branch {
    struct packet_batch_per_flow *batch;
    const struct dp_netdev_actions *actions;
    struct ct_forecast *forecasts;      /* One for each packet, or NULL. */
    const struct live_answer *live;     /* For its only packet, or NULL. */
    struct branch *children;
    uint8_t n_children;                 /* 0 if a packet has no megaflow. */
    uint8_t n_packets;                  /* Before any was dropped. */
    uint8_t n_emc_hits, n_smc_hits;     /* In the next pass. */
    enum progress progress;
    bool is_tentative;                  /* Does it rest on a forecast? */
};

/* Room for one call of lookahead_execute().  A pass has no more branches,
 * forecasts or answers than the batch has packets. */
struct lookahead {
    struct lookahead *next;     /* In the thread's list of unused ones. */
    struct lookahead_datapath dp;
    long long int now;

    size_t n_branches, n_batches, n_forecasts, n_answers;
    struct branch branches[(MAX_PASSES + 1) * NETDEV_MAX_BURST];
    struct packet_batch_per_flow batches[MAX_PASSES * NETDEV_MAX_BURST];
    struct ct_forecast forecasts[MAX_PASSES * NETDEV_MAX_BURST];
    struct live_answer answers[MAX_PASSES * NETDEV_MAX_BURST];
    struct lookahead_keys keys;

    /* For the statistics. */
    unsigned int n_hits, n_emc_hits, n_smc_hits, n_live, n_settled;
};

static const struct dp_netdev_actions *
actions_of(const struct dp_netdev_flow *flow)
{
    return ovsrcu_get(struct dp_netdev_actions *, &flow->actions);
}

static struct branch *
add_branch(struct lookahead *la, struct packet_batch_per_flow *batch,
           bool is_tentative)
{
    struct branch *b = &la->branches[la->n_branches++];

    *b = (struct branch) {
        .batch = batch,
        .actions = actions_of(batch->flow),
        .n_packets = dp_packet_batch_size(&batch->array),
        .is_tentative = is_tentative,
    };
    OVS_PREFETCH(b->actions);
    return b;
}

/* Running ahead. */

static void
start_forecasts(struct lookahead *la, struct branch *b)
{
    struct ct_forecast *forecasts = &la->forecasts[la->n_forecasts];
    struct dp_packet *packet;

    DP_PACKET_BATCH_FOR_EACH (i, packet, &b->batch->array) {
        if (!ct_forecast_start(la->dp.conntrack, &forecasts[i], packet,
                               b->batch->flow->dl_type,
                               &b->actions->plan.ct)) {
            return;
        }
    }
    b->forecasts = forecasts;
    la->n_forecasts += b->n_packets;
}

static void
start_actions(struct lookahead *la, struct branch *b)
{
    const struct lookahead_plan *plan = &b->actions->plan;

    if (plan->ending == LOOKAHEAD_NOWHERE
        || (b->is_tentative && !plan->in_place)) {
        prefetch_bytes(b->actions, sizeof *b->actions + b->actions->size);
        return;
    }

    if (plan->edits_len) {
        odp_execute_actions(NULL, &b->batch->array, false, b->actions->actions,
                            plan->edits_len, NULL);
    }
    b->progress = DID_EDITS;
    if (plan->ending == LOOKAHEAD_CT) {
        start_forecasts(la, b);
    }
}

static void
set_recirc_id(const struct branch *b)
{
    struct dp_packet *packet;

    DP_PACKET_BATCH_FOR_EACH (i, packet, &b->batch->array) {
        packet->md.recirc_id = b->actions->plan.recirc_id;
    }
}

/* Returns true if the packets of 'b' are ready for their next pass. */
static bool
finish_actions(const struct lookahead *la, const struct branch *b)
{
    const struct lookahead_plan *plan = &b->actions->plan;

    if (plan->ending == LOOKAHEAD_TUNNEL_POP) {
        return la->dp.class->pop_tunnel(la->dp.pmd, &b->batch->array,
                                        plan->tunnel_port);
    }
    if (plan->ending == LOOKAHEAD_CT
        && !(b->forecasts && ct_forecasts_apply(b->forecasts, b->n_packets))) {
        return false;
    }
    set_recirc_id(b);
    return true;
}

/* Sorts the packets of 'b' by the megaflows in their 'hits', as the datapath
 * does.  An upcall has effects, so one miss leaves them all unsorted.
 *
 * If some go live, each packet is a flow batch of its own.  It would have been
 * one for its upcall, and a final megaflow is shared by packets that must not
 * overtake each other. */
static void
split(struct lookahead *la, struct branch *b,
      const struct lookahead_hit hits[])
{
    struct dp_packet_batch *packets = &b->batch->array;
    size_t first = la->n_batches;
    bool any_live = false;
    struct dp_packet *packet;

    for (size_t i = 0; i < dp_packet_batch_size(packets); i++) {
        if (!hits[i].flow) {
            return;
        }
        any_live |= hits[i].live != NULL;
    }

    DP_PACKET_BATCH_FOR_EACH (i, packet, packets) {
        struct dp_netdev_flow *flow = hits[i].flow;
        struct packet_batch_per_flow *batch = flow->batch;

        if (!batch || any_live) {
            batch = flow->batch = &la->batches[la->n_batches++];
            batch->flow = flow;
            batch->byte_count = batch->tcp_flags = 0;
            dp_packet_batch_init(&batch->array);
        }
        batch->byte_count += dp_packet_size(packet);
        batch->tcp_flags |= hits[i].tcp_flags;
        dp_packet_batch_add(&batch->array, packet);
        b->n_emc_hits += hits[i].counter == PMD_STAT_EXACT_HIT;
        b->n_smc_hits += hits[i].counter == PMD_STAT_SMC_HIT;
    }

    b->children = &la->branches[la->n_branches];
    b->n_children = la->n_batches - first;
    for (size_t i = 0; i < b->n_children; i++) {
        struct packet_batch_per_flow *batch = &la->batches[first + i];
        struct branch *child;

        batch->flow->batch = NULL;
        child = add_branch(la, batch, b->is_tentative || b->forecasts);
        child->live = hits[i].live;
    }
}

/* Takes the branches from 'first' to 'end' as far into their next pass as can
 * be done out of turn. */
static void
run_ahead(struct lookahead *la, struct branch *first, struct branch *end)
{
    struct dp_packet *packets[NETDEV_MAX_BURST];
    struct lookahead_hit hits[NETDEV_MAX_BURST];
    size_t n_older = la->n_forecasts;
    struct dp_packet *packet;
    struct branch *b;
    size_t n = 0;

    for (b = first; b < end; b++) {
        start_actions(la, b);
    }
    ct_forecasts_make(la->dp.conntrack, &la->forecasts[n_older],
                      la->n_forecasts - n_older, la->now);

    for (b = first; b < end; b++) {
        if (b->progress == DID_EDITS && finish_actions(la, b)) {
            b->progress = DID_ALL;
            DP_PACKET_BATCH_FOR_EACH (i, packet, &b->batch->array) {
                packets[n++] = packet;
            }
        }
    }
    if (!n) {
        return;
    }
    lookahead_pass(&la->dp, packets, n, &la->keys, hits,
                   &la->answers[la->n_answers]);
    la->n_answers += n;

    n = 0;
    for (b = first; b < end; b++) {
        if (b->progress == DID_ALL) {
            split(la, b, &hits[n]);
            n += dp_packet_batch_size(&b->batch->array);
        }
    }
}

/* Taking turns. */

/* Runs the ct() that was foreseen for 'b'.  If it goes otherwise, takes back
 * all that was done on the strength of the forecasts. */
static void
settle(struct lookahead *la, struct branch *b)
{
    enum ct_settlement settlement = ct_forecasts_settle(
        la->dp.conntrack, b->forecasts, b->n_packets, la->now);

    if (OVS_LIKELY(settlement == CT_AS_FORECAST)) {
        la->n_settled += b->n_packets;
        return;
    }

    COVERAGE_ADD(lookahead_undone, b->n_packets);
    b->n_children = 0;
    if (settlement == CT_NOT_RUN) {
        b->progress = DID_EDITS;
    } else {
        set_recirc_id(b);
    }
}

static void
take_turn(struct lookahead *la, struct branch *b, uint32_t depth)
{
    const struct lookahead_class *class = la->dp.class;
    struct packet_batch_per_flow *batch = b->batch;

    class->flow_used(batch->flow, b->n_packets, (int) batch->byte_count,
                     batch->tcp_flags, la->now);
    if (b->live) {
        live_count(la->dp.pmd, b->live, batch->byte_count);
        la->n_live++;
    }
    if (b->progress == DID_ALL && b->forecasts) {
        settle(la, b);
    }

    if (b->progress != DID_ALL) {
        size_t done = b->progress ? b->actions->plan.edits_len : 0;

        *la->dp.depth = depth;
        class->execute_actions(la->dp.pmd, &batch->array, true,
                               &batch->flow->flow,
                               &b->actions->actions[done / NLA_HDRLEN],
                               b->actions->size - done);
    } else if (b->n_children) {
        la->n_hits += dp_packet_batch_size(&batch->array);
        la->n_emc_hits += b->n_emc_hits;
        la->n_smc_hits += b->n_smc_hits;
        for (size_t i = 0; i < b->n_children; i++) {
            take_turn(la, &b->children[i], depth + 1);
        }
    } else if (!dp_packet_batch_is_empty(&batch->array)) {
        *la->dp.depth = depth + 1;
        class->recirculate(la->dp.pmd, &batch->array);
    }
    lookahead_batch_destroy(&batch->array);
}

static void
count_hits(const struct lookahead *la)
{
    struct pmd_perf_stats *stats = &la->dp.pmd->perf_stats;
    unsigned int n_cached = la->n_emc_hits + la->n_smc_hits;

    pmd_perf_update_counter(stats, PMD_STAT_RECIRC, (int) la->n_hits);
    pmd_perf_update_counter(stats, PMD_STAT_EXACT_HIT, (int) la->n_emc_hits);
    pmd_perf_update_counter(stats, PMD_STAT_SMC_HIT, (int) la->n_smc_hits);
    pmd_perf_update_counter(stats, PMD_STAT_MASKED_HIT,
                            (int) (la->n_hits - n_cached));
    COVERAGE_ADD(lookahead_hit, la->n_hits);
    COVERAGE_ADD(lookahead_live, la->n_live);
    COVERAGE_ADD(lookahead_ct, la->n_settled);
}

/* Returns true if the first of the 'n' 'batches' leads on to another pass, and
 * has more than one packet to share it with. */
bool
lookahead_has_work(const struct packet_batch_per_flow batches[], size_t n)
{
    return (actions_of(batches->flow)->plan.ending != LOOKAHEAD_NOWHERE
            && (n > 1 || dp_packet_batch_size(&batches->array) > 1)
            && dpcls_index_get_default() != &tcls_tss);
}

/* Executes the 'n' 'batches', which have at most NETDEV_MAX_BURST packets in
 * all, with the same effects as one after the other would have. */
void
lookahead_execute(const struct lookahead_datapath *dp,
                  struct packet_batch_per_flow batches[], size_t n)
{
    struct lookahead *la = dp->pmd->lookaheads;
    uint32_t depth = *dp->depth;
    size_t first = 0;

    /* A turn can recirculate and come here again. */
    if (la) {
        dp->pmd->lookaheads = la->next;
    } else {
        la = xmalloc_cacheline(sizeof *la);
    }
    la->dp = *dp;
    la->now = dp->pmd->ctx.now / 1000;
    la->n_branches = la->n_batches = la->n_forecasts = la->n_answers = 0;
    la->n_hits = la->n_emc_hits = la->n_smc_hits = 0;
    la->n_live = la->n_settled = 0;

    live_hold(dp->pmd);
    for (size_t i = 0; i < n; i++) {
        add_branch(la, &batches[i], false);
    }
    while (first < la->n_branches
           && *dp->depth < MIN(depth + MAX_PASSES, dp->class->max_depth)) {
        size_t end = la->n_branches;

        *dp->depth += 1;
        run_ahead(la, &la->branches[first], &la->branches[end]);
        first = end;
    }

    for (size_t i = 0; i < n; i++) {
        take_turn(la, &la->branches[i], depth);
    }
    live_release(dp->pmd);
    *dp->depth = depth;
    count_hits(la);

    la->next = dp->pmd->lookaheads;
    dp->pmd->lookaheads = la;
}

/* Frees a thread's list. */
void
lookahead_destroy(struct lookahead *la)
{
    while (la) {
        struct lookahead *next = la->next;

        free_cacheline(la);
        la = next;
    }
}
