/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/order.h"

#include "coverage.h"
#include "dp-packet.h"

COVERAGE_DEFINE(live_packet_held_back);

/* The connections of a round, in a hash table. */
#define N_SLOTS 64
BUILD_ASSERT_DECL(TCLS_MAX_BATCH < N_SLOTS);
struct connections {
    uint64_t used, waiting;
    uint32_t hashes[N_SLOTS];
    const struct dp_netdev_flow *flows[N_SLOTS];    /* NULL for an upcall. */
};

static uint32_t
connection_hash(const struct dp_packet *packet)
{
    return dp_packet_rss_valid(packet) ? dp_packet_get_rss_hash(packet) : 0;
}

/* Returns false if the round surely has one packet of each connection. */
static bool
may_repeat(struct live_thread *thread, const struct live_round *round)
{
    uint8_t stamp = ++thread->n_batches;
    bool repeats = round->n_batches;

    if (!stamp) {
        memset(thread->hashes_seen, 0, sizeof thread->hashes_seen);
    }
    for (size_t i = 0; i < round->n_places; i++) {
        uint32_t hash = connection_hash(round->flow_map[i].packet);
        uint8_t *seen = &thread->hashes_seen[hash * UINT32_C(0x9e3779b1)
                                             >> 20];

        repeats |= *seen == stamp;
        *seen = stamp;
    }
    return repeats;
}

/* Notes that 'packet' takes 'flow', or an upcall if that is null.  Returns
 * true if it has to wait. */
static bool
must_wait(struct connections *c, const struct dp_packet *packet,
          const struct dp_netdev_flow *flow, bool is_reply)
{
    uint32_t hash = connection_hash(packet);
    size_t slot = hash % N_SLOTS;
    bool is_new;

    while (c->used >> slot & 1 && c->hashes[slot] != hash) {
        slot = (slot + 1) % N_SLOTS;
    }
    is_new = !(c->used >> slot & 1);

    /* A packet that needs an upcall may yet be queued on any megaflow, which
     * an earlier packet's upcall leaves. */
    if (is_reply || (!is_new && (!flow || flow != c->flows[slot]))) {
        c->waiting |= UINT64_C(1) << slot;
    }
    c->used |= UINT64_C(1) << slot;
    c->hashes[slot] = hash;
    c->flows[slot] = flow;
    return c->waiting >> slot & 1;
}

/* Identifies a packet's sender and receiver.  We use its ports if those
 * differ, since NAT changes ports less often than addresses. */
struct ends {
    uint32_t from, to;
    bool are_ports;
};

static struct ends
get_ends(const struct miniflow *key)
{
    uint8_t proto = MINIFLOW_GET_U8(key, nw_proto);
    struct ends e = { MINIFLOW_GET_U16(key, tp_src),
                      MINIFLOW_GET_U16(key, tp_dst), true };

    if (e.from == e.to || proto == IPPROTO_ICMP || proto == IPPROTO_ICMPV6) {
        uint64_t src = miniflow_get(key, FLOW_U64_OFFSET(ipv6_src) + 1);
        uint64_t dst = miniflow_get(key, FLOW_U64_OFFSET(ipv6_dst) + 1);

        e = (struct ends) { MINIFLOW_GET_U32(key, nw_src) ^ hash_uint64(src),
                            MINIFLOW_GET_U32(key, nw_dst) ^ hash_uint64(dst),
                            false };
    }
    return e;
}

/* Returns those of the 'keys' in 'map' that may be replies to earlier ones.
 *
 * Without live tables the two directions might have a megaflow each, and then
 * the request would be committed before the reply is looked up.  On one final
 * megaflow they would pass conntrack side by side. */
uint32_t
live_order_find_replies(struct netdev_flow_key *const keys[], uint32_t map)
{
    struct ends earlier[TCLS_MAX_BATCH];
    uint32_t replies = 0;
    size_t n = 0;
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        struct ends e = get_ends(&keys[i]->mf);
        bool is_reply = false;

        for (size_t j = 0; j < n; j++) {
            is_reply |= ((e.from == earlier[j].to) + (e.to == earlier[j].from)
                         > e.are_ports);
        }
        replies |= (uint32_t) is_reply << i;
        earlier[n++] = e;
    }
    return replies;
}

/* Each place of 'round' must have its packet, and its megaflow unless it needs
 * an upcall.  Moves those that could overtake, and the places in 'replies', to
 * 'round->waiting'.  Returns a bitmap of their places. */
uint64_t
live_order_hold_back(struct live_thread *thread, struct live_round *round,
                     uint64_t replies)
{
    struct connections c;
    uint64_t held = 0;

    if (!may_repeat(thread, round) && !replies) {
        return 0;
    }

    c.used = 0;
    for (size_t i = 0; i < round->n_batches; i++) {
        const struct packet_batch_per_flow *batch = &round->batches[i];

        for (size_t j = 0; j < dp_packet_batch_size(&batch->array); j++) {
            c.waiting = 0;
            must_wait(&c, batch->array.packets[j], batch->flow, false);
        }
    }

    c.waiting = 0;
    for (size_t i = 0; i < round->n_places; i++) {
        struct dp_packet_flow_map *place = &round->flow_map[i];

        if (must_wait(&c, place->packet, place->flow, replies >> i & 1)) {
            round->waiting[round->n_waiting++] = place->packet;
            place->flow = NULL;
            held |= UINT64_C(1) << i;
        }
    }
    COVERAGE_ADD(live_packet_held_back, round->n_waiting);
    return held;
}
