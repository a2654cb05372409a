/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/table-traffic.h"

#include "timeval.h"
#include "tuplecls/support/compat.h"

/* Different samples, within about the life of a megaflow, that make a table
 * diverse. */
#define MIN_DIVERSITY 24
#define SEEN_MS 10000

/* A sample costs a lookup, so a table gives only so many a second. */
#define MAX_SAMPLES 128

/* Each revalidation that deletes a megaflow counts once, or as much as this if
 * the next one will delete its successor too.  One is forgiven each minute. */
#define RECURRING_BLAME 4
#define MAX_BLAME 8
#define FORGIVE_MS 60000

/* Returns true, and starts it anew, if the period that began at '*since' has
 * lasted for 'length'. */
static bool
period_is_over(atomic_llong *since, long long int length, long long int now)
{
    long long int start;

    atomic_read_relaxed(since, &start);
    if (now - start < length) {
        return false;
    }
    atomic_store_relaxed(since, now);
    return true;
}

/* Notes an upcall's lookup of 'flow' in 'cls'.  Returns true if the table has
 * just become diverse. */
bool
table_traffic_sample(struct table_traffic *t, const struct classifier *cls,
                     ovs_version_t version, struct flow *flow)
{
    unsigned long long int seen[2];
    struct flow_wildcards wc;
    unsigned int n_samples;
    long long int now;
    uint32_t hash;

    if (tcls_flag(&t->is_diverse)) {
        return false;
    }
    now = time_msec();
    atomic_read_relaxed(&t->n_samples, &n_samples);
    if (period_is_over(&t->sampled_since, 1000, now)) {
        n_samples = 0;
    } else if (n_samples >= MAX_SAMPLES) {
        return false;
    }
    atomic_store_relaxed(&t->n_samples, n_samples + 1);

    flow_wildcards_init_catchall(&wc);
    tcls_classifier_lookup(cls, version, flow, &wc);
    flow_wildcards_clear_non_packet_fields(&wc);
    wc.masks.in_port.odp_port = 0;
    wc.masks.recirc_id = 0;
    hash = flow_hash_in_wildcards(flow, &wc, 0);

    atomic_read_relaxed(&t->seen[0], &seen[0]);
    atomic_read_relaxed(&t->seen[1], &seen[1]);
    if (period_is_over(&t->seen_since, SEEN_MS, now)) {
        seen[0] = seen[1] = 0;
    }
    seen[hash / 64 % 2] |= UINT64_C(1) << hash % 64;
    atomic_store_relaxed(&t->seen[0], seen[0]);
    atomic_store_relaxed(&t->seen[1], seen[1]);

    if (count_1bits(seen[0]) + count_1bits(seen[1]) < MIN_DIVERSITY) {
        return false;
    }
    atomic_store(&t->is_diverse, true);
    return true;
}

/* Notes that revalidation number 'round' has deleted a megaflow for its mask.
 * Returns true if the table has just become unsteady. */
bool
table_traffic_blame(struct table_traffic *t, uint64_t round, bool will_recur)
{
    long long int now = time_msec(), blamed_at;
    unsigned long long int blamed_round;
    unsigned int blame;

    atomic_read_relaxed(&t->blamed_round, &blamed_round);
    if (tcls_flag(&t->is_unsteady) || round == blamed_round) {
        return false;
    }
    atomic_read_relaxed(&t->blamed_at, &blamed_at);
    atomic_read_relaxed(&t->blame, &blame);
    blame -= MIN(blame, (now - blamed_at) / FORGIVE_MS);
    blame += will_recur ? RECURRING_BLAME : 1;

    atomic_store_relaxed(&t->blamed_round, round);
    atomic_store_relaxed(&t->blamed_at, now);
    atomic_store_relaxed(&t->blame, blame);
    atomic_store(&t->is_unsteady, blame >= MAX_BLAME);
    return blame >= MAX_BLAME;
}

void
table_traffic_reset(struct table_traffic *t)
{
    atomic_store_relaxed(&t->seen[0], 0);
    atomic_store_relaxed(&t->seen[1], 0);
    atomic_store_relaxed(&t->blame, 0);
    atomic_store(&t->is_diverse, false);
    atomic_store(&t->is_unsteady, false);
}
