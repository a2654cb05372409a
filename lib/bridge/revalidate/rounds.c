/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/revalidate/rounds.h"

#include "dpif-provider.h"
#include "ofproto/ofproto-provider.h"
#include "openvswitch/poll-loop.h"
#include "seq.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/support/flag.h"
#include "tuplecls/support/rebuilder.h"

/* On stock, each change to the flows starts a round.  We do that only while
 * such rounds take at most one part in this many of the time. */
#define ROUND_SHARE 50

static uint64_t
get_scanned(struct datapath_state *dp)
{
    unsigned long long int scanned;

    atomic_read(&dp->scanned, &scanned);
    return scanned;
}

/* Quiesces. */
void
rounds_start(struct datapath_state *dp)
{
    unsigned long long int orig;

    atomic_add_relaxed(&dp->n_rounds, 1, &orig);
    tcls_rebuilder_wait_for_urgent();

    /* The round will reach all megaflows that this scan marks. */
    rounds_scan(dp);
    atomic_store(&dp->wants_round, false);
    atomic_store(&dp->round_serial, get_scanned(dp));
}

void
rounds_end(struct datapath_state *dp, size_t n_flows, unsigned int flow_limit)
{
    atomic_store_relaxed(&dp->live->is_crowded, n_flows > flow_limit / 4 * 3);
    live_tallies_collect(&dp->live->tallies);
}

/* Stores the changes to flows after 'first' and up to 'last'.  Returns their
 * number, or SIZE_MAX if any megaflow may be affected. */
static size_t
get_changes(const struct change_log *log, uint64_t first, uint64_t last,
            const struct change *changes[CHANGE_MAX_RUN])
{
    size_t n = 0;

    if (last - first > CHANGE_MAX_RUN) {
        return SIZE_MAX;
    }
    for (uint64_t serial = first + 1; serial <= last; serial++) {
        const struct change *c = change_log_get(log, serial);

        if (c->kind == CHANGE_ANYTHING) {
            return SIZE_MAX;
        } else if (c->kind == CHANGE_FLOW) {
            changes[n++] = c;
        }
    }
    return n;
}

static void
count(struct datapath_state *dp, uint64_t n_changes,
      const struct watch_scan *scan)
{
    ovs_mutex_lock(&dp->counts_mutex);
    dp->last = (struct revalidation_counts) {
        n_changes, scan->n_megaflows, scan->n_examined, scan->n_touched
    };
    dp->total.n_changes += n_changes;
    dp->total.n_megaflows += scan->n_megaflows;
    dp->total.n_examined += scan->n_examined;
    dp->total.n_translated += scan->n_touched;
    ovs_mutex_unlock(&dp->counts_mutex);
}

/* Finds the megaflows that the changes since the last call may affect.
 * Returns true if there have been any such changes. */
bool
rounds_scan(struct datapath_state *dp)
{
    uint64_t latest = change_log_serial(&dp->live->changes);
    const struct change *changes[CHANGE_MAX_RUN];
    uint64_t scanned = get_scanned(dp);
    struct watch_scan scan = {
        .ids = &dp->touched[dp->n_touched],
        .max_ids = MAX_TOUCHED_MEGAFLOWS - dp->n_touched,
    };
    size_t n;

    if (latest == scanned) {
        return false;
    }
    n = (tcls_flag(&dp->is_selective)
         ? get_changes(&dp->live->changes, scanned, latest, changes) : 0);
    if (n == SIZE_MAX) {
        watchlist_scan(dp->watchlist, changes, 0, &scan);
    }
    if (n == SIZE_MAX
        || (n && !watchlist_scan(dp->watchlist, changes, n, &scan))) {
        atomic_store(&dp->anything_at, latest);
        scan.n_touched = scan.n_megaflows;
    }
    atomic_store(&dp->scanned, latest);

    dp->n_touched += scan.n_ids;
    if (n == SIZE_MAX || scan.n_touched > scan.n_ids) {
        atomic_store(&dp->wants_round, true);
    }
    if (n) {
        count(dp, n == SIZE_MAX ? latest - scanned : n, &scan);
    }
    return n;
}

/* Points '*ids' to the next of the megaflows that the scans have found, at
 * most 'max', and returns their number. */
size_t
rounds_take_touched(struct datapath_state *dp, size_t max,
                    const struct megaflow_id **ids)
{
    size_t n = MIN(max, dp->n_touched - dp->n_taken);

    *ids = &dp->touched[dp->n_taken];
    dp->n_taken += n;
    if (!n) {
        dp->n_taken = dp->n_touched = 0;
    }
    return n;
}

/* Returns true if the datapath has the megaflow.  dpif_flow_get() would log a
 * warning if not. */
bool
rounds_is_installed(struct dpif *dpif, const struct megaflow_id *id,
                    const struct nlattr *key, size_t key_len)
{
    uint64_t stub[DPIF_FLOW_BUFSIZE / 8];
    struct ofpbuf buffer = OFPBUF_STUB_INITIALIZER(stub);
    struct dpif_flow flow = { .key = key, .key_len = key_len };
    struct dpif_op op = {
        .type = DPIF_OP_FLOW_GET,
        .flow_get = {
            .key = key, .key_len = key_len, .ufid = &id->ufid,
            .pmd_id = id->pmd_id, .buffer = &buffer, .flow = &flow,
        },
    };
    struct dpif_op *ops[] = { &op };

    dpif->dpif_class->operate(dpif, ops, 1 TCLS_OFFLOAD_AUTO);
    ofpbuf_uninit(&buffer);
    return !op.error;
}

/* Makes poll_block() wake up for the next change, or a request. */
void
rounds_wait(struct datapath_state *dp)
{
    struct seq *seq = dp->live->changes.seq;

    if (!tcls_flag(&dp->is_selective)) {
        return;
    }
    seq_wait(seq, seq_read(seq));
    if (tcls_flag(&dp->wants_round)
        || change_log_serial(&dp->live->changes) != get_scanned(dp)) {
        poll_immediate_wake();
    }
}

/* Call after dealing with a change, 'since_start' ms after the start of the
 * last round, which took 'duration' ms.  Returns true if no round is due. */
bool
rounds_can_wait(struct datapath_state *dp, long long int since_start,
                long long int duration)
{
    /* The clock counts a round of no time at all as one millisecond. */
    return (!tcls_flag(&dp->wants_round)
            && since_start < MIN(ofproto_max_idle, ofproto_max_revalidator)
            && since_start < (duration - 1) * ROUND_SHARE);
}

void
rounds_request(struct datapath_state *dp)
{
    atomic_store(&dp->wants_round, true);
    seq_change(dp->live->changes.seq);
}

/* Call for "revalidator/wait", which after a change does not have to wait for
 * the timer. */
void
rounds_note_waiter(struct datapath_state *dp)
{
    unsigned long long int round_serial;

    atomic_read(&dp->round_serial, &round_serial);
    if (tcls_flag(&dp->is_selective)
        && round_serial != change_log_serial(&dp->live->changes)) {
        rounds_request(dp);
    }
}

/* Call after deleting all megaflows, which brings their counts in. */
void
rounds_note_purge(struct datapath_state *dp)
{
    live_tallies_collect(&dp->live->tallies);
}
