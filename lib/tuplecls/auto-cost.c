/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/auto-cost.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/meta-flow.h"
#include "tuplecls/wildcards.h"

/* Keys to try, for a build that holds up an update and for any other. */
#define FEW_KEYS 16
#define MANY_KEYS 256

#define PROBE_COST 10
#define OFFER_COST 15
#define WILDCARD_NODE_COST 10
#define MEGAFLOW_SUBTABLE_COST 20
#define OPENFLOW_SUBTABLE_COST 55
#define TRIE_LEVEL_COST 12

/* Real traffic is not all drawn from the rules.  This share of it is taken to
 * send stock through every subtable. */
#define STRAY_SHARE 0.05

/* The rules with one mask. */
struct subtable {
    struct hmap_node node;
    const struct tcls_mask *mask;
    tcls_rank best;
};

static size_t
count_keys(size_t n_rules)
{
    return MIN(n_rules, n_rules <= TCLS_INLINE_RULES ? FEW_KEYS : MANY_KEYS);
}

static void
take_best(struct tcls_search *search, const struct tcls_rule *rule)
{
    search->floor = rule->rank;
}

static void
take_any(struct tcls_search *search, const struct tcls_rule *rule OVS_UNUSED)
{
    search->floor = UINT64_MAX;
}

/* Searches for the 'i'th key.  Stores the key in 'key' and the final floor in
 * '*floor', and returns the cost. */
static double
try_key(const struct tcls_index *index, const struct tcls_rule *const rules[],
        size_t n, size_t i, uint32_t key[TCLS_MAX_LANES], tcls_rank *floor)
{
    size_t n_lanes = tcls_layout_n_lanes(index->context.layout);
    struct tcls_search search = {
        .key = key, .visit = index->context.ranked ? take_best : take_any
    };

    memset(key, 0, TCLS_MAX_LANES * sizeof *key);
    tcls_rule_draw_key(rules[(uint64_t) i * n / count_keys(n)], i, n_lanes,
                       key);
    index->engine->search(index, &search);
    *floor = search.floor;
    return PROBE_COST * search.n_probes + OFFER_COST * search.n_offers;
}

/* Returns the cost of finding the answer in 'index', which has the 'n'
 * 'rules', at least one. */
double
tcls_estimate_index(const struct tcls_index *index,
                    const struct tcls_rule *const rules[], size_t n)
{
    uint32_t key[TCLS_MAX_LANES];
    tcls_rank floor;
    double sum = 0;

    for (size_t i = 0; i < count_keys(n); i++) {
        sum += try_key(index, rules, n, i, key, &floor);
    }
    return sum / count_keys(n);
}

static void
add_to_subtable(struct hmap *subtables, const struct tcls_rule *rule)
{
    uint32_t hash = hash_pointer(rule->mask, 0);
    struct subtable *subtable;

    HMAP_FOR_EACH_IN_BUCKET (subtable, node, hash, subtables) {
        if (subtable->mask == rule->mask) {
            subtable->best = MAX(subtable->best, rule->rank);
            return;
        }
    }
    subtable = xmalloc(sizeof *subtable);
    subtable->mask = rule->mask;
    subtable->best = rule->rank;
    hmap_insert(subtables, &subtable->node, hash);
}

/* Stock goes down its subtables by priority until none can beat 'floor'. */
static size_t
count_subtables_above(const struct hmap *subtables, tcls_rank floor)
{
    const struct subtable *subtable;
    size_t n = 0;

    HMAP_FOR_EACH (subtable, node, subtables) {
        n += subtable->best >= floor;
    }
    return n;
}

/* By default stock keeps a trie for each IPv4 address that has prefixes. */
static size_t
count_tries(const struct tcls_layout *layout, const struct hmap *subtables)
{
    size_t n_tries = 0;

    for (size_t lane = 0; lane < tcls_layout_n_lanes(layout); lane++) {
        const struct mf_field *mf = tcls_layout_word(layout,
                                                     lane)->fields[0].mf;
        const struct subtable *subtable;

        if (!mf || (mf->id != MFF_IPV4_SRC && mf->id != MFF_IPV4_DST)) {
            continue;
        }
        HMAP_FOR_EACH (subtable, node, subtables) {
            uint32_t bits = tcls_mask_lane(subtable->mask, lane);

            if (bits && ip_is_cidr(htonl(bits))) {
                n_tries++;
                break;
            }
        }
    }
    return n_tries;
}

/* Fills in 'costs' for 'index', which has the 'n' 'rules', at least one.
 * 'wildcards' is the table's, and is read as by any lookup. */
void
tcls_estimate_costs(const struct tcls_index *index,
                    const struct tcls_wildcards *wildcards,
                    const struct tcls_rule *const rules[], size_t n,
                    struct tcls_costs *costs)
{
    struct hmap subtables = HMAP_INITIALIZER(&subtables);
    size_t n_keys = count_keys(n);
    struct subtable *subtable;

    for (size_t i = 0; i < n; i++) {
        add_to_subtable(&subtables, rules[i]);
    }
    *costs = (struct tcls_costs) { .n_masks = hmap_count(&subtables) };

    ovsrcu_quiesce_end();
    for (size_t i = 0; i < n_keys; i++) {
        uint32_t key[TCLS_MAX_LANES], examined[TCLS_MAX_LANES] = { 0 };
        tcls_rank floor;

        costs->index += try_key(index, rules, n, i, key, &floor) / n_keys;
        if (index->context.ranked) {
            costs->wildcards += tcls_wildcards_examine(wildcards, key, floor,
                                                       examined);
            costs->tss += count_subtables_above(&subtables, floor);
        }
    }

    if (index->context.ranked) {
        costs->wildcards *= (double) WILDCARD_NODE_COST / n_keys;
        costs->tss = (OPENFLOW_SUBTABLE_COST
                      * ((1 - STRAY_SHARE) * costs->tss / n_keys
                         + STRAY_SHARE * costs->n_masks));
        costs->tss += (TRIE_LEVEL_COST * log_2_ceil(n)
                       * count_tries(index->context.layout, &subtables));
    } else {
        /* A hit takes half of the subtables, and a miss all. */
        costs->tss = MEGAFLOW_SUBTABLE_COST * 0.75 * costs->n_masks;
    }

    HMAP_FOR_EACH_SAFE (subtable, node, &subtables) {
        free(subtable);
    }
    hmap_destroy(&subtables);
}
