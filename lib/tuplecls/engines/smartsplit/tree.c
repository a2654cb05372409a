/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/tree.h"

#include <float.h>

#include "tuplecls/engine.h"
#include "tuplecls/engines/smartsplit/parts.h"
#include "tuplecls/support/pages.h"

/* How much a node may multiply its rules: "spfac" in HiCuts. */
#define SPACE_FACTOR 3

/* A split reads two cache lines and a cut one.  A node is a cut unless a split
 * leaves fewer rules by more than this many halvings. */
#define UNIFORM_CUT_BONUS 1.0
#define UNEVEN_CUT_BONUS 0.0

#define MAX_DEPTH 24

/* In a large node, only this many of the best rules may hide others, and the
 * first that covers all of the node. */
#define MAX_HIDERS 4

/* Rule and dimension pairs that a build may sort if it holds up an update. */
#define INLINE_EFFORT 8192

#define MIN_CHUNK 1024

/* Slots follow, from the next cache line on. */
struct smartsplit_chunk {
    struct smartsplit_chunk *next;
    size_t used, size;
};

/* The keys that reach a node. */
struct region {
    struct tcls_range ranges[SMARTSPLIT_MAX_DIMS];

    /* Bits that a cut passed over.  Keys outside 'ranges' there arrive too,
     * but match only rules that were wild for that cut. */
    uint32_t unchecked[SMARTSPLIT_MAX_DIMS];
    unsigned int depth;
};

struct builder {
    struct smartsplit_forest *forest;
    const struct smartsplit_plan *plan;
    const struct tcls_rule *const *rules;
    struct tcls_range *ranges[SMARTSPLIT_MAX_DIMS];     /* By rule number. */
    uint8_t *fates;
    double cut_bonus;
    size_t n_slots;             /* Used so far. */
    int64_t effort;
};

static void *
take_slots(struct builder *b, size_t n, size_t alignment)
{
    struct smartsplit_forest *forest = b->forest;
    struct smartsplit_chunk *chunk = forest->chunks;
    size_t size = n * sizeof(struct smartsplit_slot);
    size_t start = chunk ? ROUND_UP(chunk->used, alignment) : 0;

    if (!chunk || start + size > chunk->size) {
        size_t room = (forest->bytes < TCLS_HUGE_PAGE_SIZE
                       ? MAX(forest->bytes / 4, MIN_CHUNK)
                       : TCLS_HUGE_PAGE_SIZE);

        room = CACHE_LINE_SIZE + MAX(room, size);

        /* A search may read a filter too many. */
        chunk = tcls_alloc_pages(room + sizeof(struct smartsplit_filter));
        *chunk = (struct smartsplit_chunk) { forest->chunks, 0, room };
        forest->chunks = chunk;
        forest->bytes += room;
        start = CACHE_LINE_SIZE;
    }
    chunk->used = start + size;
    b->n_slots += n;
    return (char *) chunk + start;
}

/* Returns true if a key that has the 'known' bits in common with 'hider' and
 * that matches 'rule' must match 'hider' too. */
static bool
covers(const struct tcls_rule *hider, const struct tcls_rule *rule,
       const uint32_t known[])
{
    for (size_t i = 0; i < hider->n_lanes; i++) {
        uint32_t agreed = (tcls_mask_lane(rule->mask, i)
                           & ~(tcls_rule_lane(rule, i) ^ hider->value[i]));

        if (hider->mask->bits[i] & ~(agreed | known[i])) {
            return false;
        }
    }
    return true;
}

static bool
covers_region(const struct builder *b, const struct region *region,
              uint32_t id)
{
    for (size_t d = 0; d < b->plan->n_dims; d++) {
        if (!tcls_range_contains(b->ranges[d][id], region->ranges[d])) {
            return false;
        }
    }
    return true;
}

/* Adds to 'known' the bits that all keys in 'region' have in common. */
static void
find_known_bits(const struct builder *b, const struct region *region,
                uint32_t known[])
{
    for (size_t d = 0; d < b->plan->n_dims; d++) {
        struct tcls_range range = region->ranges[d];
        struct tcls_dim dim = b->plan->dims[d];

        known[dim.lane] |= (dim.bits & ~region->unchecked[d] & tcls_high_bits(
                                tcls_leading_zeros(range.low ^ range.high)));
    }
}

/* The "rule overlap" optimization: drops the rules that cannot win within
 * 'region' as long as better ones do.  Returns how many are left. */
static size_t
drop_covered(struct builder *b, const struct region *region,
             const uint32_t known[], uint32_t ids[], size_t n)
{
    uint32_t hiders[SMARTSPLIT_MAX_LEAF + 1];
    size_t n_hiders = 0, n_kept = 0;
    size_t max_hiders = n <= SMARTSPLIT_MAX_LEAF ? n : MAX_HIDERS;

    for (size_t i = 0; i < n; i++) {
        const struct tcls_rule *rule = b->rules[ids[i]];
        size_t h = 0;

        while (h < n_hiders && !covers(b->rules[hiders[h]], rule, known)) {
            h++;
        }
        if (h < n_hiders) {
            b->fates[hiders[h]] |= SMARTSPLIT_HIDES;
            b->fates[ids[i]] |= SMARTSPLIT_HIDDEN;
            continue;
        }
        if (n_hiders < max_hiders
            || (n_hiders == max_hiders && covers_region(b, region, ids[i]))) {
            hiders[n_hiders++] = ids[i];
        }
        ids[n_kept++] = ids[i];
    }
    return n_kept;
}

/* Returns the slots that a leaf with 'n' entries takes. */
static size_t
count_leaf_slots(size_t n)
{
    return ((DIV_ROUND_UP(n, SMARTSPLIT_FILTER_RULES)
             * sizeof(struct smartsplit_filter)
             + n * sizeof(struct smartsplit_entry))
            / sizeof(struct smartsplit_slot));
}

static struct smartsplit_slot
build_leaf(struct builder *b, const uint32_t known[], const uint32_t ids[],
           size_t n)
{
    struct smartsplit_slot leaf = { .kind = MIN(n, SMARTSPLIT_MAX_LEAF) };
    const struct tcls_rule *rules[SMARTSPLIT_MAX_LEAF];
    size_t n_slots = count_leaf_slots(leaf.kind);
    struct smartsplit_filter *filters;

    if (!n) {
        return leaf;
    }
    for (size_t i = 0; i < leaf.kind; i++) {
        rules[i] = b->rules[ids[i]];
    }
    smartsplit_filter_choose(rules, leaf.kind, known, leaf.offsets);

    leaf.level = smartsplit_level(rules[0]->rank);
    leaf.filters = filters = take_slots(b, n_slots, 2 * sizeof leaf);
    memset(filters, 0, n_slots * sizeof leaf);
    for (size_t i = 0; i < leaf.kind; i++) {
        bool spills = n > leaf.kind && i == leaf.kind - 1U;

        smartsplit_filter_set(filters, i, leaf.offsets,
                              spills ? NULL : rules[i]);
        smartsplit_entries(&leaf)[i] = (struct smartsplit_entry) {
            .rule = spills ? NULL : rules[i],
            .priority = rules[i]->rank >> 32,
            .hides = (b->fates[ids[i]] & SMARTSPLIT_HIDES) != 0,
            .id = ids[i],
        };
    }
    for (size_t i = leaf.kind - 1; n > leaf.kind && i < n; i++) {
        b->fates[ids[i]] |= SMARTSPLIT_SPILLED;
    }

    /* A parent allows for ENTRY_SLOTS a rule, which a tiny leaf exceeds. */
    b->n_slots -= n_slots - MIN(n_slots, SMARTSPLIT_ENTRY_SLOTS * leaf.kind);
    return leaf;
}

/* HyperSplit's choice of field, which HiCuts-op borrows: the one in which the
 * fewest rules overlap.  Returns SIZE_MAX if none tells the rules apart. */
static size_t
choose_dim(struct builder *b, const struct region *region,
           const uint32_t ids[], size_t n, struct smartsplit_segments *best)
{
    size_t best_dim = SIZE_MAX;

    *best = (struct smartsplit_segments) { .cost = DBL_MAX };
    for (size_t d = 0; d < b->plan->n_dims && best->cost > 0; d++) {
        struct smartsplit_segments s;

        smartsplit_segments_init(&s, b->plan->dims[d], region->ranges[d],
                                 b->ranges[d], ids, n);
        b->effort -= n;
        if (s.n > 1 && s.cost < best->cost) {
            free(best->segments);
            *best = s;
            best_dim = d;
        } else {
            free(s.segments);
        }
    }
    return best_dim;
}

static bool
choose_parts(const struct builder *b, const struct smartsplit_segments *s,
             size_t budget, struct smartsplit_parts *p)
{
    size_t space = MIN(SPACE_FACTOR * SMARTSPLIT_ENTRY_SLOTS * s->n_rules,
                       budget);
    struct smartsplit_parts cut, split;
    bool can_cut = smartsplit_parts_cut(&cut, s, space);
    bool can_split = smartsplit_parts_split(&split, s, space, budget);
    double now = smartsplit_log2(s->n_rules);

    /* The bonus is no excuse for a cut that gets nowhere. */
    if (can_cut
        && (!can_split
            || cut.cost - split.cost <= MIN(b->cut_bonus,
                                            (now - split.cost) / 2))) {
        *p = cut;
        free(split.parts);
    } else {
        *p = split;
        free(cut.parts);
    }
    return can_cut || can_split;
}

/* Returns the last part that starts at or before 'point', or else 0. */
static size_t
find_part(const struct smartsplit_parts *p, uint32_t point)
{
    size_t first = 0;

    for (size_t n = p->n; n > 1; n -= n / 2) {
        first += p->parts[first + n / 2].range.low <= point ? n / 2 : 0;
    }
    return first;
}

/* Returns the rules of all children back to back: the wild ones, then those of
 * each part that has others too. */
static uint32_t *
deal_rules(const struct smartsplit_segments *s,
           const struct smartsplit_parts *p, const struct tcls_range ranges[],
           const uint32_t ids[])
{
    uint32_t *dealt = xmalloc(p->n_copies * sizeof *dealt);
    uint32_t **next = xmalloc(p->n * sizeof *next);
    uint32_t *next_wild = dealt, *end = dealt + s->n_wild;

    for (size_t i = 0; i < p->n; i++) {
        next[i] = end;
        end += p->parts[i].n_rules ? s->n_wild + p->parts[i].n_rules : 0;
    }
    for (size_t i = 0; i < s->n_rules; i++) {
        struct tcls_range range = ranges[ids[i]];

        if (tcls_range_contains(range, s->region)) {
            *next_wild++ = ids[i];
        }
        for (size_t j = find_part(p, range.low);
             j < p->n && p->parts[j].range.low <= range.high; j++) {
            if (p->parts[j].n_rules) {
                *next[j]++ = ids[i];
            }
        }
    }
    free(next);
    return dealt;
}

/* Makes 'node' a cut or a split, and returns its children's slots. */
static struct smartsplit_slot *
start_node(struct builder *b, struct tcls_dim dim,
           const struct smartsplit_parts *p, struct smartsplit_slot *node)
{
    struct smartsplit_split *split;

    b->forest->n_nodes++;
    node->lane = dim.lane;
    if (p->n_bits) {
        struct smartsplit_slot *slots = take_slots(b, p->n_slots,
                                                   sizeof *slots);

        node->kind = SMARTSPLIT_CUT;
        node->shift = p->shift;
        node->n_bits = p->n_bits;
        node->cut = slots;
        return slots;
    }

    split = take_slots(b, p->n_slots, sizeof *split);
    split->bits = dim.bits;
    for (size_t i = 0; i < ARRAY_SIZE(split->limits); i++) {
        split->limits[i] = i + 1 < p->n ? p->parts[i].range.high : UINT32_MAX;
    }
    node->kind = SMARTSPLIT_SPLIT;
    node->split = split;
    return split->slots;
}

static struct smartsplit_slot build_node(struct builder *,
                                         const struct region *,
                                         uint32_t ids[], size_t n,
                                         size_t budget);

/* Fills in 'slots'.  Each child gets its share of what is left of 'budget'. */
static void
build_children(struct builder *b, struct region region, size_t d,
               const struct smartsplit_parts *p, size_t n_wild, uint32_t ids[],
               size_t budget, struct smartsplit_slot slots[])
{
    const struct tcls_range outer = region.ranges[d];
    struct smartsplit_slot wild = { .kind = 0 };
    size_t limit = b->n_slots + budget;
    size_t n_left = p->n_copies;
    bool has_gaps = false;

    region.depth++;
    for (size_t i = 0; i < p->n; i++) {
        has_gaps |= !p->parts[i].n_rules;
    }
    if (has_gaps && n_wild) {
        wild = build_node(b, &region, ids, n_wild,
                          (uint64_t) budget * n_wild / n_left);
    }
    ids += n_wild;
    n_left -= n_wild;

    if (p->n_bits) {
        region.unchecked[d] |= (
            tcls_high_bits(32 - p->shift - p->n_bits)
            & ~tcls_high_bits(tcls_leading_zeros(outer.low ^ outer.high)));
    }
    for (const struct smartsplit_part *part = p->parts; part < &p->parts[p->n];
         part++) {
        struct tcls_range range = part->range;
        struct smartsplit_slot child = wild;

        if (part->n_rules) {
            size_t n = n_wild + part->n_rules;

            region.ranges[d].low = MAX(range.low, outer.low);
            region.ranges[d].high = MIN(range.high, outer.high);
            child = build_node(b, &region, ids, n,
                               (uint64_t) (limit - b->n_slots) * n / n_left);
            ids += n;
            n_left -= n;
        }

        *slots++ = child;
        for (size_t i = p->n_bits ? (range.high - range.low) >> p->shift : 0;
             i > 0; i--) {
            *slots++ = child;
        }
    }
}

/* Returns a tree for the 'n' rules in 'ids', which are in order of rank, with
 * at most 'budget' slots.  That must be enough for a leaf.  Changes 'ids'. */
static struct smartsplit_slot
build_node(struct builder *b, const struct region *region, uint32_t ids[],
           size_t n, size_t budget)
{
    uint32_t known[TCLS_MAX_LANES] = { 0 };
    struct smartsplit_parts p = { .parts = NULL };
    struct smartsplit_slot node = { .kind = 0 };
    struct smartsplit_segments s;
    size_t d;

    find_known_bits(b, region, known);
    n = drop_covered(b, region, known, ids, n);
    if (n <= b->plan->leaf_rules || region->depth == MAX_DEPTH
        || b->effort < 0) {
        return build_leaf(b, known, ids, n);
    }

    d = choose_dim(b, region, ids, n, &s);
    if (d != SIZE_MAX && choose_parts(b, &s, budget, &p)) {
        uint32_t *dealt = deal_rules(&s, &p, b->ranges[d], ids);

        build_children(b, *region, d, &p, s.n_wild, dealt, budget - p.n_slots,
                       start_node(b, s.dim, &p, &node));
        free(dealt);
    } else {
        node = build_leaf(b, known, ids, n);
    }
    free(s.segments);
    free(p.parts);
    return node;
}

/* Builds trees as 'plan' says for the 'n' 'rules', which must be in order of
 * rank.  Stores what became of each in 'fates', which must be all-zero. */
void
smartsplit_forest_init(struct smartsplit_forest *forest,
                       const struct smartsplit_plan *plan,
                       const struct tcls_rule *const rules[], size_t n,
                       uint8_t fates[])
{
    struct builder b = {
        .forest = forest, .plan = plan, .rules = rules, .fates = fates,
        .effort = n <= TCLS_INLINE_RULES ? INLINE_EFFORT : INT64_MAX,
    };
    uint32_t *ids = xmalloc(n * sizeof *ids);
    uint8_t *trees = xmalloc(n);
    struct region all = { .depth = 0 };
    size_t n_left = n;

    memset(forest, 0, sizeof *forest);
    for (size_t d = 0; d < plan->n_dims; d++) {
        all.ranges[d] = tcls_dim_span(plan->dims[d]);
        b.ranges[d] = xmalloc(n * sizeof *b.ranges[d]);
        for (size_t i = 0; i < n; i++) {
            b.ranges[d][i] = tcls_dim_range(plan->dims[d], rules[i]);
        }
    }
    for (size_t i = 0; i < n; i++) {
        trees[i] = smartsplit_plan_tree(plan, rules[i]);
    }

    /* Each round takes the tree of the best rule that is left. */
    for (size_t first = 0; first < n; first++) {
        size_t tree = trees[first], n_ids = 0;

        if (tree == SMARTSPLIT_MAX_TREES) {
            continue;
        }
        for (size_t i = first; i < n; i++) {
            if (trees[i] == tree) {
                trees[i] = SMARTSPLIT_MAX_TREES;
                ids[n_ids++] = i;
            }
        }
        b.cut_bonus = (smartsplit_plan_is_uniform(plan, tree, n_ids)
                       ? UNIFORM_CUT_BONUS : UNEVEN_CUT_BONUS);
        forest->roots[forest->n_roots++] = build_node(
            &b, &all, ids, n_ids,
            (uint64_t) (n * SMARTSPLIT_SLOTS_PER_RULE - b.n_slots)
            * n_ids / n_left);
        n_left -= n_ids;
    }

    for (size_t d = 0; d < plan->n_dims; d++) {
        free(b.ranges[d]);
    }
    free(trees);
    free(ids);
}

void
smartsplit_forest_destroy(struct smartsplit_forest *forest)
{
    struct smartsplit_chunk *chunk, *next;

    for (chunk = forest->chunks; chunk; chunk = next) {
        next = chunk->next;
        tcls_free_pages(chunk);
    }
}
