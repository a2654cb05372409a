/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain/heads.h"

#include <math.h>

#include "hash.h"
#include "tuplecls/key/dims.h"

/* A head with few bits takes in many tuples, but leaves long searches behind
 * each of its entries.  One with many bits leaves more tuples to further
 * groups.  Like the greedy set cover, each round takes the head with the
 * fewest probes per rule covered that a hill climb finds.  The probes are
 * estimated on a sample of the rules, with a random key inside each. */

#define MAX_SAMPLE 8192
#define MAX_KEYS 1024

/* Blocks that a build may hash: for one that holds up an update, and else. */
#define INLINE_EFFORT 16384
#define FULL_EFFORT (32 << 20)

/* The sampled rules that have one hash under the head on trial. */
struct tally {
    uint32_t hash;
    uint16_t n_masks;           /* 0 if the slot is free. */
    uint16_t last_run;          /* The mask counted last. */
};

/* The sampled rules that have one mask. */
struct run {
    const struct tcls_mask *mask;
    size_t start, end;
};

struct chooser {
    size_t n_lanes;
    struct tcls_dims dims;
    int64_t effort;

    /* Of the rules that have no group yet. */
    const struct tcls_rule **sample;
    size_t n_sample;
    double scale;               /* Rules per sampled rule. */
    struct run *runs;
    size_t n_runs;

    uint32_t *keys;
    size_t n_keys;

    struct tally *tallies;
    size_t n_tallies;
};

static void
draw_keys(struct chooser *c, const struct tcls_rule *rules[], size_t n)
{
    c->n_keys = MIN(n, MAX_KEYS);
    for (size_t i = 0; i < c->n_keys; i++) {
        const struct tcls_rule *rule = rules[i * n / c->n_keys];

        tcls_rule_draw_key(rule, i, c->n_lanes, &c->keys[i * c->n_lanes]);
    }
}

/* 'rules' must be sorted by mask. */
static void
draw_sample(struct chooser *c, const struct tcls_rule *rules[], size_t n)
{
    c->n_sample = c->n_runs = 0;
    for (size_t i = 0; i < n; i++) {
        if (hash_int(i, 0) % (n - i) >= MAX_SAMPLE - c->n_sample) {
            continue;
        }
        if (!c->n_runs || c->runs[c->n_runs - 1].mask != rules[i]->mask) {
            c->runs[c->n_runs++] = (struct run) {
                .mask = rules[i]->mask, .start = c->n_sample
            };
        }
        c->sample[c->n_sample++] = rules[i];
        c->runs[c->n_runs - 1].end = c->n_sample;
    }
    c->scale = (double) n / c->n_sample;
    c->n_tallies = (size_t) 2 << log_2_ceil(c->n_sample);
}

static struct tally *
find_tally(const struct chooser *c, uint32_t hash)
{
    for (size_t i = hash; ; i++) {
        struct tally *tally = &c->tallies[i & (c->n_tallies - 1)];

        if (!tally->n_masks || tally->hash == hash) {
            return tally;
        }
    }
}

/* Returns the probes that a lookup spends on a group with 'head', divided by
 * the share of the rules that the group holds. */
static double
estimate_cost(struct chooser *c, const struct tcls_mask *head)
{
    size_t n_covered = 0, n_masks = 0;
    double probes = 0;

    memset(c->tallies, 0, c->n_tallies * sizeof *c->tallies);
    for (size_t i = 0; i < c->n_runs; i++) {
        const struct run *run = &c->runs[i];

        if (!tcls_mask_is_subset(head, run->mask)) {
            continue;
        }
        for (size_t j = run->start; j < run->end; j++) {
            uint32_t hash = tcls_hash(head, c->sample[j]->value);
            struct tally *tally = find_tally(c, hash);

            tally->n_masks += !tally->n_masks || tally->last_run != i;
            tally->last_run = i;
            tally->hash = hash;
        }
        n_covered += run->end - run->start;
        n_masks++;
    }

    for (size_t i = 0; i < c->n_keys; i++) {
        uint32_t hash = tcls_hash(head, &c->keys[i * c->n_lanes]);
        double n = find_tally(c, hash)->n_masks;

        if (n) {
            /* Masks that are prefixes in a few fields take about n ** 0.75
             * probes. */
            n = MIN(n * c->scale, n_masks);
            probes += sqrt(n * sqrt(n));
        }
    }

    c->effort -= ((c->n_runs + n_covered + c->n_keys)
                  * (c->n_lanes / TCLS_BLOCK_LANES));
    return (1 + probes / c->n_keys) * c->n_sample / n_covered;
}

/* Returns the intersection of the sampled masks that have all of 'head' and
 * 'bits' in 'lane', or NULL if there are none. */
static struct tcls_mask *
narrow_head(const struct chooser *c, const struct tcls_mask *head, size_t lane,
            uint32_t bits)
{
    struct tcls_mask *narrow = NULL;

    for (size_t i = 0; i < c->n_runs; i++) {
        const struct tcls_mask *mask = c->runs[i].mask;

        if (!(bits & ~tcls_mask_lane(mask, lane))
            && (!head || tcls_mask_is_subset(head, mask))) {
            if (narrow) {
                tcls_mask_intersect(narrow, mask);
            } else {
                narrow = tcls_mask_create(mask->bits, mask->n_lanes);
            }
        }
    }
    return narrow;
}

/* Stores for each bit in 'dim' how many of the rules under 'head' have it, and
 * returns the number of those rules. */
static size_t
count_bits(struct chooser *c, const struct tcls_mask *head,
           struct tcls_dim dim, size_t counts[32])
{
    size_t total = 0;
    size_t bit;

    memset(counts, 0, 32 * sizeof *counts);
    for (const struct run *run = c->runs; run < &c->runs[c->n_runs]; run++) {
        if (tcls_mask_is_subset(head, run->mask)) {
            total += run->end - run->start;
            ULLONG_FOR_EACH_1 (bit, (tcls_mask_lane(run->mask, dim.lane)
                                     & dim.bits)) {
                counts[bit] += run->end - run->start;
            }
        }
    }
    c->effort -= c->n_runs * (c->n_lanes / TCLS_BLOCK_LANES);
    return total;
}

/* Adds bits of 'dim' to '*head' if that lowers '*cost'. */
static bool
climb(struct chooser *c, struct tcls_dim dim, struct tcls_mask **head,
      double *cost)
{
    static const double shares[] = { .97, .88, .7, .5, .3, .1 };
    uint32_t tried = tcls_mask_lane(*head, dim.lane) & dim.bits;
    bool improved = false;
    size_t counts[32];
    size_t total;

    if (tried == dim.bits) {
        return false;
    }
    total = count_bits(c, *head, dim, counts);
    for (size_t i = 0; i < ARRAY_SIZE(shares) && c->effort > 0; i++) {
        struct tcls_mask *trial;
        uint32_t bits = 0;

        for (size_t bit = 0; bit < 32; bit++) {
            bits |= (uint32_t) (counts[bit] >= shares[i] * total) << bit;
        }
        trial = bits != tried ? narrow_head(c, *head, dim.lane, bits) : NULL;
        tried = bits;
        if (trial) {
            double trial_cost = estimate_cost(c, trial);

            if (trial_cost < *cost) {
                free(*head);
                *head = trial;
                *cost = trial_cost;
                improved = true;
            } else {
                free(trial);
            }
        }
    }
    return improved;
}

/* Takes the best step in any dimension until none helps. */
static struct tcls_mask *
choose_head(struct chooser *c)
{
    struct tcls_mask *head = narrow_head(c, NULL, 0, 0);
    double cost = estimate_cost(c, head);
    bool improved = true;

    while (improved && c->effort > 0) {
        struct tcls_mask *start = tcls_mask_create(head->bits, head->n_lanes);

        improved = false;
        for (size_t i = 0; i < c->dims.n && c->effort > 0; i++) {
            struct tcls_mask *trial = tcls_mask_create(start->bits,
                                                       start->n_lanes);

            if (climb(c, c->dims.dims[i], &trial, &cost)) {
                free(head);
                head = trial;
                improved = true;
            } else {
                free(trial);
            }
        }
        free(start);
    }
    return head;
}

/* Moves the rules that fit under 'head' to the front, keeping the order of the
 * others, and returns their number. */
static size_t
take_rules(const struct tcls_mask *head, const struct tcls_rule *rules[],
           size_t n)
{
    size_t n_taken = n;

    for (size_t i = n; i-- > 0;) {
        if (!tcls_mask_is_subset(head, rules[i]->mask)) {
            tcls_rules_swap(rules, --n_taken, i);
        }
    }
    return n_taken;
}

/* Stores the groups in 'heads', in the order in which to search them, and
 * returns their number.  Puts the 'n' 'rules' in order group by group. */
size_t
tcls_choose_heads(const struct tcls_context *context,
                  const struct tcls_rule *rules[], size_t n,
                  struct tcls_head heads[TCLS_MAX_HEADS])
{
    size_t n_sample = MIN(n, MAX_SAMPLE), n_keys = MIN(n, MAX_KEYS);
    size_t n_lanes = tcls_key_lanes(tcls_layout_n_lanes(context->layout));
    size_t n_heads = 0;

    if (!n) {
        return 0;
    }

    struct chooser c = {
        .n_lanes = n_lanes,
        .effort = n <= TCLS_INLINE_RULES ? INLINE_EFFORT : FULL_EFFORT,
        .sample = xmalloc(n_sample * sizeof *c.sample),
        .runs = xmalloc(n_sample * sizeof *c.runs),
        .keys = xmalloc(n_keys * n_lanes * sizeof *c.keys),
        .tallies = xmalloc(4 * n_sample * sizeof *c.tallies),
    };

    tcls_dims_init(&c.dims, context->layout, rules, n);
    tcls_rules_sort_by_mask(rules, n);
    for (; n; n_heads++) {
        struct tcls_head *head = &heads[n_heads];

        /* A lookup ends at its first match, but a search goes on. */
        if (!n_heads || !context->ranked) {
            draw_keys(&c, rules, n);
        }
        if (c.effort > 0 && n_heads < TCLS_MAX_HEADS - 1) {
            draw_sample(&c, rules, n);
            head->mask = choose_head(&c);
        } else {
            head->mask = tcls_mask_create(rules[0]->mask->bits,
                                          rules[0]->n_lanes);
            for (size_t i = 1; i < n; i++) {
                tcls_mask_intersect(head->mask, rules[i]->mask);
            }
        }
        head->n_rules = take_rules(head->mask, rules, n);
        rules += head->n_rules;
        n -= head->n_rules;
    }

    tcls_dims_destroy(&c.dims);
    free(c.sample);
    free(c.runs);
    free(c.keys);
    free(c.tallies);
    return n_heads;
}
