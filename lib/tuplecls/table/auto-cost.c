/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/auto-cost.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/meta-flow.h"

/* Keys to try.  A small table is built within an update, which must not wait
 * long.  A large one is built in the background, and can have a better
 * sample. */
#define FEW_KEYS 16
#define MANY_KEYS 256

/* The costs below are roughly the nanoseconds that each step takes.  Only
 * their ratios decide anything, so a faster machine needs no others.
 *
 * An engine visits a hash table or a node, or compares a rule with the key. */
#define PROBE_COST 10
#define OFFER_COST 15

/* A conjunction clause that matches.  An engine reports each one to the
 * adapter, which has to collect and order them, while stock meets them in the
 * subtables that it probes anyway. */
#define CLAUSE_COST 65
#define STOCK_CLAUSE_COST 10

/* The walk for the wildcards, which stock does not need: to convert the mask
 * on the way in and out, for each level of the radix tree on each path, and
 * for each rule near the key. */
#define WILDCARDS_BASE_COST 60
#define WILDCARDS_LEVEL_COST 20
#define WILDCARDS_OFFER_COST 15

/* Stock probes a subtable.  The datapath does that for a batch at a time.  An
 * OpenFlow lookup does it for one key, in stages, and adds to the mask. */
#define MEGAFLOW_SUBTABLE_COST 20
#define OPENFLOW_SUBTABLE_COST 55

/* Stock goes down one level of a prefix trie. */
#define TRIE_LEVEL_COST 12

/* The keys are drawn from the rules, so each has a match, at which stock can
 * stop.  Real traffic also has packets that match nothing.  This share of it
 * is taken to send stock through every subtable. */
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

struct trial {
    struct tcls_search up;
    bool ranked;
    unsigned int n_clauses;
};

static void
visit(struct tcls_search *search, const struct tcls_rule *rule)
{
    struct trial *trial = CONTAINER_OF(search, struct trial, up);

    if (rule->is_clause) {
        trial->n_clauses++;
    } else {
        search->floor = trial->ranked ? rule->rank : TCLS_RANK_MAX;
    }
}

/* Searches for the 'i'th key, and returns the cost. */
static double
try_key(const struct tcls_index *index, const struct tcls_rule *const rules[],
        size_t n, size_t i, struct trial *trial)
{
    size_t n_lanes = tcls_layout_n_lanes(index->context.layout);
    uint32_t key[TCLS_MAX_LANES] = { 0 };

    *trial = (struct trial) {
        .up = { .key = key, .visit = visit }, .ranked = index->context.ranked,
    };
    tcls_rule_draw_key(rules[(uint64_t) i * n / count_keys(n)], i, n_lanes,
                       key);
    index->engine->search(index, &trial->up);
    trial->up.key = NULL;
    return (PROBE_COST * trial->up.n_probes + OFFER_COST * trial->up.n_offers
            + CLAUSE_COST * trial->n_clauses);
}

/* Returns the cost of finding the answer in 'index', which has the 'n'
 * 'rules', at least one. */
double
tcls_estimate_index(const struct tcls_index *index,
                    const struct tcls_rule *const rules[], size_t n)
{
    struct trial trial;
    double sum = 0;

    for (size_t i = 0; i < count_keys(n); i++) {
        sum += try_key(index, rules, n, i, &trial);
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

/* The walk for the wildcards goes down to the key along one path for each way
 * in which the rules leave fields open, and past all that a search offers. */
static double
estimate_wildcards(size_t n_rules, size_t n_masks, double n_offers)
{
    return (WILDCARDS_BASE_COST + WILDCARDS_OFFER_COST * n_offers
            + (WILDCARDS_LEVEL_COST * log_2_ceil(n_rules)
               * MIN(1 + log_2_ceil(n_masks) / 3.0, 3)));
}

/* Fills in 'costs' for 'index', which has the 'n' 'rules', at least one. */
void
tcls_estimate_costs(const struct tcls_index *index,
                    const struct tcls_rule *const rules[], size_t n,
                    struct tcls_costs *costs)
{
    struct hmap subtables = HMAP_INITIALIZER(&subtables);
    double n_offers = 0, n_clauses = 0;
    size_t n_keys = count_keys(n);
    struct subtable *subtable;

    for (size_t i = 0; i < n; i++) {
        add_to_subtable(&subtables, rules[i]);
    }
    *costs = (struct tcls_costs) { .n_masks = hmap_count(&subtables) };

    for (size_t i = 0; i < n_keys; i++) {
        struct trial trial;

        costs->index += try_key(index, rules, n, i, &trial) / n_keys;
        n_offers += (double) trial.up.n_offers / n_keys;
        n_clauses += (double) trial.n_clauses / n_keys;
        if (index->context.ranked) {
            costs->tss += count_subtables_above(&subtables, trial.up.floor);
        }
    }

    if (index->context.ranked) {
        costs->wildcards = estimate_wildcards(n, costs->n_masks, n_offers);
        costs->tss = (OPENFLOW_SUBTABLE_COST
                      * ((1 - STRAY_SHARE) * costs->tss / n_keys
                         + STRAY_SHARE * costs->n_masks));
        costs->tss += (TRIE_LEVEL_COST * log_2_ceil(n)
                       * count_tries(index->context.layout, &subtables));
        costs->tss += STOCK_CLAUSE_COST * n_clauses;
    } else {
        /* A hit takes half of the subtables, and a miss all. */
        costs->tss = MEGAFLOW_SUBTABLE_COST * 0.75 * costs->n_masks;
    }

    HMAP_FOR_EACH_SAFE (subtable, node, &subtables) {
        free(subtable);
    }
    hmap_destroy(&subtables);
}
