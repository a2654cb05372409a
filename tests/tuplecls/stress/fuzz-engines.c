/* SPDX-License-Identifier: Apache-2.0 */

/* Turns bytes into updates and lookups on both classifiers, under changing
 * engines, and compares the answers and wildcards with a linear search.  At
 * the end, every engine indexes the rules that are left and gets the same
 * packets. */

#include <config.h>
#undef NDEBUG
#include "tests/tuplecls/stress/fuzz-engines.h"


#include "classifier.h"
#include "datapath/dpif-netdev-compat.h"
#include "tests/tuplecls/support/test-util.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/registry.h"
#include "tuplecls/support/compat.h"

/* Enough to get past TCLS_INLINE_RULES. */
#define MAX_RULES 320
#define MAX_UPDATES 1000

#define N_PACKETS 16

struct entry {
    struct match match;
    struct cls_rule flow;
    struct match trimmed;       /* What 'megaflow' keeps of 'match'. */
    struct dpcls_rule megaflow;
};

struct fuzz {
    const uint8_t *data, *end;
    struct rule_source source;

    struct classifier cls;
    struct dpcls dpcls;
    const struct tcls_engine *engine;
    struct entry *entries[MAX_RULES];
    size_t n_entries;
    size_t n_updates;

    struct flow packets[N_PACKETS];     /* The latest. */
    size_t n_packets;
};

/* Returns 0 once the input has run out. */
static uint8_t
take_byte(struct fuzz *fuzz)
{
    return fuzz->data < fuzz->end ? *fuzz->data++ : 0;
}

static uint32_t
take_u32(struct fuzz *fuzz)
{
    uint32_t value = 0;

    for (int i = 0; i < 4; i++) {
        value = value << 8 | take_byte(fuzz);
    }
    return value;
}

/* Picks a 32-bit word of "struct flow", mostly one in the network header. */
static ovs_be32 *
take_word(struct fuzz *fuzz, struct flow *flow)
{
    ovs_be32 *const common[] = {
        &flow->nw_src, &flow->nw_dst, &flow->nw_dst,
        ALIGNED_CAST(ovs_be32 *, &flow->tp_src),
        ALIGNED_CAST(ovs_be32 *, &flow->ipv6_dst),
        ALIGNED_CAST(ovs_be32 *, &flow->ipv6_dst) + 1,
    };
    size_t n_words = sizeof *flow / sizeof(ovs_be32);
    uint8_t byte = take_byte(fuzz);

    return (byte < n_words ? ALIGNED_CAST(ovs_be32 *, flow) + byte
            : common[byte % ARRAY_SIZE(common)]);
}

/* Returns a prefix, a single bit, or any bits. */
static ovs_be32
take_bits(struct fuzz *fuzz)
{
    uint8_t byte = take_byte(fuzz);

    return htonl(byte < 132 ? tcls_high_bits(byte % 33)
                 : byte < 228 ? UINT32_C(1) << byte % 32
                 : take_u32(fuzz));
}

static size_t
take_position(struct fuzz *fuzz)
{
    return fuzz->n_entries - 1 - take_byte(fuzz) % fuzz->n_entries;
}

static const struct tcls_engine *
take_engine(struct fuzz *fuzz)
{
    size_t n = test_count_engines();

    return tcls_engine_at(take_byte(fuzz) % n);
}

static void
set_engine(struct fuzz *fuzz, const struct tcls_engine *engine)
{
    fuzz->engine = engine;
    classifier_index_set_engine(&fuzz->cls, engine);
    dpcls_index_set_engine(&fuzz->dpcls, engine);
}

static void
add_entry(struct fuzz *fuzz, const struct match *match, int priority)
{
    struct entry *entry;

    if (fuzz->n_entries == MAX_RULES || fuzz->n_updates++ > MAX_UPDATES
        || classifier_find_match_exactly(&fuzz->cls, match, priority,
                                         OVS_VERSION_MIN)) {
        return;
    }
    entry = fuzz->entries[fuzz->n_entries++] = xmalloc(sizeof *entry);
    entry->match = entry->trimmed = *match;
    cls_rule_init(&entry->flow, match, priority);
    classifier_insert(&fuzz->cls, &entry->flow, OVS_VERSION_MIN, NULL, 0);
    test_dpcls_insert(&fuzz->dpcls, &entry->megaflow, &entry->trimmed);
}

static void
remove_entry(struct fuzz *fuzz, size_t position)
{
    struct entry *entry = fuzz->entries[position];

    fuzz->entries[position] = fuzz->entries[--fuzz->n_entries];
    classifier_remove_assert(&fuzz->cls, &entry->flow);
    dpcls_remove(&fuzz->dpcls, &entry->megaflow);
    cls_rule_destroy(&entry->flow);
    free(entry);
}

/* Adds up to 'max' rules that differ from an earlier one in a few words, and
 * from each other in a counter or in the length of a mask. */
static void
add_variants(struct fuzz *fuzz, unsigned int max)
{
    unsigned int n = 1 + take_byte(fuzz) % max;
    uint8_t how = take_byte(fuzz);
    int priority = take_byte(fuzz);
    ovs_be32 *value, *mask;
    struct match match;

    if (fuzz->n_entries && how & 4) {
        match = fuzz->entries[take_position(fuzz)]->match;
    } else {
        match_init_catchall(&match);
        match_set_dl_type(&match, htons(how & 8 ? ETH_TYPE_IPV6
                                        : ETH_TYPE_IP));
        match_set_nw_proto(&match, IPPROTO_TCP);
    }

    value = mask = NULL;
    for (int i = how & 3; i; i--) {
        value = take_word(fuzz, &match.flow);
        mask = (ALIGNED_CAST(ovs_be32 *, &match.wc.masks)
                + (value - ALIGNED_CAST(ovs_be32 *, &match.flow)));
        *mask = take_bits(fuzz);
        *value ^= take_bits(fuzz);
    }

    while (n--) {
        struct match masked = match;

        match_zero_wildcarded_fields(&masked);
        add_entry(fuzz, &masked, priority);
        priority += how >> 4 & 1;
        if (value && how & 32) {
            *value = htonl(ntohl(*value) + rightmost_1bit(ntohl(*mask)));
        }
        if (value && how & 64) {
            *mask = htonl(ntohl(*mask) << 1);
        }
    }
}

static void
add_random_entries(struct fuzz *fuzz)
{
    for (int n = take_byte(fuzz) % 128; n; n--) {
        struct match match;

        rule_source_match(&fuzz->source, &match);
        add_entry(fuzz, &match, rule_source_range(&fuzz->source, 256));
    }
}

static void
check_megaflows(struct fuzz *fuzz, size_t n)
{
    struct dpcls_rule *found[N_PACKETS];

    test_dpcls_lookup(&fuzz->dpcls, fuzz->packets, n, found);
    for (size_t i = 0; i < n; i++) {
        const struct flow *packet = &fuzz->packets[i];
        bool is_right = !found[i];

        for (size_t j = 0; j < fuzz->n_entries; j++) {
            const struct entry *entry = fuzz->entries[j];

            if (!found[i]) {
                ovs_assert(!match_covers(&entry->trimmed, packet));
            } else if (found[i] == &entry->megaflow) {
                is_right = match_covers(&entry->trimmed, packet);
            }
        }
        ovs_assert(is_right);
    }
}

struct answer {
    const struct cls_rule *rule;
    struct flow_wildcards wc;
};

/* Wildcards that hold the winner's mask and rule out each better rule are
 * sound, and also show that the winner is right. */
static void
check_flow(struct fuzz *fuzz, struct flow *packet, struct answer *answer)
{
    const struct cls_rule *rule;
    bool is_right;

    flow_wildcards_init_catchall(&answer->wc);
    rule = answer->rule = tcls_classifier_lookup(&fuzz->cls, OVS_VERSION_MIN,
                                                 packet, &answer->wc);
    is_right = !rule;
    for (size_t i = 0; i < fuzz->n_entries; i++) {
        const struct entry *entry = fuzz->entries[i];

        if (rule == &entry->flow) {
            is_right = match_covers(&entry->match, packet);
            ovs_assert(!flow_wildcards_has_extra(&answer->wc,
                                                 &entry->match.wc));
        } else if (!rule || entry->flow.priority > rule->priority) {
            ovs_assert(wildcards_exclude(&answer->wc, packet, &entry->match));
        }
    }
    ovs_assert(is_right);
}

static void
look_up(struct fuzz *fuzz)
{
    struct flow *packet = &fuzz->packets[fuzz->n_packets++ % N_PACKETS];
    struct answer answer;

    rule_source_packet(&fuzz->source,
                       (fuzz->n_entries
                        ? &fuzz->entries[take_position(fuzz)]->match : NULL),
                       packet);
    if (take_byte(fuzz) & 1) {
        ovs_be32 *word = take_word(fuzz, packet);

        *word ^= take_bits(fuzz);
    }
    check_flow(fuzz, packet, &answer);
    check_megaflows(fuzz, MIN(fuzz->n_packets, N_PACKETS));
}

static void
run_command(struct fuzz *fuzz)
{
    uint8_t command = take_byte(fuzz) % 16;

    if (command < 5) {
        add_variants(fuzz, 1);
    } else if (command == 5) {
        add_variants(fuzz, 40);
    } else if (command == 6) {
        add_random_entries(fuzz);
    } else if (command < 10) {
        for (int n = command == 9 ? take_byte(fuzz) : 1; n && fuzz->n_entries;
             n--) {
            remove_entry(fuzz, (command == 9
                                ? rule_source_range(&fuzz->source,
                                                    fuzz->n_entries)
                                : take_position(fuzz)));
        }
    } else if (command == 10 && fuzz->n_updates < MAX_UPDATES) {
        fuzz->n_updates += fuzz->n_entries;
        set_engine(fuzz, take_engine(fuzz));
    } else if (command == 11 && fuzz->n_updates < MAX_UPDATES) {
        fuzz->n_updates += fuzz->n_entries;
        classifier_index_settle(&fuzz->cls);
        dpcls_index_settle(&fuzz->dpcls);
    } else {
        look_up(fuzz);
    }
    ovsrcu_quiesce();
}

/* The real engines must even agree on ties and on each bit of the masks. */
static void
compare_engines(struct fuzz *fuzz)
{
    struct answer first[N_PACKETS], answer;
    bool is_first = true;

    for (size_t i = 0; tcls_engine_at(i); i++) {
        set_engine(fuzz, tcls_engine_at(i));
        check_megaflows(fuzz, N_PACKETS);
        for (size_t j = 0; j < N_PACKETS; j++) {
            check_flow(fuzz, &fuzz->packets[j], &answer);
            if (fuzz->engine->build && is_first) {
                first[j] = answer;
            } else if (fuzz->engine->build) {
                ovs_assert(answer.rule == first[j].rule);
                ovs_assert(flow_wildcards_equal(&answer.wc, &first[j].wc));
            }
        }
        is_first = is_first && !fuzz->engine->build;
    }
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fuzz *fuzz = xzalloc(sizeof *fuzz);
    const struct tcls_engine *engine;
    uint8_t seed;

    fuzz->data = data;
    fuzz->end = data + size;
    seed = take_byte(fuzz);
    test_seed_everything(seed);
    for (size_t i = 0; i <= seed % 3u && tcls_kernels_at(i); i++) {
        tcls_kernels = tcls_kernels_at(i);
    }
    rule_source_init(&fuzz->source, seed % N_RULE_SHAPES, seed);
    classifier_init(&fuzz->cls, flow_segment_u64s);
    dpcls_init(&fuzz->dpcls);
    set_engine(fuzz, take_engine(fuzz));

    while (fuzz->data < fuzz->end) {
        run_command(fuzz);
    }
    while (fuzz->n_packets < N_PACKETS) {
        look_up(fuzz);
    }

    engine = fuzz->engine;
    compare_engines(fuzz);
    set_engine(fuzz, engine);
    while (fuzz->n_entries) {
        remove_entry(fuzz, 0);
    }
    classifier_destroy(&fuzz->cls);
    dpcls_destroy(&fuzz->dpcls);
    ovsrcu_quiesce();
    free(fuzz);
    return 0;
}
