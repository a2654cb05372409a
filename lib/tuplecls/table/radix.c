/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/radix.h"

/* A summary is large, so it must not be in a frame that recurses. */
#ifdef __GNUC__
#define NO_INLINE __attribute__((noinline))
#else
#define NO_INLINE
#endif

/* Sums up a set of rules. */
struct summary {
    size_t n_lanes;
    size_t n_rules;
    tcls_rank max_rank;
    uint32_t value[TCLS_MAX_LANES];
    uint32_t mask[TCLS_MAX_LANES];      /* The hull. */
    uint32_t seen[TCLS_MAX_LANES];      /* Bits that any rule matches on. */
};

/* A bit of the key, and its position in the order of the tree. */
struct place {
    unsigned int position;
    uint8_t lane, bit;
};

static void
summary_init(struct summary *s)
{
    s->n_lanes = s->n_rules = 0;
    s->max_rank = TCLS_RANK_NONE;
}

static void
summary_add(struct summary *s, const uint32_t value[], const uint32_t mask[],
            size_t n_lanes, size_t n_rules, tcls_rank rank)
{
    for (; s->n_lanes < n_lanes; s->n_lanes++) {
        size_t i = s->n_lanes;

        s->value[i] = value[i];
        s->mask[i] = s->n_rules ? 0 : mask[i];
        s->seen[i] = 0;
    }
    for (size_t i = 0; i < n_lanes; i++) {
        s->mask[i] &= mask[i] & ~(s->value[i] ^ value[i]);
        s->seen[i] |= mask[i];
    }
    for (size_t i = n_lanes; i < s->n_lanes; i++) {
        s->mask[i] = 0;
    }
    s->n_rules += n_rules;
    s->max_rank = MAX(s->max_rank, rank);
}

static void
summary_add_rule(struct summary *s, const struct tcls_rule *rule)
{
    summary_add(s, rule->value, rule->mask->bits, rule->n_lanes, 1,
                rule->rank);
}

static void
summary_add_node(struct summary *s, const struct tcls_radix_node *node)
{
    summary_add(s, node->hull, tcls_radix_mask(node), node->n_lanes,
                node->n_rules, tcls_rank_get(&node->max_rank));
}

static struct place
place_at(const struct tcls_radix *radix, size_t lane, unsigned int bit)
{
    const struct tcls_word *word = tcls_layout_word(radix->layout, lane);

    return (struct place) {
        (word->turn * 32 + bit) * 2 + word->second, lane, bit
    };
}

/* Returns the first place where the rules of 's' differ.  Its position is
 * UINT_MAX if there is none. */
static struct place
first_difference(const struct tcls_radix *radix, const struct summary *s)
{
    struct place first = { .position = UINT_MAX };

    for (size_t i = 0; i < s->n_lanes; i++) {
        uint32_t differ = s->seen[i] & ~s->mask[i];

        if (differ) {
            struct place place = place_at(radix, i, clz32(differ));

            first = place.position < first.position ? place : first;
        }
    }
    return first;
}

static size_t
symbol_at(const uint32_t value[], const uint32_t mask[], size_t n_lanes,
          struct place place)
{
    unsigned int shift = 31 - place.bit;

    return (place.lane < n_lanes && mask[place.lane] >> shift & 1
            ? value[place.lane] >> shift & 1 : TCLS_RADIX_ANY);
}

static size_t
rule_symbol(const struct tcls_rule *rule, struct place place)
{
    return symbol_at(rule->value, rule->mask->bits, rule->n_lanes, place);
}

/* Nodes. */

static size_t
node_size(size_t n_lanes, size_t n_leaf_rules)
{
    return (sizeof(struct tcls_radix_node) + 2 * n_lanes * sizeof(uint32_t)
            + ((n_leaf_rules ? n_leaf_rules : TCLS_RADIX_FANOUT)
               * sizeof(tcls_radix_slot)));
}

/* Returns a node whose slots are yet to be filled in. */
static struct tcls_radix_node *
node_create(struct tcls_radix *radix, const struct summary *s,
            size_t n_leaf_rules)
{
    size_t size = node_size(s->n_lanes, n_leaf_rules);
    struct tcls_radix_node *node = xmalloc(size);

    atomic_init(&node->max_rank, s->max_rank);
    node->n_rules = s->n_rules;
    node->n_lanes = s->n_lanes;
    node->n_leaf_rules = n_leaf_rules;
    node->lane = node->bit = 0;
    for (size_t i = 0; i < s->n_lanes; i++) {
        node->hull[i] = s->value[i] & s->mask[i];
        node->hull[s->n_lanes + i] = s->mask[i];
    }
    radix->bytes += size;
    return node;
}

static struct tcls_radix_node *
inner_create(struct tcls_radix *radix, const struct summary *s,
             struct place place, struct tcls_radix_node *const children[])
{
    struct tcls_radix_node *node = node_create(radix, s, 0);

    node->lane = place.lane;
    node->bit = place.bit;
    for (size_t i = 0; i < TCLS_RADIX_FANOUT; i++) {
        ovsrcu_init(&tcls_radix_slots(node)[i], children[i]);
    }
    return node;
}

/* Stores the children of inner 'node' in 'children', sums them up in 's', and
 * returns their number. */
static size_t
get_children(const struct tcls_radix_node *node,
             struct tcls_radix_node *children[], struct summary *s)
{
    size_t n = 0;

    summary_init(s);
    for (size_t i = 0; i < TCLS_RADIX_FANOUT; i++) {
        children[i] = tcls_radix_get(&tcls_radix_slots(node)[i]);
        if (children[i]) {
            summary_add_node(s, children[i]);
            n++;
        }
    }
    return n;
}

static void
node_retire(struct tcls_radix *radix, struct tcls_radix_node *node)
{
    radix->bytes -= node_size(node->n_lanes, node->n_leaf_rules);
    ovsrcu_postpone(free, node);
}

static void
subtree_destroy(struct tcls_radix_node *node)
{
    for (size_t i = 0; node && !node->n_leaf_rules && i < TCLS_RADIX_FANOUT;
         i++) {
        subtree_destroy(tcls_radix_get(&tcls_radix_slots(node)[i]));
    }
    free(node);
}

/* Building. */

/* Moves the 'rules' that have 'symbol' at 'place' to the front, and returns
 * their number. */
static size_t
put_first(const struct tcls_rule *rules[], size_t n, struct place place,
          size_t symbol)
{
    size_t n_first = 0;

    for (size_t i = 0; i < n; i++) {
        if (rule_symbol(rules[i], place) == symbol) {
            tcls_rules_swap(rules, n_first++, i);
        }
    }
    return n_first;
}

static struct tcls_radix_node *
leaf_create(struct tcls_radix *radix, const struct tcls_rule *rules[],
            size_t n)
{
    struct tcls_radix_node *leaf;
    struct summary s;

    summary_init(&s);
    for (size_t i = 0; i < n; i++) {
        summary_add_rule(&s, rules[i]);
        for (size_t j = i; j && rules[j - 1]->rank < rules[j]->rank; j--) {
            tcls_rules_swap(rules, j - 1, j);
        }
    }
    leaf = node_create(radix, &s, n);
    for (size_t i = 0; i < n; i++) {
        ovsrcu_init(&tcls_radix_slots(leaf)[i],
                    CONST_CAST(struct tcls_rule *, rules[i]));
    }
    return leaf;
}

static struct tcls_radix_node * NO_INLINE
childless_create(struct tcls_radix *radix,
                 const struct tcls_rule *const rules[], size_t n)
{
    struct tcls_radix_node *none[TCLS_RADIX_FANOUT] = { NULL };
    struct place place;
    struct summary s;

    summary_init(&s);
    for (size_t i = 0; i < n; i++) {
        OVS_PREFETCH(rules[MIN(i + 8, n - 1)]);
        summary_add_rule(&s, rules[i]);
    }

    /* A table has at most two rules with one match. */
    place = first_difference(radix, &s);
    ovs_assert(place.position != UINT_MAX);
    return inner_create(radix, &s, place, none);
}

static struct tcls_radix_node *
subtree_build(struct tcls_radix *radix, const struct tcls_rule *rules[],
              size_t n)
{
    struct tcls_radix_node *node;

    if (n <= TCLS_RADIX_LEAF_RULES) {
        return n ? leaf_create(radix, rules, n) : NULL;
    }

    node = childless_create(radix, rules, n);
    for (size_t i = 0; i < TCLS_RADIX_FANOUT; i++) {
        struct place place = { .lane = node->lane, .bit = node->bit };
        size_t n_child = (i == TCLS_RADIX_ANY ? n
                          : put_first(rules, n, place, i));

        ovsrcu_init(&tcls_radix_slots(node)[i],
                    subtree_build(radix, rules, n_child));
        rules += n_child;
        n -= n_child;
    }
    return node;
}

/* Returns a tree with the 'n' 'rules', which it reorders. */
struct tcls_radix *
tcls_radix_build(const struct tcls_layout *layout,
                 const struct tcls_rule *rules[], size_t n)
{
    struct tcls_radix *radix = xmalloc(sizeof *radix);

    radix->layout = layout;
    radix->bytes = sizeof *radix;
    ovsrcu_init(&radix->root, subtree_build(radix, rules, n));
    return radix;
}

/* Frees 'radix', which must have no readers left. */
void
tcls_radix_destroy(struct tcls_radix *radix)
{
    if (radix) {
        subtree_destroy(tcls_radix_get(&radix->root));
        free(radix);
    }
}

/* Updates. */

/* Takes the small subtree at 'node' off the books and appends its rules,
 * except for 'skip', at 'out'.  Returns the end of the list. */
static const struct tcls_rule **
dismantle(struct tcls_radix *radix, const struct tcls_radix_node *node,
          const struct tcls_rule *skip, const struct tcls_rule **out)
{
    const tcls_radix_slot *slots;

    if (!node) {
        return out;
    }
    slots = tcls_radix_slots(node);
    for (size_t i = 0; i < node->n_leaf_rules; i++) {
        *out = tcls_radix_get(&slots[i]);
        out += *out != skip;
    }
    for (size_t i = 0; !node->n_leaf_rules && i < TCLS_RADIX_FANOUT; i++) {
        out = dismantle(radix, tcls_radix_get(&slots[i]), skip, out);
    }
    radix->bytes -= node_size(node->n_lanes, node->n_leaf_rules);
    return out;
}

/* Replaces the small subtree in 'slot' by one with 'rule' added or removed. */
static void NO_INLINE
replace_subtree(struct tcls_radix *radix, tcls_radix_slot *slot,
                const struct tcls_rule *rule, bool insert)
{
    const struct tcls_rule *rules[TCLS_RADIX_LEAF_RULES + 2];
    struct tcls_radix_node *old = tcls_radix_get(slot);
    size_t n = dismantle(radix, old, rule, rules) - rules;

    if (insert) {
        rules[n++] = rule;
    }
    ovsrcu_set(slot, subtree_build(radix, rules, n));
    if (old) {
        ovsrcu_postpone(subtree_destroy, old);
    }
}

static bool
has_hull(const struct tcls_radix_node *node, const struct summary *s)
{
    return (node->n_lanes == s->n_lanes
            && !memcmp(tcls_radix_mask(node), s->mask,
                       s->n_lanes * sizeof *s->mask));
}

/* Brings the inner node in 'slot' up to date with its children. */
static void NO_INLINE
tidy(struct tcls_radix *radix, tcls_radix_slot *slot)
{
    struct tcls_radix_node *children[TCLS_RADIX_FANOUT];
    struct tcls_radix_node *node = tcls_radix_get(slot);
    struct place place = { .lane = node->lane, .bit = node->bit };
    struct summary s;

    if (get_children(node, children, &s) == 1) {
        ovsrcu_set(slot, (children[0] ? children[0]
                          : children[1] ? children[1]
                          : children[TCLS_RADIX_ANY]));
        node_retire(radix, node);
    } else if (!has_hull(node, &s)) {
        ovsrcu_set(slot, inner_create(radix, &s, place, children));
        node_retire(radix, node);
    } else {
        node->n_rules = s.n_rules;
        atomic_store_relaxed(&node->max_rank, s.max_rank);
    }
}

/* Makes the inner node in 'slot' stand for 'rule' too.  Returns the slot in
 * which 'rule' belongs.  That is in a new node above the old one, if 'rule'
 * parts from the old one's rules sooner than they do from each other. */
static tcls_radix_slot *
admit(struct tcls_radix *radix, tcls_radix_slot *slot,
      const struct tcls_rule *rule)
{
    struct tcls_radix_node *children[TCLS_RADIX_FANOUT] = { NULL };
    struct tcls_radix_node *old = tcls_radix_get(slot), *new = old;
    struct place place = place_at(radix, old->lane, old->bit);
    struct place first;
    struct summary s;

    summary_init(&s);
    summary_add_node(&s, old);
    summary_add_rule(&s, rule);
    first = first_difference(radix, &s);
    if (first.position < place.position) {
        place = first;
        children[symbol_at(old->hull, tcls_radix_mask(old), old->n_lanes,
                           place)] = old;
        new = inner_create(radix, &s, place, children);
        ovsrcu_set(slot, new);
    } else if (!has_hull(old, &s)) {
        for (size_t i = 0; i < TCLS_RADIX_FANOUT; i++) {
            children[i] = tcls_radix_get(&tcls_radix_slots(old)[i]);
        }
        new = inner_create(radix, &s, place, children);
        ovsrcu_set(slot, new);
        node_retire(radix, old);
    } else {
        old->n_rules++;
        tcls_rank_raise(&old->max_rank, rule->rank);
    }
    return &tcls_radix_slots(new)[rule_symbol(rule, place)];
}

void
tcls_radix_insert(struct tcls_radix *radix, const struct tcls_rule *rule)
{
    tcls_radix_slot *slot = &radix->root;
    const struct tcls_radix_node *node;

    while ((node = tcls_radix_get(slot)) && !node->n_leaf_rules) {
        slot = admit(radix, slot, rule);
    }
    replace_subtree(radix, slot, rule, true);
}

static void
remove_below(struct tcls_radix *radix, tcls_radix_slot *slot,
             const struct tcls_rule *rule)
{
    const struct tcls_radix_node *node = tcls_radix_get(slot);
    struct place place = { .lane = node->lane, .bit = node->bit };

    if (node->n_rules <= TCLS_RADIX_LEAF_RULES + 1) {
        replace_subtree(radix, slot, rule, false);
    } else {
        remove_below(radix, &tcls_radix_slots(node)[rule_symbol(rule, place)],
                     rule);
        tidy(radix, slot);
    }
}

/* Removes 'rule', which must be in 'radix'. */
void
tcls_radix_remove(struct tcls_radix *radix, const struct tcls_rule *rule)
{
    remove_below(radix, &radix->root, rule);
}
