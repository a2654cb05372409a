/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/state/table-traffic.h"

#include "live/policy.h"
#include "timeval.h"

/* A table is unsteady once its "blame" reaches MAX_BLAME.  Each round that
 * deletes one of its megaflows adds 1, or RECURRING_BLAME if the next round
 * will delete the replacement too.  Each minute takes 1 off. */
#define RECURRING_BLAME 4
#define MAX_BLAME 8
#define FORGIVE_MS 60000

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

bool
table_traffic_wants_index(struct table_traffic *t)
{
    unsigned int n;

    atomic_read_relaxed(&t->n_needless_upcalls, &n);
    return n >= LIVE_INDEX_PRICE * LIVE_MARGIN || tcls_flag(&t->is_unsteady);
}

void
table_traffic_reset(struct table_traffic *t)
{
    atomic_store_relaxed(&t->n_needless_upcalls, 0);
    atomic_store_relaxed(&t->blame, 0);
    atomic_store(&t->is_unsteady, false);
}
