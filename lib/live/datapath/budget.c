/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/budget.h"

#include <string.h>

#include "bitmap.h"
#include "ovs-atomic.h"
#include "random.h"
#include "tuplecls/support/flag.h"
#include "util.h"

/* About 2% of a thread's time. */
#define UPCALLS_PER_SECOND 1000
#define BURST 512

/* In a flood, few of those would make a megaflow that is used again. */
#define FLOOD_MISSES_PER_MS 100
#define FLOOD_UPCALLS_PER_SECOND 200
#define TOKEN INT64_C(1000000)

/* A connection is cached once this many of its packets have followed the one
 * that was sampled.  Sampling so often bounds the time in such upcalls to
 * about a third. */
#define REGULAR_PACKETS 24
#define SAMPLE_INTERVAL_US 50
#define COUNT_MASK UINT32_C(0xff)

/* If most packets in a window take an upcall even so, as when each flow has
 * actions of its own, the thread rests for up to so many windows. */
#define WINDOW 2048
#define MAX_REST 8

/* Finding that a miss passes no live table costs a translation.  At most one
 * in so many misses pays that, while it is so for all. */
#define MAX_PROBE_BACKOFF 64

static atomic_bool crowded;

/* While the megaflows are near their limit, live ones need the room. */
void
live_budget_set_crowded(bool value)
{
    atomic_store_relaxed(&crowded, value);
}

void
live_budget_init(struct live_budget *b)
{
    memset(b, 0, sizeof *b);
    b->tokens = BURST * TOKEN;
}

/* Returns true if a batch's 'n_misses' should all take ordinary upcalls.
 * 'n_upcalls' is the thread's running count of them. */
bool
live_budget_covers(struct live_budget *b, int64_t now, uint64_t n_upcalls,
                   size_t n_misses)
{
    int64_t elapsed = MIN(MAX(now - b->refilled, 0), 10 * TOKEN);
    int64_t rate = (elapsed * FLOOD_MISSES_PER_MS < (int64_t) n_misses * 1000
                    ? FLOOD_UPCALLS_PER_SECOND : UPCALLS_PER_SECOND);
    uint64_t n_new = b->refilled ? n_upcalls - b->n_upcalls : 0;
    uint64_t n_excused = MIN(n_new, b->n_excused);

    b->tokens -= (int64_t) MIN(n_new - n_excused, BURST) * TOKEN;
    b->tokens = MIN(MAX(b->tokens, -BURST * TOKEN) + elapsed * rate,
                    BURST * TOKEN);
    b->refilled = now;
    b->n_upcalls = n_upcalls;
    b->n_excused = 0;

    if (b->n_resting) {
        b->n_resting -= MIN(b->n_resting, n_misses);
        b->n_excused = n_misses;
        return true;
    }
    return b->tokens >= (int64_t) n_misses * TOKEN && !tcls_flag(&crowded);
}

static uint32_t *
watch_slot(struct live_budget *b, uint32_t hash)
{
    return &b->watched[hash * UINT32_C(0x9e3779b1) >> 20];
}
BUILD_ASSERT_DECL(LIVE_N_WATCHED == 1 << 12);

static uint32_t
with_hash(const uint32_t hashes[], uint32_t map, uint32_t hash)
{
    uint32_t same = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        same |= (uint32_t) (hashes[i] == hash) << i;
    }
    return same;
}

/* Returns those of the packets in 'map' whose connections, which have
 * 'hashes', have earned a megaflow. */
uint32_t
live_budget_pick_regulars(struct live_budget *b, int64_t now,
                          const uint32_t hashes[], uint32_t map)
{
    uint32_t regulars = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        uint32_t *slot = watch_slot(b, hashes[i]);

        if (OVS_UNLIKELY(!((*slot ^ hashes[i]) & ~COUNT_MASK))
            && (++(*slot) & COUNT_MASK) >= REGULAR_PACKETS) {
            *slot = ~hashes[i] & ~COUNT_MASK;

            /* An upcall must not overtake its connection's other packets. */
            if (!tcls_flag(&crowded)) {
                regulars |= with_hash(hashes, map, hashes[i]);
            }
            b->n_excused++;
        }
    }

    if (now >= b->next_sample) {
        size_t skip = random_range(count_1bits(map));
        uint32_t hash;

        for (; skip; skip--) {
            map = zero_rightmost_1bit(map);
        }
        hash = hashes[raw_ctz(map)];
        if ((*watch_slot(b, hash) ^ hash) & ~COUNT_MASK) {
            *watch_slot(b, hash) = hash & ~COUNT_MASK;
        }
        b->next_sample = now + SAMPLE_INTERVAL_US;
    }
    return regulars;
}

/* Returns true if a miss should be translated to see whether it passes a live
 * table. */
bool
live_budget_may_probe(struct live_budget *b)
{
    return b->n_skipped_probes++ >= b->probe_backoff;
}

void
live_budget_note_probe(struct live_budget *b, bool found_live_table)
{
    b->n_skipped_probes = 0;
    b->probe_backoff = (found_live_table ? 0
                        : MIN(2 * b->probe_backoff + 1, MAX_PROBE_BACKOFF));
}

/* Call after 'n_packets' went live, of which 'n_upcalls' needed a new live
 * megaflow. */
void
live_budget_note_batch(struct live_budget *b, size_t n_packets,
                       size_t n_upcalls)
{
    b->n_excused += n_upcalls;
    b->n_packets += n_packets;
    b->n_slow += n_upcalls;
    if (b->n_packets >= WINDOW) {
        b->rest = (b->n_slow > b->n_packets / 2
                   ? MIN(MAX(2 * b->rest, 1), MAX_REST) : 0);
        b->n_resting = b->rest * WINDOW;
        b->n_packets = b->n_slow = 0;
    }
}
