/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "changes/log.h"

#include "hash.h"
#include "openvswitch/match.h"
#include "seq.h"

void
change_log_init(struct change_log *log)
{
    memset(log, 0, sizeof *log);
    ovs_mutex_init_adaptive(&log->mutex);
    log->seq = seq_create();
}

void
change_log_destroy(struct change_log *log)
{
    for (size_t i = 0; i < ARRAY_SIZE(log->ring); i++) {
        free(ovsrcu_get_protected(struct change *, &log->ring[i]));
    }
    for (size_t i = 0; i < log->n_pending; i++) {
        free(log->pending[i]);
    }
    seq_destroy(log->seq);
    ovs_mutex_destroy(&log->mutex);
}

/* Summaries. */

uint64_t
change_table_bit(change_table table)
{
    return UINT64_C(1) << (table + (table >> 8) * 23) % 64;
}

uint64_t
change_metadata_bit(ovs_be64 metadata)
{
    return UINT64_C(1) << hash_uint64(ntohll(metadata)) % 64;
}

uint64_t
change_mac_bit(struct eth_addr mac)
{
    return UINT64_C(1) << hash_mac(mac, 0, 0) % 64;
}

/* Returns the last 32 bits of both addresses in 'flow', which may be a mask
 * for packets of 'dl_type'. */
uint64_t
change_get_hosts(const struct flow *flow, ovs_be16 dl_type)
{
    ovs_be32 src = flow->nw_src, dst = flow->nw_dst;

    if (dl_type == htons(ETH_TYPE_IPV6)) {
        memcpy(&src, &flow->ipv6_src.s6_addr[12], sizeof src);
        memcpy(&dst, &flow->ipv6_dst.s6_addr[12], sizeof dst);
    }
    return (uint64_t) ntohl(src) << 32 | ntohl(dst);
}

/* Writing. */

static struct change *
change_create(enum change_kind kind, size_t n_words)
{
    struct change *c = xzalloc(sizeof *c + n_words * sizeof *c->words);

    c->kind = kind;
    return c;
}

static struct change *
flow_change_create(change_table table, const struct minimatch *minimatch,
                   int priority)
{
    struct change *c = change_create(
        CHANGE_FLOW, miniflow_n_values(&minimatch->mask->masks));
    const struct flow *mask;
    struct match match;
    size_t n = 0;

    minimatch_expand(minimatch, &match);
    mask = &match.wc.masks;
    c->table = table;
    c->priority = change_priority(priority);
    c->summary = (struct change_summary) {
        .tables = change_table_bit(table),
        .metadatas = (mask->metadata == OVS_BE64_MAX
                      ? change_metadata_bit(match.flow.metadata) : UINT64_MAX),
        .hosts = change_get_hosts(&match.flow, match.flow.dl_type),
        .hosts_mask = (mask->dl_type
                       ? change_get_hosts(mask, match.flow.dl_type) : 0),
    };
    for (size_t i = 0; i < CHANGE_N_WORDS; i++) {
        if (flow_u64_value(mask, CHANGE_FIRST_WORD + i)) {
            c->map |= UINT64_C(1) << i;
            c->words[n].mask = flow_u64_value(mask, CHANGE_FIRST_WORD + i);
            c->words[n++].value = flow_u64_value(&match.flow,
                                                 CHANGE_FIRST_WORD + i);
        }
    }
    return c;
}

/* Takes ownership of the 'n' 'changes', and shows them all at once. */
static void
append(struct change_log *log, struct change *const changes[], size_t n)
    OVS_REQUIRES(log->mutex)
{
    uint64_t serial = change_log_serial(log);

    for (size_t i = 0; i < n; i++) {
        size_t slot = ++serial % ARRAY_SIZE(log->ring);
        struct change *old = ovsrcu_get_protected(struct change *,
                                                  &log->ring[slot]);

        changes[i]->serial = serial;
        ovsrcu_set(&log->ring[slot], changes[i]);
        if (old) {
            ovsrcu_postpone(free, old);
        }
    }
    atomic_store_explicit(&log->serial, serial, memory_order_release);
}

/* If the version never comes, as when a bundle fails, the change is logged
 * with a later one, which does no harm. */
void
change_log_expect_flow(struct change_log *log, change_table table,
                       const struct minimatch *match, int priority)
{
    ovs_mutex_lock(&log->mutex);
    if (log->n_pending < CHANGE_MAX_RUN) {
        log->pending[log->n_pending++] = flow_change_create(table, match,
                                                            priority);
    } else {
        log->pending_anything = true;
    }
    ovs_mutex_unlock(&log->mutex);
}

void
change_log_expect_anything(struct change_log *log)
{
    ovs_mutex_lock(&log->mutex);
    log->pending_anything = true;
    ovs_mutex_unlock(&log->mutex);
}

/* Call these two around the store of a new version. */
void
change_log_begin_version(struct change_log *log)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    ovs_mutex_lock(&log->mutex);
    atomic_store(&log->is_publishing, true);
}

/* A version that nothing has announced may have changed anything.  That
 * includes each but the first of the versions that one bundle makes. */
void
change_log_end_version(struct change_log *log)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    if (log->pending_anything || !log->n_pending) {
        while (log->n_pending) {
            free(log->pending[--log->n_pending]);
        }
        log->pending[log->n_pending++] = change_create(CHANGE_ANYTHING, 0);
    }
    append(log, log->pending, log->n_pending);
    log->n_pending = 0;
    log->pending_anything = false;
    atomic_store(&log->is_publishing, false);
    ovs_mutex_unlock(&log->mutex);
    seq_change(log->seq);
}

/* Wakes no one, since the MAC table asks for a revalidation itself. */
void
change_log_add_mac(struct change_log *log, struct eth_addr mac)
{
    struct change *c = change_create(CHANGE_MAC, 0);

    c->mac = mac;
    c->mac_bit = change_mac_bit(mac);
    ovs_mutex_lock(&log->mutex);
    append(log, &c, 1);
    ovs_mutex_unlock(&log->mutex);
}

/* Reading. */

/* Returns the change with 'serial', or one of anything if that is too old. */
const struct change *
change_log_get(const struct change_log *log, uint64_t serial)
{
    static const struct change anything = { .kind = CHANGE_ANYTHING };
    const struct change *c = ovsrcu_get(
        struct change *, &log->ring[serial % ARRAY_SIZE(log->ring)]);

    return c && c->serial == serial ? c : &anything;
}

/* Returns false if 'mac' has not been learned or moved after 'since'. */
bool
change_log_has_mac(const struct change_log *log, uint64_t since,
                   struct eth_addr mac)
{
    for (uint64_t serial = change_log_serial(log); serial > since; serial--) {
        const struct change *c = change_log_get(log, serial);

        if (c->serial != serial
            || (c->kind == CHANGE_MAC && eth_addr_equals(c->mac, mac))) {
            return true;
        }
    }
    return false;
}
