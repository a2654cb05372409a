/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/revalidate/megaflow.h"

#include "bridge/live/megaflows.h"
#include "bridge/revalidate/credits.h"
#include "bridge/xlate/compare.h"
#include "bridge/xlate/hooks.h"
#include "coverage.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "openflow/classifier-audit.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "timeval.h"
#include "tuplecls/support/flag.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_revalidate);

COVERAGE_DEFINE(revalidate_touched);
COVERAGE_DEFINE(revalidate_unconfirmed);
COVERAGE_DEFINE(revalidate_verified);

/* The background pass translates a megaflow that changes have not touched, to
 * check that it is still right.  That happens between one and two times this
 * long after its last translation.  With 200,000 megaflows it takes a tenth of
 * a processor. */
#define VERIFY_MS 30000

/* Enough for the translation cache of a long pipeline.  By itself that would
 * grow an entry at a time. */
#define XCACHE_BYTES (128 * sizeof(struct xc_entry))

static uint64_t
read_serial(atomic_ullong *serial)
{
    unsigned long long int value;

    atomic_read_explicit(serial, &value, memory_order_acquire);
    return value;
}

static void
plan_verification(struct megaflow_state *m)
{
    m->verify_at = time_msec() + VERIFY_MS + random_range(VERIFY_MS);
    m->verifying = 0;
}

/* 'xout' is null for a megaflow that was found in the datapath. */
void
megaflow_state_init(struct megaflow_state *m, const struct xlate_out *xout)
{
    memset(m, 0, sizeof *m);
    m->serial = xout ? xout->changes_serial : 0;
}

/* Takes over a reference to 'live', and its footprint. */
void
megaflow_state_set_live(struct megaflow_state *m, struct live_megaflow *live)
{
    m->live = live;
    m->item.footprint = ovsrcu_get(struct footprint *, &live->footprint);
}

void
megaflow_state_watch(struct datapath_state *dp, struct megaflow_state *m,
                     const ovs_u128 *ufid, unsigned int pmd_id)
{
    watchlist_add(dp->watchlist, &m->item, ufid, pmd_id);
}

void
megaflow_state_destroy(struct megaflow_state *m)
{
    if (m->live) {
        ovsrcu_set(&m->live->footprint, NULL);
        live_megaflow_unref(m->live);
    }
    watch_item_destroy(&m->item);
}

/* Returns true if the megaflow must be translated again.  'all_are_due' says
 * whether something other than a flow has changed since the last time. */
bool
megaflow_is_due(struct datapath_state *dp, struct megaflow_state *m,
                bool all_are_due)
{
    uint64_t scanned = read_serial(&dp->scanned);
    uint64_t latest = change_log_serial(&dp->live->changes);

    m->verifying = 0;
    if (all_are_due || m->serial == latest) {
        return all_are_due;
    } else if (m->live ? !live_megaflow_is_current(m->live, latest)
               : !tcls_flag(&dp->is_selective) ? false
               : (!m->item.footprint
                  || read_serial(&m->item.touched_at) > m->serial
                  || read_serial(&dp->anything_at) > m->serial)) {
        COVERAGE_INC(revalidate_touched);
        return true;
    } else if (!tcls_flag(&dp->is_selective) || scanned != latest) {
        return false;
    }

    if (!m->verify_at) {
        plan_verification(m);
    }
    if (classifier_audit_is_enabled() || time_msec() >= m->verify_at) {
        unsigned long long int orig;

        COVERAGE_INC(revalidate_verified);
        atomic_add_relaxed(&dp->n_verified, 1, &orig);
        m->verifying = latest;
    }
    return m->verifying;
}

/* Replaces the footprint of 'm'.  A scan for a newer change may have seen the
 * old footprint, and so missed 'm'. */
static void
set_footprint(struct datapath_state *dp, struct megaflow_state *m,
              struct footprint *footprint)
{
    uint64_t latest;

    if (footprint || m->item.footprint) {
        watch_item_set_footprint(&m->item, footprint);
    }
    latest = change_log_serial(&dp->live->changes);
    if (footprint && !footprint_catch_up(footprint, &dp->live->changes,
                                         latest)) {
        atomic_store(&m->item.touched_at, latest);
        atomic_store(&dp->wants_round, true);
    }
}

/* Is the background pass translating 'm', with no change in between? */
static bool
is_verifying(const struct datapath_state *dp, const struct megaflow_state *m)
{
    return m->verifying && change_log_is_at(&dp->live->changes, m->verifying);
}

/* Logs that the background pass has deleted the megaflow for 'flow' because of
 * its mask.  That need not be a fault, since a new flow can narrow the masks
 * of packets that it does not match, and to tell would take a look at every
 * flow. */
static void
note_unconfirmed(const struct flow *flow)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

    COVERAGE_INC(revalidate_unconfirmed);
    if (!VLOG_DROP_INFO(&rl)) {
        char *packet = flow_to_string(flow, NULL);

        VLOG_INFO("deleting a megaflow that revalidation had skipped, since "
                  "a new one would differ: %s", packet);
        free(packet);
    }
}

static void
verify(struct datapath_state *dp, const struct stored_megaflow *stored,
       const struct flow_wildcards *has, const struct flow_wildcards *wc,
       const struct xlate_in *xin, const struct xlate_out *xout)
{
    const struct ofpbuf *cached = stored->actions, *actions = xin->odp_actions;
    const struct flow *flow = xin->upcall_flow;

    /* A slow path's actions are made anew for each packet. */
    if (!xout->slow && !stored->is_unfit && !xout->avoid_caching
        && !odp_actions_agree(flow, cached->data, cached->size,
                              actions->data, actions->size)) {
        suspicions_add(&dp->suspicions, &(struct difference) {
                           .flow = flow,
                           .cached = cached->data,
                           .cached_len = cached->size,
                           .right = actions->data,
                           .right_len = actions->size,
                           .reval_seq = stored->reval_seq,
                       });
    } else if (flow_wildcards_has_extra(has, wc)) {
        note_unconfirmed(flow);
    }
}

/* In place of xlate_actions(), for an ordinary megaflow.  'm' is null if only
 * its last statistics are being credited.  Without 'xin->odp_actions', only
 * its translation cache is being filled.
 *
 * The revalidators make footprints, so that an upcall need not. */
void
megaflow_translate(struct xlate_in *xin, struct xlate_out *xout,
                   struct megaflow_state *m,
                   const struct stored_megaflow *stored)
{
    struct datapath_state *dp = xin->ofproto->backer->tuplecls;
    bool is_selective = tcls_flag(&dp->is_selective);
    const struct flow_wildcards *wc = xin->wc;  /* A tunnel clears that. */
    const struct flow *flow = xin->upcall_flow;
    struct translation t = { .recorder = NULL };
    struct footprint_recorder recorder;
    struct footprint *footprint = NULL;
    struct flow_wildcards has;

    if (!m || !masks_get(stored, flow, &has)) {
        translation_run(&t, xin, xout);
        return;
    }

    if (is_selective) {
        footprint_recorder_init(&recorder);
        t.recorder = &recorder;
        ofpbuf_prealloc_tailroom(&xin->xcache->entries, XCACHE_BYTES);
    }
    if (m->verifying && classifier_audit_is_enabled()) {
        t.proven_mask = &has;
        t.proven_serial = m->verifying;
    }
    masks_translate(&t, xin, xout, stored, &has);

    if (xin->odp_actions) {
        if (is_verifying(dp, m)) {
            verify(dp, stored, &has, wc, xin, xout);
        }
        m->serial = xout->changes_serial;
    }
    if (is_selective) {
        /* If the result depends on the controllers, the megaflow gets no
         * footprint.  Then each change has it translated again, as on
         * stock. */
        if (!t.asked_controllers) {
            footprint = footprint_create(&recorder, &has, m->serial);
        }
        footprint_recorder_destroy(&recorder);
        credits_pack(xin->xcache);
    }
    set_footprint(dp, m, footprint);
    plan_verification(m);
}

/* Returns true if live megaflow 'm' may keep its 'actions'.  If so, credits
 * the 'pending' statistics, which it then clears, and renews 'xcache'.
 *
 * If not, 'xcache' stays for those statistics, since its packets did go that
 * way. */
bool
megaflow_revalidate_live(struct datapath_state *dp, struct megaflow_state *m,
                         const struct ofpbuf *actions, uint64_t reval_seq,
                         struct xlate_cache *xcache,
                         struct dpif_flow_stats *pending)
{
    struct footprint *footprint;
    struct xlate_cache new;

    xlate_cache_init(&new);
    footprint = live_retranslate(dp, m->live, actions, &new);
    ovsrcu_set(&m->live->footprint, footprint);
    if (footprint) {
        atomic_store(&m->live->reval_seq, reval_seq);
        m->serial = read_serial(&footprint->serial);
        set_footprint(dp, m, footprint);
        plan_verification(m);

        xlate_push_stats(xcache, pending, false);
        pending->n_packets = pending->n_bytes = 0;
        xlate_cache_clear(xcache);
        xlate_cache_steal_entries(xcache, &new);
    } else {
        if (is_verifying(dp, m)) {
            struct flow flow;

            miniflow_expand(m->live->flow, &flow);
            note_unconfirmed(&flow);
        }
        credits_drop_moved_macs(xcache, &dp->live->changes, m->serial);
    }
    xlate_cache_uninit(&new);
    return footprint;
}
