/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lookahead/forecast.h"

#include "datapath/prefetch.h"
#include "ipf.h"
#include "lookahead/tuple.h"

#define FTP_PORT 21
#define TFTP_PORT 69

/* With TCP's state. */
#define CONN_SIZE (sizeof(struct conn) + 24)

/* Conntrack may treat these ports specially even without a helper. */
static bool
has_helper_port(const struct conn_key *key)
{
    return (key->src.port == htons(FTP_PORT)
            || key->dst.port == htons(FTP_PORT)
            || key->dst.port == htons(TFTP_PORT));
}

/* Begins the forecast 'f' of what 'action' will do to 'packet'.  Returns false
 * if there can be none. */
bool
ct_forecast_start(struct conntrack *ct, struct ct_forecast *f,
                  struct dp_packet *packet, ovs_be16 dl_type,
                  const struct lookahead_ct_action *action)
{
    const struct pkt_metadata *md = &packet->md;

    if (md->ct_state == CS_INVALID || (md->conn && md->conn->alg)
        || !lookahead_read_tuple(packet, dl_type, action->zone, &f->key)
        || has_helper_port(&f->key) || !packet_snapshot_fits(packet)) {
        return false;
    }

    f->packet = packet;
    f->action = *action;
    f->node = NULL;
    f->conn = NULL;
    f->reply = false;
    if (md->conn && lookahead_conn_key(md->conn, false)->zone == f->key.zone) {
        f->kind = CT_FORECAST_CACHED;
        f->conn = md->conn;
        return true;
    }

    /* After NAT in the same zone, conntrack searches in other ways. */
    if (md->ct_state & (CS_SRC_NAT | CS_DST_NAT)
        && md->ct_zone == action->zone) {
        return false;
    }
    f->kind = CT_FORECAST_ABSENT;
    f->hash = conn_key_hash(&f->key, ct->hash_basis);
    cmap_prefetch(lookahead_conns(ct, action->zone), f->hash);
    return true;
}

static bool
has_expired(struct conn *conn, long long int now)
{
    long long int expiration;

    atomic_read_relaxed(&conn->expiration, &expiration);
    return now >= expiration;
}

/* Conntrack hashes a key's padding, so that is zero. */
static inline ALWAYS_INLINE bool
keys_equal(const struct conn_key *a, const struct conn_key *b)
{
    uint64_t x[sizeof *a / 8], y[sizeof *b / 8];

    BUILD_ASSERT(sizeof *a == 6 * 8);
    memcpy(x, a, sizeof x);
    memcpy(y, b, sizeof y);
    return !((x[0] ^ y[0]) | (x[1] ^ y[1]) | (x[2] ^ y[2]) | (x[3] ^ y[3])
             | (x[4] ^ y[4]) | (x[5] ^ y[5]));
}

/* The first node nearly always is the one that conntrack would find. */
static void
find_conn(struct conntrack *ct, struct ct_forecast *f, long long int now)
{
    struct conn *conn = lookahead_conn_of(f->node);
    bool forward = keys_equal(lookahead_conn_key(conn, false), &f->key);
    bool reverse = keys_equal(lookahead_conn_key(conn, true), &f->key);
    struct conn *behind = lookahead_conn_behind(conn);

    f->reply = !forward;
    if (OVS_UNLIKELY(forward == reverse
                     || (!behind && has_expired(conn, now)))) {
        if (!conn_key_lookup(ct, &f->key, f->hash, now, &conn, &f->reply)) {
            return;
        }
        behind = lookahead_conn_behind(conn);
    }

    /* If this has expired, still_finds() notices. */
    if (behind) {
        prefetch_bytes(behind, CONN_SIZE);
        conn = behind;
        f->reply = !f->reply;
    }
    f->conn = conn;
    f->kind = CT_FORECAST_FOUND;
}

static const struct ct_l4_proto *
protocol_of(const struct ct_forecast *f)
{
    return f->key.nw_proto == IPPROTO_TCP ? &ct_proto_tcp : &ct_proto_other;
}

/* A SYN can replace the connection that it finds. */
static bool
is_syn(const struct ct_forecast *f)
{
    const struct tcp_header *tcp = dp_packet_l4(f->packet);

    return (f->key.nw_proto == IPPROTO_TCP
            && (TCP_FLAGS(tcp->tcp_ctl) & (TCP_SYN | TCP_ACK)) == TCP_SYN);
}

static bool
has_expectations(struct conntrack *ct)
{
    return atomic_count_get(&ct->n_expectations) > 0;
}

/* This takes no lock, and so may read a value while another thread writes it.
 * That is only a wrong guess, which update_conn() corrects under the lock. */
static void LOOKAHEAD_RACY
glance_at_conn(struct ct_forecast *f)
{
    const volatile struct conn *conn = f->conn;

    f->result = (f->key.nw_proto == IPPROTO_TCP || conn->was_established
                 || f->reply ? CT_UPDATE_VALID : CT_UPDATE_VALID_NEW);
    f->mark = conn->mark;
    f->label.u64.lo = conn->label.u64.lo;
    f->label.u64.hi = conn->label.u64.hi;
}

static void
guess_result(struct conntrack *ct, struct ct_forecast *f)
{
    struct conn *conn = f->conn;

    if (f->kind == CT_FORECAST_ABSENT) {
        if (f->action.commit || has_expectations(ct)) {
            f->kind = CT_FORECAST_NONE;
        }
        f->result = (protocol_of(f)->valid_new(f->packet)
                     ? CT_UPDATE_VALID_NEW : CT_UPDATE_INVALID);
        f->reply = false;
        f->mark = 0;
        f->label = OVS_U128_ZERO;
    } else if (conn->alg || conn->alg_related || is_syn(f)) {
        f->kind = CT_FORECAST_NONE;
    } else {
        glance_at_conn(f);
    }
}

/* Completes the 'n' 'forecasts' that have been started.  Each loop fetches
 * what the next one reads. */
void
ct_forecasts_make(struct conntrack *ct, struct ct_forecast forecasts[],
                  size_t n, long long int now)
{
    struct ct_forecast *end = &forecasts[n];
    struct ct_forecast *f;

    for (f = forecasts; f < end; f++) {
        if (f->kind == CT_FORECAST_ABSENT) {
            f->node = cmap_peek(lookahead_conns(ct, f->key.zone), f->hash);
            if (f->node) {
                prefetch_bytes((const char *) f->node
                               - LOOKAHEAD_CONN_NODE, CONN_SIZE);
            }
        }
    }
    for (f = forecasts; f < end; f++) {
        if (f->node) {
            find_conn(ct, f, now);
        }
    }
    for (f = forecasts; f < end; f++) {
        guess_result(ct, f);
    }
}

static uint8_t
state_after(const struct ct_forecast *f)
{
    const struct pkt_metadata *md = &f->packet->md;
    uint8_t state = (f->conn && md->ct_state && md->ct_zone == f->action.zone
                     ? md->ct_state : 0);

    return (f->result == CT_UPDATE_INVALID ? CS_INVALID
            : f->result == CT_UPDATE_VALID_NEW ? state | CS_NEW
            : (state & ~CS_NEW) | CS_ESTABLISHED | f->reply * CS_REPLY_DIR);
}

static void
give_result(const struct ct_forecast *f)
{
    struct pkt_metadata *md = &f->packet->md;
    uint16_t zone = f->action.zone;

    if (f->kind == CT_FORECAST_CACHED) {
        if (f->action.nat) {
            handle_nat(f->packet, f->conn, zone, md->reply, md->icmp_related);
        }
        md->ct_zone = zone;
    } else {
        md->ct_state = state_after(f);
        if (f->action.nat && f->conn) {
            handle_nat(f->packet, f->conn, zone, f->reply, false);
        }
        write_ct_md(f->packet, zone, NULL,
                    f->conn ? lookahead_conn_key(f->conn, false) : &f->key,
                    NULL);
        md->reply = f->reply;
        md->icmp_related = false;
    }
    md->conn = f->action.nat ? NULL : f->conn;
    md->ct_mark = f->mark;
    md->ct_label = f->label;
}

/* Gives the packets of one flow batch the results in their 'n' 'forecasts'.
 * If one of them has none, changes no packet and returns false. */
bool
ct_forecasts_apply(struct ct_forecast forecasts[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (forecasts[i].kind == CT_FORECAST_NONE) {
            return false;
        }
    }
    for (size_t i = 0; i < n; i++) {
        packet_snapshot_take(&forecasts[i].before, forecasts[i].packet);
        give_result(&forecasts[i]);
    }
    return true;
}

/* Returns true if ct() would find the same connection now, or still none. */
static bool
still_finds(struct conntrack *ct, const struct ct_forecast *f,
            long long int now)
{
    if (f->kind == CT_FORECAST_ABSENT) {
        return (!has_expectations(ct)
                && !conn_key_lookup(ct, &f->key, f->hash, now, NULL, NULL));
    }

    /* A connection is replaced only after it has been made to expire. */
    return f->kind == CT_FORECAST_CACHED || !has_expired(f->conn, now);
}

/* Lets the packet update its connection, and corrects 'f'.  Returns true if
 * 'f' was right.  Neither NAT nor an edit has changed what the update reads of
 * the packet. */
static bool
update_conn(struct conntrack *ct, struct ct_forecast *f, long long int now)
{
    enum ct_update_res result = f->result;
    struct conn *conn = f->conn;
    bool was_right;

    ovs_mutex_lock(&conn->lock);
    if (f->kind == CT_FORECAST_FOUND) {
        result = protocol_of(f)->conn_update(ct, conn, f->packet, f->reply,
                                             now);
        conn->was_established = result == CT_UPDATE_VALID;
    }
    was_right = (result == f->result && conn->mark == f->mark
                 && ovs_u128_equals(conn->label, f->label));
    if (OVS_UNLIKELY(!was_right)) {
        ovs_assert(result != CT_UPDATE_NEW);
        f->result = result;
        f->mark = conn->mark;
        f->label = conn->label;
    }
    ovs_mutex_unlock(&conn->lock);
    return was_right;
}

/* Runs ct(), in its turn, for a flow batch that has been given its 'n'
 * 'forecasts'. */
enum ct_settlement
ct_forecasts_settle(struct conntrack *ct, struct ct_forecast forecasts[],
                    size_t n, long long int now)
{
    /* Any ct() may pick up fragments that are waiting. */
    bool can_run = !ipf_has_work(ct->ipf, now);
    bool all_right = true;

    for (size_t i = 0; can_run && i < n; i++) {
        can_run = still_finds(ct, &forecasts[i], now);
    }
    for (size_t i = 0; can_run && i < n; i++) {
        if (forecasts[i].conn && !update_conn(ct, &forecasts[i], now)) {
            all_right = false;
        }
    }
    if (OVS_LIKELY(can_run && all_right)) {
        return CT_AS_FORECAST;
    }

    for (size_t i = 0; i < n; i++) {
        packet_snapshot_restore(&forecasts[i].before, forecasts[i].packet);
        if (can_run) {
            give_result(&forecasts[i]);
        }
    }
    return can_run ? CT_NOT_AS_FORECAST : CT_NOT_RUN;
}
