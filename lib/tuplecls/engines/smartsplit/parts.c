/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/parts.h"

#include "tuplecls/engines/smartsplit/node.h"
#include "tuplecls/support/sort.h"

#define MAX_CUT_BITS 16

/* Finer parts than these would not make leaves faster to search, but would
 * push the nodes out of the cache. */
#define SEGMENTS_PER_CUT 2
#define RULES_PER_SPLIT 6

/* Exact at the powers of two and straight between them.  0 for 0. */
double
smartsplit_log2(size_t n)
{
    int whole = log_2_floor(n | 1);

    return n ? whole - 1 + (double) n / ((size_t) 1 << whole) : 0;
}

/* Costs assume that all rules get as many keys, that those of a wild rule meet
 * only wild rules, and that those of any other fall where it begins. */
static double
mean_cost(const struct smartsplit_segments *s, double sum)
{
    return (sum + s->n_wild * smartsplit_log2(s->n_wild)) / s->n_rules;
}

/* Finds the segments that 'ranges[ids[i]]', for 'i' below 'n', make in
 * 'region', which each of them overlaps.  The caller must free() them. */
void
smartsplit_segments_init(struct smartsplit_segments *s, struct tcls_dim dim,
                         struct tcls_range region,
                         const struct tcls_range ranges[],
                         const uint32_t ids[], size_t n)
{
    uint64_t *ends = xmalloc(2 * n * sizeof *ends);
    struct smartsplit_segment *last;
    uint32_t n_begun = 0;
    size_t n_ends = 0;
    double sum = 0;

    *s = (struct smartsplit_segments) {
        .dim = dim, .region = region, .hull = { UINT32_MAX, 0 }, .n_rules = n
    };
    for (size_t i = 0; i < n; i++) {
        uint32_t low = MAX(ranges[ids[i]].low, region.low);
        uint32_t high = MIN(ranges[ids[i]].high, region.high);

        if (low == region.low && high == region.high) {
            s->n_wild++;
            continue;
        }
        s->hull.low = MIN(s->hull.low, low);
        s->hull.high = MAX(s->hull.high, high);
        ends[n_ends++] = (uint64_t) low << 1 | 1;
        if (high < region.high) {
            ends[n_ends++] = (uint64_t) (high + 1) << 1;
        }
    }
    tcls_sort(ends, n_ends);

    last = s->segments = xmalloc((n_ends + 1) * sizeof *s->segments);
    *last = (struct smartsplit_segment) { .low = region.low };
    for (size_t i = 0; i < n_ends; i++) {
        if (ends[i] >> 1 != last->low) {
            last[1] = last[0];
            last++;
            last->low = ends[i] >> 1;
        }
        last->n_begun += ends[i] & 1;
        last->n_ended += !(ends[i] & 1);
    }
    s->n = last + 1 - s->segments;
    free(ends);

    for (const struct smartsplit_segment *g = s->segments; g <= last; g++) {
        if (g->n_begun > n_begun) {
            sum += ((g->n_begun - n_begun)
                    * smartsplit_log2(s->n_wild + g->n_begun - g->n_ended));
            n_begun = g->n_begun;
        }
    }
    s->cost = mean_cost(s, sum);
}

/* Completes 'p', of which only the low end of each part is set so far.  The
 * last part ends at 'high'. */
static void
appraise(struct smartsplit_parts *p, const struct smartsplit_segments *s,
         uint32_t high)
{
    const struct smartsplit_segment *g = s->segments;
    const struct smartsplit_segment *last = &s->segments[s->n - 1];
    uint32_t n_begun = 0;
    double sum = 0;

    /* The parts with only wild rules share one child. */
    p->n_copies = s->n_wild;
    for (size_t i = 0; i < p->n; i++) {
        struct smartsplit_part *part = &p->parts[i];
        uint32_t n_ended;

        part->range.high = i + 1 < p->n ? part[1].range.low - 1 : high;
        while (g < last && g[1].low <= part->range.low) {
            g++;
        }
        n_ended = g->n_ended;
        while (g < last && g[1].low <= part->range.high) {
            g++;
        }

        part->n_rules = (tcls_range_overlaps(part->range, s->region)
                         ? g->n_begun - n_ended : 0);
        if (part->n_rules) {
            p->n_copies += s->n_wild + part->n_rules;
            sum += ((g->n_begun - n_begun)
                    * smartsplit_log2(s->n_wild + part->n_rules));
            n_begun = g->n_begun;
        }
    }
    p->cost = mean_cost(s, sum);
}

/* Returns the slots that 'p' takes if all its children are leaves. */
static size_t
least_slots(const struct smartsplit_parts *p)
{
    return p->n_slots + p->n_copies * SMARTSPLIT_ENTRY_SLOTS;
}

/* Starts a part at 'low', if that is past the start of the last. */
static void
add_part(struct smartsplit_parts *p, uint32_t low)
{
    if (!p->n || low > p->parts[p->n - 1].range.low) {
        p->parts[p->n++].range.low = low;
    }
}

/* Cuts 'span' into cells, and joins those that have the same rules. */
static void
cut_span(struct smartsplit_parts *p, const struct smartsplit_segments *s,
         struct tcls_range span)
{
    uint32_t within = (UINT32_C(1) << p->shift) - 1;

    p->n = 0;
    add_part(p, span.low);
    for (size_t i = 0; i < s->n && s->segments[i].low <= span.high; i++) {
        uint32_t low = s->segments[i].low;

        add_part(p, low & ~within);
        if (low & within && (low | within) < span.high) {
            add_part(p, (low | within) + 1);
        }
    }
    p->n_slots = (size_t) 1 << p->n_bits;
    appraise(p, s, span.high);
}

/* Stores in 'p' the finest cut whose slots and copies fit in 'space', as
 * HiCuts would, or returns false.  The caller must free() the parts.
 *
 * The cut passes over the high bits that all but the wild rules share.  Keys
 * that differ there may go anywhere, since all children have the wild
 * rules. */
bool
smartsplit_parts_cut(struct smartsplit_parts *p,
                     const struct smartsplit_segments *s, size_t space)
{
    unsigned int skip = tcls_leading_zeros(s->hull.low ^ s->hull.high);
    uint32_t prefix = tcls_high_bits(skip);
    struct tcls_range span = { s->hull.low & prefix, s->hull.low | ~prefix };
    uint32_t bits = (uint64_t) s->dim.bits << skip;

    p->parts = xmalloc((2 * s->n + 1) * sizeof *p->parts);
    p->n_bits = MIN(tcls_leading_zeros(~bits), MAX_CUT_BITS);
    p->n_bits = MIN(p->n_bits, log_2_floor(MAX(2, s->n / SEGMENTS_PER_CUT)));
    for (; p->n_bits; p->n_bits--) {
        p->shift = 32 - skip - p->n_bits;
        cut_span(p, s, span);
        if (least_slots(p) <= space) {
            return p->n > 1;
        }
    }
    return false;
}

/* Makes up to 'n_parts' parts in which about as many rules begin. */
static void
split_evenly(struct smartsplit_parts *p, const struct smartsplit_segments *s,
             size_t n_parts)
{
    size_t n_rules = s->n_rules - s->n_wild;
    size_t n_before = 0;        /* Rules that begin before the last part. */

    p->n = 0;
    add_part(p, s->region.low);
    for (size_t i = 1; i < s->n && p->n < n_parts; i++) {
        size_t n_begun = s->segments[i - 1].n_begun;
        size_t n_next = s->segments[i].n_begun - n_begun;
        size_t n_left = n_parts - p->n + 1;
        size_t share = DIV_ROUND_UP(n_rules - n_before, n_left);

        if (s->n - i < n_left || n_begun - n_before >= share
            || (n_next >= share && (n_begun > n_before || n_next > 1))) {
            add_part(p, s->segments[i].low);
            n_before = n_begun;
        }
    }
    p->n_slots = ROUND_UP(p->n, 2) + (sizeof(struct smartsplit_split)
                                      / sizeof(struct smartsplit_slot));
    appraise(p, s, s->region.high);
}

/* Stores in 'p' the finest split that fits in 'space', or else a binary one
 * that fits in 'max_space', or returns false.  The caller must free() the
 * parts. */
bool
smartsplit_parts_split(struct smartsplit_parts *p,
                       const struct smartsplit_segments *s, size_t space,
                       size_t max_space)
{
    size_t most = MIN(SMARTSPLIT_FANOUT, 2 + s->n_rules / RULES_PER_SPLIT);

    p->parts = xmalloc(SMARTSPLIT_FANOUT * sizeof *p->parts);
    p->shift = p->n_bits = 0;
    for (size_t n_parts = most; ; n_parts = (n_parts + 1) / 2) {
        split_evenly(p, s, n_parts);
        if (least_slots(p) <= space || n_parts == 2) {
            break;
        }
    }
    return p->n > 1 && least_slots(p) <= max_space;
}
