/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/filter.h"

/* The work is quadratic, so only this many rules have a say. */
#define MAX_RULES 32

/* As far as an offset reaches. */
#define MAX_BYTES (UINT8_MAX + 1)

/* For each rule, a bitmap of the later ones whose keys it would turn away. */
struct rejections {
    uint32_t later[MAX_RULES];
};

/* A key in a later rule mostly fails a rule that matches on a bit which the
 * later one leaves open or has the other way. */
static void
find_rejections(const struct tcls_rule *const rules[], size_t n, size_t offset,
                struct rejections *r)
{
    uint8_t values[MAX_RULES], masks[MAX_RULES];

    memset(r, 0, sizeof *r);
    for (size_t i = 0; i < n; i++) {
        values[i] = smartsplit_value_byte(rules[i], offset);
        masks[i] = smartsplit_mask_byte(rules[i], offset);
        for (size_t j = 0; j < i; j++) {
            uint8_t against = ~masks[i] | (values[i] ^ values[j]);

            r->later[j] |= (uint32_t) !!(masks[j] & against) << i;
        }
    }
}

/* Chooses the 'offsets' for the 'n' 'rules', which are in order of rank.
 * 'known' has the bits that the way to their leaf has settled. */
void
smartsplit_filter_choose(const struct tcls_rule *const rules[], size_t n,
                         const uint32_t known[],
                         uint8_t offsets[SMARTSPLIT_FILTER_BYTES])
{
    struct candidate {
        struct rejections rejections;
        uint8_t offset;
        uint8_t n_users;        /* Rules that match on an open bit there. */
    } candidates[MAX_BYTES];
    struct rejections done = { { 0 } };
    size_t n_candidates = 0, n_lanes = 0;

    n = MIN(n, MAX_RULES);
    for (size_t i = 0; i < n; i++) {
        n_lanes = MAX(n_lanes, rules[i]->n_lanes);
    }
    for (size_t offset = 0; offset < MIN(n_lanes * sizeof *known, MAX_BYTES);
         offset++) {
        struct candidate *c = &candidates[n_candidates];

        c->offset = offset;
        c->n_users = 0;
        for (size_t i = 0; i < n; i++) {
            c->n_users += !!(smartsplit_mask_byte(rules[i], offset)
                             & ~((const uint8_t *) known)[offset]);
        }
        if (c->n_users) {
            find_rejections(rules, n, offset, &c->rejections);
            n_candidates++;
        }
    }

    memset(offsets, 0, SMARTSPLIT_FILTER_BYTES);
    for (size_t k = 0; k < SMARTSPLIT_FILTER_BYTES && n_candidates; k++) {
        struct candidate *best = candidates;
        size_t best_score = 0;

        for (struct candidate *c = candidates; c < &candidates[n_candidates];
             c++) {
            size_t score = c->n_users;

            for (size_t i = 0; i < n; i++) {
                score += 4 * count_1bits(c->rejections.later[i]
                                         & ~done.later[i]);
            }
            if (score > best_score) {
                best_score = score;
                best = c;
            }
        }
        offsets[k] = best->offset;
        for (size_t i = 0; i < n; i++) {
            done.later[i] |= best->rejections.later[i];
        }
        *best = candidates[--n_candidates];
    }
}
