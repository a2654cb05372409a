/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_DIMS_H
#define TUPLECLS_KEY_DIMS_H 1

/* Rules as boxes, for the engines that think in fields and ranges.
 *
 * A dimension is the bits of one field, within one lane, that some rule in a
 * set matches on.  An IPv6 address thus makes up to four.  Leaving out the
 * bits that no rule uses turns many masks into prefixes, for example the
 * 0x1fff that megaflows have on the VLAN TCI. */

#include "tuplecls/key/rule.h"

struct tcls_dim {
    uint32_t lane;
    uint32_t bits;
};

struct tcls_dims {
    struct tcls_dim *dims;
    size_t n;
    uint32_t used[TCLS_MAX_LANES];      /* The union of the rules' masks. */
};

void tcls_dims_init(struct tcls_dims *, const struct tcls_layout *,
                    const struct tcls_rule *const rules[], size_t n);
void tcls_dims_destroy(struct tcls_dims *);
void tcls_dims_add(struct tcls_dims *, const struct tcls_layout *,
                   const struct tcls_mask *);
size_t tcls_dims_select(const struct tcls_dims *,
                        const struct tcls_rule *const rules[], size_t n,
                        struct tcls_dim best[], size_t max);
bool tcls_dims_is_box(const struct tcls_dims *, const struct tcls_mask *);
size_t tcls_dims_boxes_first(const struct tcls_dims *,
                             const struct tcls_rule *rules[], size_t n);
const struct mf_field *tcls_dim_field(const struct tcls_layout *,
                                      struct tcls_dim);
size_t tcls_dim_count_ranges(struct tcls_dim,
                             const struct tcls_rule *const rules[], size_t n);

/* Both ends are included. */
struct tcls_range {
    uint32_t low;
    uint32_t high;
};

static inline uint32_t
tcls_dim_read(struct tcls_dim dim, const uint32_t key[])
{
    return key[dim.lane] & dim.bits;
}

/* Returns the range of all that tcls_dim_read() can give. */
static inline struct tcls_range
tcls_dim_span(struct tcls_dim dim)
{
    return (struct tcls_range) {
        0, ~tcls_high_bits(tcls_leading_zeros(dim.bits))
    };
}

/* Returns the smallest prefix that holds all that tcls_dim_read() gives for
 * the keys that 'rule' matches.  Two such ranges are disjoint or nested. */
static inline struct tcls_range
tcls_dim_range(struct tcls_dim dim, const struct tcls_rule *rule)
{
    uint32_t wild = ((dim.bits & ~tcls_mask_lane(rule->mask, dim.lane))
                     | (rightmost_1bit(dim.bits) - 1));
    uint32_t prefix = tcls_high_bits(tcls_leading_zeros(wild));
    uint32_t low = tcls_rule_lane(rule, dim.lane) & dim.bits & prefix;

    return (struct tcls_range) { low, low | ~prefix };
}

static inline bool
tcls_range_equal(struct tcls_range a, struct tcls_range b)
{
    return a.low == b.low && a.high == b.high;
}

static inline bool
tcls_range_contains(struct tcls_range outer, struct tcls_range inner)
{
    return outer.low <= inner.low && inner.high <= outer.high;
}

static inline bool
tcls_range_overlaps(struct tcls_range a, struct tcls_range b)
{
    return a.low <= b.high && b.low <= a.high;
}

#endif /* tuplecls/key/dims.h */
