/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplemerge/masks.h"

#include "openvswitch/meta-flow.h"

/* An address this much shorter than its counterpart is left out. */
#define MAX_LENGTH_GAP 4

static struct tcls_mask *
mask_clone(const struct tcls_mask *mask)
{
    return tcls_mask_create(mask->bits, mask->n_lanes);
}

/* Returns the 'n' highest 1-bits of 'bits'. */
static uint32_t
first_bits(uint32_t bits, unsigned int n)
{
    while (count_1bits(bits) > n) {
        bits = zero_rightmost_1bit(bits);
    }
    return bits;
}

/* The fields that OVS can keep a prefix trie for. */
static bool
is_address(const struct mf_field *mf)
{
    return mf && mf->flow_be32ofs >= 0;
}

static bool
is_port(const struct mf_field *mf)
{
    return mf && (mf->id == MFF_TCP_SRC || mf->id == MFF_TCP_DST);
}

static bool
is_source(const struct mf_field *mf)
{
    return strstr(mf->name, "src") != NULL;
}

/* Returns true if no later word of the address in 'lane' is in 'mask'. */
static bool
ends_address(const struct tcls_layout *layout, const struct tcls_mask *mask,
             size_t lane)
{
    const struct mf_field *mf = tcls_layout_word(layout, lane)->fields[0].mf;

    for (size_t i = 0; i < mask->n_lanes; i++) {
        if (mask->bits[i] && layout->words[i] > layout->words[lane]
            && tcls_layout_word(layout, i)->fields[0].mf == mf) {
            return false;
        }
    }
    return true;
}

static uint32_t
relax_lane(const struct tcls_layout *layout, const struct tcls_mask *mask,
           size_t lane, const unsigned int lengths[2])
{
    const struct tcls_word *word = tcls_layout_word(layout, lane);
    uint32_t bits = mask->bits[lane];

    for (size_t i = 0; i < word->n_fields; i++) {
        const struct tcls_field *field = &word->fields[i];
        const struct mf_field *mf = field->mf;

        if (!is_address(mf) && !is_port(mf)) {
            continue;
        }

        bool side = is_source(mf);
        if (lengths[side] + MAX_LENGTH_GAP < lengths[!side]
            || (is_port(mf) && ~bits & field->bits)) {
            /* Part of a port is a piece of a range, which few rules share. */
            bits &= ~field->bits;
        } else if (is_address(mf) && ends_address(layout, mask, lane)) {
            unsigned int n = count_1bits(bits);

            bits = first_bits(bits, n - (n == 32 ? 4 : (n - 1) / 8));
        }
    }
    return bits;
}

/* Returns the mask for a new table for a rule with 'mask': a little less, so
 * that similar rules can join it. */
struct tcls_mask *
tuplemerge_relax(const struct tcls_layout *layout,
                 const struct tcls_mask *mask)
{
    struct tcls_mask *relaxed = mask_clone(mask);
    unsigned int lengths[2] = { 0, 0 };     /* Destination, source. */

    for (size_t lane = 0; lane < mask->n_lanes; lane++) {
        if (mask->bits[lane]) {
            const struct mf_field *mf
                = tcls_layout_word(layout, lane)->fields[0].mf;

            if (is_address(mf)) {
                lengths[is_source(mf)] += count_1bits(mask->bits[lane]);
            }
        }
    }
    for (size_t lane = 0; lane < mask->n_lanes; lane++) {
        if (mask->bits[lane]) {
            relaxed->bits[lane] = relax_lane(layout, mask, lane, lengths);
        }
    }
    tcls_mask_intersect(relaxed, mask);
    return relaxed;
}

/* Returns 'common', with the field whose length varies most among 'rules'
 * made half as much longer as it can be.  Returns NULL if none varies. */
static struct tcls_mask *
lengthen_widest_field(const struct tcls_layout *layout,
                      const struct tcls_mask *common,
                      const struct tcls_rule *const rules[], size_t n)
{
    uint32_t bits[TCLS_MAX_LANES] = { 0 };
    size_t best_lane = 0;
    uint32_t best = 0;

    for (size_t i = 0; i < n; i++) {
        const struct tcls_mask *mask = rules[i]->mask;

        for (size_t lane = 0; lane < mask->n_lanes; lane++) {
            uint32_t extra = mask->bits[lane] & ~tcls_mask_lane(common, lane);
            const struct tcls_word *word;

            word = extra ? tcls_layout_word(layout, lane) : NULL;
            for (size_t j = 0; word && j < word->n_fields; j++) {
                uint32_t more = extra & word->fields[j].bits;

                if (count_1bits(more) > count_1bits(best)) {
                    best = more;
                    best_lane = lane;
                }
            }
        }
    }
    if (!best) {
        return NULL;
    }

    memcpy(bits, common->bits, common->n_lanes * sizeof *bits);
    bits[best_lane] |= first_bits(best, DIV_ROUND_UP(count_1bits(best), 2));
    return tcls_mask_create(bits, MAX(common->n_lanes,
                                      tcls_key_lanes(best_lane + 1)));
}

/* Returns the mask for a table that takes some or all of the 'n' colliding
 * 'rules' with fewer collisions, or NULL if the rules are all the same. */
struct tcls_mask *
tuplemerge_separate(const struct tcls_layout *layout,
                    const struct tcls_rule *const rules[], size_t n)
{
    struct tcls_mask *common = mask_clone(rules[0]->mask);
    struct tcls_mask *longer;

    for (size_t i = 1; i < n; i++) {
        tcls_mask_intersect(common, rules[i]->mask);
    }
    for (size_t i = 1; i < n; i++) {
        if (!tcls_keys_agree(common, rules[0]->value, rules[i]->value)) {
            return common;
        }
    }
    longer = lengthen_widest_field(layout, common, rules, n);
    free(common);
    return longer;
}

/* Counts the rules that a proposed table would have under each hash. */
struct census {
    struct census_entry {
        uint32_t hash;
        uint32_t count;
    } *entries;
    size_t mask;
    size_t limit;
};

static void
census_init(struct census *census, size_t n_rules, size_t limit)
{
    census->mask = ((size_t) 2 << log_2_ceil(n_rules)) - 1;
    census->entries = xcalloc(census->mask + 1, sizeof *census->entries);
    census->limit = limit;
}

/* Returns true, and counts 'rule', if a table with 'mask' can take it. */
static bool
census_admit(struct census *census, const struct tcls_mask *mask,
             const struct tcls_rule *rule)
{
    struct census_entry *entry;
    uint32_t hash;

    if (!tcls_mask_is_subset(mask, rule->mask)) {
        return false;
    }
    hash = tcls_hash(mask, rule->value);
    for (size_t i = hash;; i++) {
        entry = &census->entries[i & census->mask];
        if (!entry->count || entry->hash == hash) {
            break;
        }
    }
    entry->hash = hash;
    return entry->count++ < census->limit;
}

/* Returns how many of 'rules' a table with 'mask' would take, or if 'in_a_row'
 * how many it would take before it refuses one. */
static size_t
count_admitted(const struct tcls_mask *mask,
               const struct tcls_rule *const rules[], size_t n, size_t limit,
               bool in_a_row)
{
    struct census census;
    size_t count = 0;

    census_init(&census, n, limit);
    for (size_t i = 0; i < n; i++) {
        if (census_admit(&census, mask, rules[i])) {
            count++;
        } else if (in_a_row) {
            break;
        }
    }
    free(census.entries);
    return count;
}

/* The offline selection.  Returns the mask for the next table for the 'n'
 * 'rules', which are in order of rank.  Moves the '*n_taken' rules that the
 * table takes to the end, and keeps the others in order.
 *
 * The candidates are what the first rule, the first two, and so on, have in
 * common.  If 'ranked', the one that refuses its first rule latest wins, which
 * lets most lookups stop early.  Otherwise, and in a tie, the one that takes
 * most rules does.  But the winner must take half as many as the first rule's
 * own mask would, or a few unrelated masks could make a table for every
 * 'collision_limit' rules. */
struct tcls_mask *
tuplemerge_select(const struct tcls_rule *rules[], size_t n, bool ranked,
                  size_t collision_limit, size_t *n_taken)
{
    struct tcls_mask *candidate = mask_clone(rules[0]->mask);
    const struct tcls_rule **taken = xmalloc(n * sizeof *taken);
    size_t best_run = 0, best_total = 0, min_total = 0;
    struct tcls_mask *best = NULL;
    struct census census;
    size_t n_left = 0;

    for (size_t end = 1; end <= n; end++) {
        if (end < n && tcls_mask_is_subset(candidate, rules[end]->mask)) {
            continue;
        }

        size_t run = (ranked ? count_admitted(candidate, rules, end,
                                              collision_limit, true) : 0);
        size_t total = (run >= best_run
                        ? count_admitted(candidate, rules, n, collision_limit,
                                         false) : 0);

        if (!best) {
            min_total = total / 2;
        }
        if (!best || (run > best_run ? total >= min_total
                      : run == best_run && total > best_total)) {
            free(best);
            best = mask_clone(candidate);
            best_run = run;
            best_total = total;
        }
        if (end == n || (ranked && run < end)) {
            /* With fewer bits, the same rules would collide no later. */
            break;
        }
        tcls_mask_intersect(candidate, rules[end]->mask);
    }
    free(candidate);

    *n_taken = 0;
    census_init(&census, n, collision_limit);
    for (size_t i = 0; i < n; i++) {
        if (census_admit(&census, best, rules[i])) {
            taken[(*n_taken)++] = rules[i];
        } else {
            rules[n_left++] = rules[i];
        }
    }
    memcpy(&rules[n_left], taken, *n_taken * sizeof *taken);
    free(census.entries);
    free(taken);
    return best;
}
