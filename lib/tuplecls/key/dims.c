/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/dims.h"

#include "tuplecls/support/array.h"
#include "tuplecls/support/sort.h"

/* Enough rules to tell which dimensions have the most ranges. */
#define MAX_SAMPLE 8192

static void
list_dims(struct tcls_dims *dims, const struct tcls_layout *layout)
{
    size_t allocated = dims->n;

    dims->n = 0;
    for (size_t lane = 0; lane < TCLS_MAX_LANES; lane++) {
        const struct tcls_word *word;

        if (!dims->used[lane]) {
            continue;
        }
        word = tcls_layout_word(layout, lane);
        for (size_t i = 0; i < word->n_fields; i++) {
            uint32_t bits = dims->used[lane] & word->fields[i].bits;

            if (bits) {
                TCLS_APPEND(dims->dims, dims->n, allocated)
                    = (struct tcls_dim) { lane, bits };
            }
        }
    }
}

/* Returns true if 'mask' has bits that are new to 'dims'. */
static bool
note_mask(struct tcls_dims *dims, const struct tcls_mask *mask)
{
    uint32_t added = 0;

    for (size_t lane = 0; lane < mask->n_lanes; lane++) {
        added |= mask->bits[lane] & ~dims->used[lane];
        dims->used[lane] |= mask->bits[lane];
    }
    return added;
}

/* Finds the dimensions of the 'n' 'rules'. */
void
tcls_dims_init(struct tcls_dims *dims, const struct tcls_layout *layout,
               const struct tcls_rule *const rules[], size_t n)
{
    memset(dims, 0, sizeof *dims);
    for (size_t i = 0; i < n; i++) {
        note_mask(dims, rules[i]->mask);
    }
    list_dims(dims, layout);
}

void
tcls_dims_destroy(struct tcls_dims *dims)
{
    free(dims->dims);
}

/* Extends 'dims' for one more rule, which has 'mask'. */
void
tcls_dims_add(struct tcls_dims *dims, const struct tcls_layout *layout,
              const struct tcls_mask *mask)
{
    if (note_mask(dims, mask)) {
        list_dims(dims, layout);
    }
}

/* Returns the field that 'dim' is part of, or NULL if it has no fixed one. */
const struct mf_field *
tcls_dim_field(const struct tcls_layout *layout, struct tcls_dim dim)
{
    const struct tcls_word *word = tcls_layout_word(layout, dim.lane);
    const struct tcls_field *field = word->fields;

    while (!(field->bits & dim.bits)) {
        field++;
    }
    return field->mf;
}

/* Returns the number of different ranges in a sample of the 'n' 'rules'. */
size_t
tcls_dim_count_ranges(struct tcls_dim dim,
                      const struct tcls_rule *const rules[], size_t n)
{
    size_t n_sample = MIN(n, MAX_SAMPLE);
    uint64_t *ranges = xmalloc(n_sample * sizeof *ranges);
    size_t n_ranges;

    for (size_t i = 0; i < n_sample; i++) {
        struct tcls_range range;

        range = tcls_dim_range(dim, rules[(uint64_t) i * n / n_sample]);
        ranges[i] = (uint64_t) range.low << 32 | range.high;
    }
    n_ranges = tcls_sort_unique(ranges, n_sample);
    free(ranges);
    return n_ranges;
}

/* Stores in 'best' up to 'max' dimensions in which the 'n' 'rules' differ, by
 * decreasing number of different ranges.  Returns how many. */
size_t
tcls_dims_select(const struct tcls_dims *dims,
                 const struct tcls_rule *const rules[], size_t n,
                 struct tcls_dim best[], size_t max)
{
    uint64_t *order = xmalloc(dims->n * sizeof *order);
    size_t n_best = 0;

    for (size_t i = 0; i < dims->n; i++) {
        size_t n_ranges = tcls_dim_count_ranges(dims->dims[i], rules, n);

        if (n_ranges > 1) {
            order[n_best++] = (uint64_t) (MAX_SAMPLE - n_ranges) << 32 | i;
        }
    }
    tcls_sort(order, n_best);
    n_best = MIN(n_best, max);
    for (size_t i = 0; i < n_best; i++) {
        best[i] = dims->dims[(uint32_t) order[i]];
    }
    free(order);
    return n_best;
}

/* Returns true if 'mask' is a prefix in each of 'dims'. */
bool
tcls_dims_is_box(const struct tcls_dims *dims, const struct tcls_mask *mask)
{
    for (size_t i = 0; i < dims->n; i++) {
        struct tcls_dim dim = dims->dims[i];
        uint32_t bits = tcls_mask_lane(mask, dim.lane) & dim.bits;

        if (bits & ~tcls_high_bits(tcls_leading_zeros(dim.bits & ~bits))) {
            return false;
        }
    }
    return true;
}

/* Moves those of the 'n' 'rules' that are boxes to the front, keeping their
 * order, and returns their number. */
size_t
tcls_dims_boxes_first(const struct tcls_dims *dims,
                      const struct tcls_rule *rules[], size_t n)
{
    size_t n_boxes = 0;

    for (size_t i = 0; i < n; i++) {
        if (tcls_dims_is_box(dims, rules[i]->mask)) {
            tcls_rules_swap(rules, n_boxes++, i);
        }
    }
    return n_boxes;
}
