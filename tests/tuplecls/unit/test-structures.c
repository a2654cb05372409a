/* SPDX-License-Identifier: Apache-2.0 */

/* Checks what answers alone do not show: the shape and size of an index, and
 * the parts around it. */

#include <config.h>
#undef NDEBUG

#include "classifier.h"
#include "classifier-private.h"
#include "command-line.h"
#include "datapath/dpif-netdev-compat.h"
#include "datapath/emc-bypass.h"
#include "openflow/classifier-audit.h"
#include "openvswitch/meta-flow.h"
#include "random.h"
#include "smap.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/engines/tuplemerge/masks.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"
#include "tuplecls/table/stats.h"
#include "tuplecls/table/store.h"

#define WORD(MEMBER) \
    tcls_word_get(offsetof(struct flow, MEMBER) / sizeof(uint32_t))
#define TURN(MEMBER) (WORD(MEMBER)->turn)

/* Every field's bits are normal, and its prerequisites come before it. */
static void
test_words(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (size_t i = 0; i < TCLS_N_WORDS; i++) {
        const struct tcls_word *word = tcls_word_get(i);
        uint32_t covered = 0;

        for (size_t j = 0; j < word->n_fields; j++) {
            const struct tcls_field *field = &word->fields[j];
            enum mf_prereqs needs = field->mf ? field->mf->prereqs : MFP_NONE;
            uint32_t run = field->bits >> raw_ctz(field->bits);

            ovs_assert(!(covered & field->bits));
            covered |= field->bits;
            ovs_assert(!field->mf || !field->maskable || !(run & (run + 1)));

            if (needs == MFP_ETHERNET) {
                ovs_assert(word->turn > TURN(packet_type));
            } else if (needs == MFP_CT_VALID) {
                ovs_assert(word->turn >= TURN(ct_state));
            } else if (needs != MFP_NONE) {
                ovs_assert(word->turn > TURN(dl_type));
            }
        }
        ovs_assert(covered == UINT32_MAX);
    }

    ovs_assert(TURN(tp_src) > TURN(nw_proto));
    ovs_assert(TURN(tcp_flags) > TURN(tp_src));
    ovs_assert(TURN(nd_target) > TURN(tp_src));
    ovs_assert(TURN(arp_sha) > TURN(tp_src));
    ovs_assert(TURN(igmp_group_ip4) > TURN(tp_src));
    ovs_assert(!WORD(regs)->network_order);
    ovs_assert(WORD(nw_src)->network_order);
}

/* Table I of the TupleMerge paper must give its Table III. */
static void
test_tuplemerge_paper(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const char *const table[][2] = {
        { "000", "111" }, { "010", "100" }, { "011", "100" }, { "010", "11" },
        { "10", "101" }, { "110", "" }, { "", "011" },
    };
    const struct tcls_rule *rules[ARRAY_SIZE(table)];
    struct tcls_store *store = tcls_store_create();
    size_t n = ARRAY_SIZE(table);

    for (size_t i = 0; i < n; i++) {
        uint32_t bits[TCLS_BLOCK_LANES] = { 0 };
        uint32_t value[TCLS_BLOCK_LANES] = { 0 };

        for (size_t lane = 0; lane < 2; lane++) {
            size_t length = strlen(table[i][lane]);

            bits[lane] = tcls_high_bits(length);
            value[lane] = strtoull(table[i][lane], NULL, 2) << (32 - length);
        }
        rules[i] = tcls_store_add(store, bits, value, TCLS_BLOCK_LANES,
                                  -(int) i, NULL);
    }

    while (n) {
        size_t n_taken;
        struct tcls_mask *mask = tuplemerge_select(rules, n, true, 1,
                                                   &n_taken);

        printf("(%u, %u):",
               count_1bits(mask->bits[0]), count_1bits(mask->bits[1]));
        n -= n_taken;
        for (size_t i = n; i < n + n_taken; i++) {
            printf(" r%d", 1 - tcls_rank_priority(rules[i]->rank));
            tcls_store_free(CONST_CAST(struct tcls_rule *, rules[i]));
        }
        putchar('\n');
        free(mask);
    }
    tcls_store_destroy(store);
}

/* A megaflow as the mask explosion makes them: each field is a prefix that
 * ends where it leaves the one allowed value. */
static void
make_near_miss(unsigned int i, uint32_t allowed, struct match *match)
{
    uint32_t src_bit = UINT32_C(1) << i % 32;
    uint16_t sport_bit = 1u << i / 32 % 16;
    uint16_t dport_bit = 1u << i / 32 / 16;

    match_init_catchall(match);
    match_set_dl_type(match, htons(ETH_TYPE_IP));
    match_set_nw_proto(match, IPPROTO_UDP);
    match_set_nw_src_masked(match, htonl(allowed ^ src_bit), htonl(-src_bit));
    match_set_tp_src_masked(match, htons(12345 ^ sport_bit),
                            htons(-sport_bit));
    match_set_tp_dst_masked(match, htons(80 ^ dport_bit), htons(-dport_bit));
}
#define N_NEAR_MISSES (32 * 16 * 16)

static double
probes_for(struct dpcls *cls, uint32_t allowed)
{
    int total = 0;

    for (unsigned int i = 0; i < N_NEAR_MISSES; i++) {
        const struct netdev_flow_key *pointer;
        struct netdev_flow_key key;
        struct dpcls_rule *rule;
        struct match match;
        int n_probes;

        make_near_miss(i, allowed, &match);
        miniflow_map_init(&key.mf, &match.flow);
        miniflow_init(&key.mf, &match.flow);
        pointer = &key;
        ovs_assert(dpcls_lookup(cls, &pointer, &rule, 1, &n_probes));
        total += n_probes;
    }
    return (double) total / N_NEAR_MISSES;
}

static size_t
bytes_of(struct dpcls *cls)
{
    struct tcls_table_stats stats;

    ovsrcu_quiesce();
    dpcls_index_get_stats(cls, &stats);
    ovs_assert(stats.engine == &tcls_tupletree);
    return stats.bytes;
}

/* With 8,192 masks, and stale megaflows that overlap them, the tree stays
 * shallow without any help.  It gives its memory back as they go. */
static void
test_tupletree_churn(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { N_ROUNDS = 4, N_KEPT = 100 };
    static struct dpcls_rule *rules[2][N_NEAR_MISSES];
    size_t first_bytes = 0;
    struct dpcls cls;

    dpcls_init(&cls);
    dpcls_index_set_engine(&cls, &tcls_tupletree);
    for (uint32_t round = 0; round < N_ROUNDS; round++) {
        uint32_t allowed = 0x0a000001 + round * 0x01010101;

        for (unsigned int i = 0; i < N_NEAR_MISSES; i++) {
            struct match match;

            /* An odd stride visits them all, in no helpful order. */
            make_near_miss(i * 2473 % N_NEAR_MISSES, allowed, &match);
            rules[round % 2][i] = test_dpcls_add(&cls, &match);
        }
        ovs_assert(probes_for(&cls, allowed) < 12);

        for (size_t i = 0; round && i < N_NEAR_MISSES; i++) {
            test_dpcls_remove(&cls, rules[(round - 1) % 2][i]);
        }
        ovs_assert(probes_for(&cls, allowed) < 8);
        first_bytes = round ? first_bytes : bytes_of(&cls);
        ovs_assert(bytes_of(&cls) < first_bytes * 3 / 2);
    }

    for (size_t i = N_NEAR_MISSES; i--;) {
        test_dpcls_remove(&cls, rules[(N_ROUNDS - 1) % 2][i]);
        if (i == N_KEPT) {
            ovs_assert(bytes_of(&cls) < first_bytes / 5);
        }
    }
    dpcls_destroy(&cls);
}

/* The audit accepts an engine's wildcards, but none with a bit less. */
static void
test_audit(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct flow flow = { .nw_src = htonl(0x0a000000),
                         .nw_dst = htonl(0xc0000000) };
    const struct cls_match *winner;
    struct flow_wildcards wc, less;
    struct cls_rule allow, deny;
    struct classifier cls;
    struct match match;

    classifier_init(&cls, flow_segment_u64s);
    classifier_index_set_engine(&cls, &tcls_tupletree);
    match_init_catchall(&match);
    match_set_nw_dst_masked(&match, flow.nw_dst, htonl(0xff000000));
    cls_rule_init(&allow, &match, 1);
    classifier_insert(&cls, &allow, OVS_VERSION_MIN, NULL, 0);
    match_set_nw_src(&match, htonl(0x0a800001));
    cls_rule_init(&deny, &match, 2);
    classifier_insert(&cls, &deny, OVS_VERSION_MIN, NULL, 0);

    flow_wildcards_init_catchall(&wc);
    ovs_assert(tcls_classifier_lookup(&cls, OVS_VERSION_MIN, &flow, &wc)
               == &allow);
    ovs_assert(wc.masks.nw_src == htonl(0xff800000));
    winner = get_cls_match(&allow);
    ovs_assert(!classifier_audit(&cls, OVS_VERSION_MIN, &flow, &wc, winner));
    ovs_assert(classifier_audit(&cls, OVS_VERSION_MIN, &flow, &wc, NULL));

    less = wc;
    less.masks.nw_src = htonl(0xff000000);
    ovs_assert(classifier_audit(&cls, OVS_VERSION_MIN, &flow, &less, winner)
               == get_cls_match(&deny));
    less = wc;
    less.masks.nw_dst = htonl(0xfe000000);
    ovs_assert(classifier_audit(&cls, OVS_VERSION_MIN, &flow, &less, winner)
               == winner);

    classifier_remove_assert(&cls, &allow);
    classifier_remove_assert(&cls, &deny);
    classifier_destroy(&cls);
    cls_rule_destroy(&allow);
    cls_rule_destroy(&deny);
}

/* Gives about 'n' random words of 'flow' random bits. */
static void
fill_words(struct flow *flow, uint32_t n)
{
    uint64_t words[FLOW_U64S];

    for (size_t i = 0; i < FLOW_U64S; i++) {
        words[i] = random_range(FLOW_U64S) < n ? random_uint64() : 0;
    }
    memcpy(flow, words, sizeof *flow);
}

/* Miniflows of every size, which differ from the rule in at most one byte. */
static void
test_covers(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    int n_covered = 0, n_tries = 20000;

    for (int i = 0; i < n_tries; i++) {
        struct minimatch minimatch;
        struct miniflow *mini;
        struct match match;
        struct flow flow;
        bool expected;

        memset(&match, 0, sizeof match);
        fill_words(&flow, random_range(40));
        fill_words(&match.wc.masks, random_range(40));
        match.flow = flow;
        if (i % 2) {
            ((uint8_t *) &match.flow)[random_range(sizeof flow)] ^= 0xff;
        }
        match_zero_wildcarded_fields(&match);
        expected = flow_equal_except(&flow, &match.flow, &match.wc);
        n_covered += expected;

        minimatch_init(&minimatch, &match);
        mini = miniflow_create(&flow);
        for (size_t k = 0; tcls_kernels_at(k); k++) {
            ovs_assert(tcls_kernels_at(k)->covers(
                           minimatch.flow, &minimatch.mask->masks, mini)
                       == expected);
        }
        free(mini);
        minimatch_destroy(&minimatch);
    }
    ovs_assert(n_covered > n_tries / 2 && n_covered < n_tries - 1000);
}

static atomic_bool emc_requested;

/* Runs four million packets, of which 'percent' would hit the EMC and the
 * others take 'probes' each.  Returns the percentage of the last million for
 * which the EMC was on. */
static int
run_traffic(struct emc_bypass *bypass, int percent, int probes)
{
    enum { BATCH = 100, N_BATCHES = 40000, N_LAST = 10000 };
    static struct dp_netdev_pmd_thread pmd;
    struct pmd_perf_stats *stats = &pmd.perf_stats;
    int n_on = 0;

    for (int i = 0; i < N_BATCHES; i++) {
        int hits;

        pmd.ctx.emc_insert_min = UINT32_MAX / 100;
        emc_bypass_begin(bypass, &emc_requested, &pmd);
        hits = pmd.ctx.emc_insert_min ? percent : 0;
        pmd_perf_update_counter(stats, PMD_STAT_EXACT_HIT, hits);
        pmd_perf_update_counter(stats, PMD_STAT_MASKED_HIT, BATCH - hits);
        pmd_perf_update_counter(stats, PMD_STAT_MASKED_LOOKUP,
                                (BATCH - hits) * probes);
        emc_bypass_end(bypass, &pmd);
        n_on += pmd.ctx.emc_insert_min && i >= N_BATCHES - N_LAST;
    }
    return n_on * 100 / N_LAST;
}

static void
test_emc_bypass(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct smap config = SMAP_INITIALIZER(&config);
    struct emc_bypass bypass = { .active = false };

    dpcls_index_set_default(&tcls_auto);
    emc_bypass_configure(&config);
    emc_bypass_configure_port(&config, &emc_requested);
    ovs_assert(run_traffic(&bypass, 100, 3) == 100);
    ovs_assert(run_traffic(&bypass, 80, 3) == 100);
    ovs_assert(run_traffic(&bypass, 25, 3) < 5);
    ovs_assert(run_traffic(&bypass, 80, 3) < 5);
    ovs_assert(run_traffic(&bypass, 95, 3) == 100);
    ovs_assert(run_traffic(&bypass, 25, 100) == 100);

    smap_add(&config, "emc-enable", "true");
    emc_bypass_configure_port(&config, &emc_requested);
    ovs_assert(run_traffic(&bypass, 0, 1) == 100);
    smap_clear(&config);
    emc_bypass_configure_port(&config, &emc_requested);

    ovs_assert(run_traffic(&bypass, 0, 1) < 5);
    dpcls_index_set_default(&tcls_tss);
    emc_bypass_configure(&config);
    ovs_assert(run_traffic(&bypass, 0, 1) == 100);

    dpcls_index_set_default(&tcls_auto);
    smap_add(&config, "emc-insert-inv-prob", "100");
    emc_bypass_configure(&config);
    ovs_assert(run_traffic(&bypass, 0, 1) == 100);
    smap_destroy(&config);
}

static void
test_structures_main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "words", NULL, 0, 0, test_words, OVS_RO },
        { "tuplemerge-paper", NULL, 0, 0, test_tuplemerge_paper, OVS_RO },
        { "tupletree-churn", NULL, 0, 0, test_tupletree_churn, OVS_RO },
        { "audit", NULL, 0, 0, test_audit, OVS_RO },
        { "covers", NULL, 0, 0, test_covers, OVS_RO },
        { "emc-bypass", NULL, 0, 0, test_emc_bypass, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    test_seed_everything(1);
    ovs_cmdl_run_command(&ctx, commands);
}

OVSTEST_REGISTER("test-tuplecls-structures", test_structures_main);
