/* SPDX-License-Identifier: Apache-2.0 */

/* Footprints and the log of changes, against trying every packet of a megaflow
 * on every lookup. */

#include <config.h>
#undef NDEBUG

#include "changes/footprint.h"
#include "openvswitch/match.h"
#include "random.h"
#include "tests/ovstest.h"

#define MAX_LOOKUPS 6

/* The packets differ in two bits of each of two fields. */
#define N_PACKETS 16

struct lookup {
    change_table table;
    int priority;
    uint32_t reg;
    uint64_t metadata;
    bool rewrites_address;
};

static void
make_packet(unsigned int bits, struct flow *flow)
{
    memset(flow, 0, sizeof *flow);
    flow->dl_type = htons(ETH_TYPE_IP);
    flow->nw_dst = htonl(bits & 3);
    flow->tp_dst = htons(bits >> 2);
}

/* A rewrite has masked the bit that it writes. */
static void
make_key(unsigned int bits, const struct lookup *l, unsigned int mask,
         struct flow *key)
{
    make_packet(l->rewrites_address ? bits | (mask & 1) : bits, key);
    key->regs[3] = l->reg;
    key->metadata = htonll(l->metadata);
}

static void
random_match(struct match *match)
{
    match_init_catchall(match);
    match_set_dl_type(match, htons(ETH_TYPE_IP));
    match_set_nw_dst_masked(match, htonl(random_range(4)),
                            htonl(random_range(4)));
    match_set_tp_dst_masked(match, htons(random_range(4)),
                            htons(random_range(4)));
    match_set_reg_masked(match, 3, random_range(4), random_range(4));
    if (random_range(2)) {
        match_set_metadata(match, htonll(random_range(2)));
    }
}

/* Returns true if the change has touched the footprint. */
static bool
try_one(struct change_log *log)
{
    unsigned int packet = random_range(N_PACKETS);
    unsigned int mask = random_range(N_PACKETS);
    size_t n = 1 + random_range(MAX_LOOKUPS);
    change_table table = random_range(3);
    struct lookup lookups[MAX_LOOKUPS];
    struct footprint_recorder recorder;
    int priority = random_range(4);
    struct minimatch minimatch;
    struct flow_wildcards wc;
    bool is_affected = false;
    struct footprint *fp;
    struct match match;
    struct flow key;

    footprint_recorder_init(&recorder);
    for (size_t i = 0; i < n; i++) {
        lookups[i] = (struct lookup) {
            random_range(3), random_range(4), random_range(4), random_range(2),
            !random_range(4)
        };
        make_key(packet, &lookups[i], mask, &key);
        footprint_record(&recorder, lookups[i].table, &key, FOOTPRINT_ALL,
                         lookups[i].priority);
    }
    make_packet(mask, &wc.masks);
    wc.masks.dl_type = OVS_BE16_MAX;
    fp = footprint_create(&recorder, &wc, change_log_serial(log));
    footprint_recorder_destroy(&recorder);

    random_match(&match);
    minimatch_init(&minimatch, &match);
    change_log_expect_flow(log, table, &minimatch, priority);
    change_log_begin_version(log);
    change_log_end_version(log);

    for (unsigned int other = 0; other < N_PACKETS; other++) {
        for (size_t i = 0; i < n && !((other ^ packet) & mask); i++) {
            make_key(other, &lookups[i], mask, &key);
            is_affected |= (lookups[i].table == table
                            && lookups[i].priority <= priority
                            && minimatch_matches_flow(&minimatch, &key));
        }
    }
    ovs_assert(footprint_catch_up(fp, log, change_log_serial(log))
               == !is_affected);

    /* A version that nothing has announced affects all. */
    change_log_begin_version(log);
    change_log_end_version(log);
    ovs_assert(!footprint_catch_up(fp, log, change_log_serial(log)));

    minimatch_destroy(&minimatch);
    free(fp);
    return is_affected;
}

static void
test_footprint_main(int argc OVS_UNUSED, char *argv[] OVS_UNUSED)
{
    static struct change_log log;
    unsigned int n_affected = 0;

    random_set_seed(1);
    change_log_init(&log);
    for (int i = 0; i < 20000; i++) {
        n_affected += try_one(&log);
    }
    ovs_assert(n_affected > 2000 && n_affected < 18000);
    ovs_assert(change_log_get(&log, 1)->kind == CHANGE_ANYTHING);
    change_log_destroy(&log);
}

OVSTEST_REGISTER("test-footprint", test_footprint_main);
