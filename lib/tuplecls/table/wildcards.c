/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/wildcards.h"

#include "openvswitch/meta-flow.h"
#include "ovs-thread.h"

/* A hull that differs from the key can be excluded as it is.  Looking inside
 * may find a cheaper way, or that the mask excludes all its rules already.
 * These limit how many hulls a walk opens.  Any limit gives a sound mask.
 *
 * A winner with many bits leaves its megaflow few packets whatever the walk
 * saves, so the upcall should be quick.  One with few may serve many senders,
 * and each bit saved then spares upcalls.  A revalidator that gives up has to
 * delete a megaflow that may be right, so it tries the hardest. */
#define NARROW_EFFORT 8
#define WIDE_EFFORT 4096
#define THOROUGH_EFFORT 65536

/* A winner has few bits if they cost less than an IPv4 /24.  And a walk that
 * has needed more choices than this has a narrow megaflow after all, so it
 * opens no more hulls for a cheaper way. */
#define MAX_WIDE_COST (24 * BIT_COST)
#define MAX_CHOICES 3

/* A bit may double the megaflows, and is the measure for the others.  The
 * leading words of a long address are the same in most packets, so a bit there
 * counts an eighth.  A field that cannot be masked in part, such as the
 * protocol, has few values in practice, so it counts between one bit and
 * two. */
#define BIT_COST 8
#define LEADING_BIT_COST 1
#define WHOLE_FIELD_COST 12

/* A walk allocates nothing, so these bound its arrays on the stack.  None
 * limits the tables that it can handle.  With a full queue it recurses, with a
 * full frontier it excludes that early, and with too many excluded patterns to
 * remember it keeps the bits chosen so far for good. */
#define QUEUE_SIZE 32
#define MAX_FRONTIER 128
#define MAX_EXCLUDED 256

DEFINE_STATIC_PER_THREAD_DATA(bool, thorough, false);

/* A rule or a hull. */
struct pattern {
    const uint32_t *value, *mask;
    size_t n_lanes;
    const struct tcls_radix_node *node;     /* NULL for a rule. */
};

struct walk {
    const struct tcls_layout *layout;
    const struct flow *flow;
    const uint32_t *key;
    size_t n_lanes;
    tcls_rank floor;

    uint32_t given[TCLS_MAX_LANES];     /* In the mask for good. */
    uint32_t mask[TCLS_MAX_LANES];      /* Those, and the bits chosen. */

    /* Patterns that differ from the key and are yet to be excluded. */
    struct pattern frontier[MAX_FRONTIER];
    size_t n_frontier;

    /* Patterns that only chosen bits exclude. */
    struct pattern excluded[MAX_EXCLUDED];
    size_t n_excluded;

    unsigned int effort;
    unsigned int n_choices;
    size_t n_visits;
};

/* A way to exclude a pattern. */
struct choice {
    unsigned int cost;
    size_t lane;
    const struct tcls_field *field;
    uint32_t bits;
};

static struct pattern
rule_pattern(const struct tcls_rule *rule)
{
    return (struct pattern) {
        rule->value, rule->mask->bits, rule->n_lanes, NULL
    };
}

static struct pattern
node_pattern(const struct tcls_radix_node *node)
{
    return (struct pattern) {
        node->hull, tcls_radix_mask(node), node->n_lanes, node
    };
}

static inline ALWAYS_INLINE uint32_t
lane_diff(const struct walk *w, const struct pattern *p, size_t lane)
{
    return (w->key[lane] ^ p->value[lane]) & p->mask[lane];
}

/* Returns true if 'p' differs from the key in any of 'bits'.  If 'differs' is
 * nonnull, stores there whether it does anywhere. */
static inline ALWAYS_INLINE bool
excludes(const struct walk *w, const uint32_t bits[], const struct pattern *p,
         bool *differs)
{
    uint32_t any = 0, within = 0;
    size_t base = 0;

    do {
        for (size_t i = 0; i < TCLS_BLOCK_LANES; i++) {
            uint32_t diff = lane_diff(w, p, base + i);

            any |= diff;
            within |= diff & bits[base + i];
        }
        base += TCLS_BLOCK_LANES;
    } while (base < p->n_lanes);
    if (differs) {
        *differs = any;
    }
    return within;
}

/* Returns the bits from the top down to the first in 'diff'. */
static inline ALWAYS_INLINE uint32_t
down_to_first(uint32_t diff)
{
    return tcls_high_bits(clz32(diff) + 1);
}

static void
give(struct walk *w, const struct tcls_mask *mask)
{
    for (size_t i = 0; i < mask->n_lanes; i++) {
        w->given[i] |= mask->bits[i];
        w->mask[i] |= mask->bits[i];
    }
}

/* Choosing. */

/* Steps from '*field' in 'lane' to the part of the same field in the word
 * before, and returns its lane.  Returns SIZE_MAX if there is none that 'p'
 * could match on. */
static size_t
step_back(const struct walk *w, const struct pattern *p, size_t lane,
          const struct tcls_field **field)
{
    size_t word = w->layout->words[lane];
    const struct tcls_field *part;

    if (!(*field)->continued) {
        return SIZE_MAX;
    }
    for (part = tcls_word_get(word - 1)->fields; part->mf != (*field)->mf;) {
        part++;
    }
    *field = part;
    for (lane = 0; lane < p->n_lanes; lane++) {
        if (p->mask[lane] && w->layout->words[lane] == word - 1) {
            return lane;
        }
    }
    return SIZE_MAX;
}

/* Returns the lane of the IP protocol if 'field' needs that and the mask lacks
 * it, otherwise SIZE_MAX. */
static size_t
missing_protocol(const struct walk *w, const struct tcls_field *field)
{
    if (field->prereqs & (1 << MFP_TCP | 1 << MFP_ND | 1 << MFP_ND_SOLICIT
                          | 1 << MFP_ND_ADVERT)) {
        for (size_t lane = 0; lane < w->n_lanes; lane++) {
            if (w->layout->words[lane] == TCLS_WORD_OF(nw_proto)) {
                return w->mask[lane] & UINT8_MAX ? SIZE_MAX : lane;
            }
        }
    }
    return SIZE_MAX;
}

/* Prices the exclusion of 'p' by 'field', in which it differs in 'lane'. */
static struct choice
price(const struct walk *w, const struct pattern *p, size_t lane,
      const struct tcls_field *field)
{
    struct choice c = { WHOLE_FIELD_COST, lane, field, field->bits };

    if (field->maskable) {
        c.bits &= (p->mask[lane]
                   & down_to_first(lane_diff(w, p, lane) & field->bits));
        c.cost = BIT_COST * count_1bits(c.bits & ~w->mask[lane]);
    }
    if (missing_protocol(w, field) != SIZE_MAX) {
        c.cost += WHOLE_FIELD_COST;
    }
    while ((lane = step_back(w, p, lane, &field)) != SIZE_MAX) {
        if (lane_diff(w, p, lane) & field->bits) {
            c.cost = UINT_MAX;
            break;
        }
        c.cost += LEADING_BIT_COST * count_1bits(p->mask[lane] & field->bits
                                                 & ~w->mask[lane]);
    }
    return c;
}

/* Returns the cheapest way to exclude 'p'.  A mask on a field that the packet
 * lacks would not survive the trip to a datapath, so that is the last resort,
 * which only a rule without its prerequisites can need. */
static struct choice
cheapest(const struct walk *w, const struct pattern *p, bool *present)
{
    struct choice best = { .cost = UINT_MAX }, absent = best;

    for (size_t lane = 0; lane < p->n_lanes; lane++) {
        uint32_t diff = lane_diff(w, p, lane);
        const struct tcls_field *field;

        field = diff ? tcls_layout_word(w->layout, lane)->fields : NULL;
        for (; diff; diff &= ~field++->bits) {
            if (diff & field->bits) {
                struct choice c = price(w, p, lane, field);

                if (c.cost < best.cost) {
                    *(tcls_field_is_present(field, w->flow, NULL)
                      ? &best : &absent) = c;
                }
            }
        }
    }
    *present = best.field;
    return best.field ? best : absent;
}

static void
choose(struct walk *w, const struct pattern *p, struct choice c)
{
    size_t protocol = missing_protocol(w, c.field);

    w->n_choices++;
    w->mask[c.lane] |= c.bits;
    if (protocol != SIZE_MAX) {
        w->mask[protocol] |= UINT8_MAX;
    }
    while ((c.lane = step_back(w, p, c.lane, &c.field)) != SIZE_MAX) {
        w->mask[c.lane] |= p->mask[c.lane] & c.field->bits;
    }
}

static void
note_excluded(struct walk *w, const struct pattern *p)
{
    if (w->n_excluded < MAX_EXCLUDED) {
        w->excluded[w->n_excluded++] = *p;
    } else {
        memcpy(w->given, w->mask,
               tcls_key_lanes(w->n_lanes) * sizeof *w->mask);
        w->n_excluded = 0;
    }
}

/* Walking. */

static void exclude(struct walk *, const struct pattern *);

static inline ALWAYS_INLINE void
prefetch_node(const void *node)
{
    OVS_PREFETCH(node);
    OVS_PREFETCH((const void *) ((uintptr_t) node + 96));
}

/* Stores the children of inner 'node' that the given bits leave in question,
 * nearest to the key first, and returns their number. */
static inline ALWAYS_INLINE size_t
get_children(const struct walk *w, const struct tcls_radix_node *node,
             const struct tcls_radix_node *children[TCLS_RADIX_FANOUT])
{
    const tcls_radix_slot *slots = tcls_radix_slots(node);
    size_t side = tcls_radix_side(node, w->key);
    size_t n = 0;

    children[1] = children[2] = NULL;
    children[n] = tcls_radix_get(&slots[side]);
    n += children[n] != NULL;
    children[n] = tcls_radix_get(&slots[TCLS_RADIX_ANY]);
    n += children[n] != NULL;
    children[n] = tcls_radix_get(&slots[!side]);
    n += (children[n] != NULL) & !tcls_radix_side(node, w->given);
    return n;
}

static void
exclude_contents(struct walk *w, const struct tcls_radix_node *node)
{
    const struct tcls_radix_node *children[TCLS_RADIX_FANOUT];
    size_t n = node->n_leaf_rules ? 0 : get_children(w, node, children);

    for (size_t i = 0; i < node->n_leaf_rules; i++) {
        OVS_PREFETCH(tcls_radix_get(&tcls_radix_slots(node)[i]));
    }
    for (size_t i = 0; i < node->n_leaf_rules; i++) {
        const struct tcls_rule *rule
            = tcls_radix_get(&tcls_radix_slots(node)[i]);
        struct pattern p = rule_pattern(rule);

        if (rule->rank <= w->floor) {
            break;
        }
        w->n_visits++;
        exclude(w, &p);
    }
    for (size_t i = 0; i < MIN(n, TCLS_RADIX_FANOUT); i++) {
        prefetch_node(children[i]);
    }
    for (size_t i = 0; i < MIN(n, TCLS_RADIX_FANOUT) && children[i]; i++) {
        if (tcls_rank_get(&children[i]->max_rank) > w->floor) {
            struct pattern p = node_pattern(children[i]);

            w->n_visits++;
            exclude(w, &p);
        }
    }
}

/* Makes the mask exclude 'p', which differs from the key. */
static void
exclude(struct walk *w, const struct pattern *p)
{
    struct choice choice;
    bool present;

    if (excludes(w, w->mask, p, NULL)) {
        if (!excludes(w, w->given, p, NULL)) {
            note_excluded(w, p);
        }
    } else if (p->node && w->effort && w->n_choices <= MAX_CHOICES) {
        w->effort--;
        exclude_contents(w, p->node);
    } else {
        choice = cheapest(w, p, &present);
        if (p->node && !present) {
            exclude_contents(w, p->node);
        } else if (choice.field) {
            choose(w, p, choice);
            note_excluded(w, p);
        }
    }
}

/* The deepest come first, since what excludes them excludes most others. */
static void
exclude_frontier(struct walk *w)
{
    while (w->n_frontier) {
        exclude(w, &w->frontier[--w->n_frontier]);
    }
}

/* Adds 'p' to the frontier if it needs excluding.  Returns true if instead it
 * matches the key. */
static inline ALWAYS_INLINE bool
meet(struct walk *w, struct pattern p, tcls_rank rank)
{
    bool differs;
    bool matters = !excludes(w, w->given, &p, &differs) & (rank > w->floor);

    w->n_visits++;
    w->frontier[w->n_frontier] = p;
    w->n_frontier += matters & differs;
    return matters & !differs;
}

static void
explore_leaf(struct walk *w, const struct tcls_radix_node *leaf)
{
    for (size_t i = 0; i < leaf->n_leaf_rules; i++) {
        const struct tcls_rule *rule
            = tcls_radix_get(&tcls_radix_slots(leaf)[i]);

        if (rule->rank <= w->floor) {
            break;
        } else if (meet(w, rule_pattern(rule), rule->rank)) {
            give(w, rule->mask);    /* A clause, or of another version. */
        }
    }
}

/* Finds the frontier from 'start' down.  Goes breadth first, so that the cache
 * misses on different branches overlap. */
static void
explore(struct walk *w, const struct tcls_radix_node *start)
{
    const struct tcls_radix_node *queue[QUEUE_SIZE];
    size_t head = 0, tail = 1;

    queue[0] = start;
    while (head != tail) {
        const struct tcls_radix_node *node = queue[head++ % QUEUE_SIZE];
        const struct tcls_radix_node *children[TCLS_RADIX_FANOUT];
        size_t n;

        if (w->n_frontier + TCLS_RADIX_LEAF_RULES >= MAX_FRONTIER) {
            exclude_frontier(w);
        }
        if (!meet(w, node_pattern(node), tcls_rank_get(&node->max_rank))) {
            continue;
        } else if (node->n_leaf_rules) {
            explore_leaf(w, node);
            continue;
        }

        n = get_children(w, node, children);
        for (size_t i = 0; i < TCLS_RADIX_FANOUT; i++) {
            queue[(tail + i) % QUEUE_SIZE] = children[i];
            prefetch_node(children[i]);
        }
        tail += n;
        while (OVS_UNLIKELY(tail - head > QUEUE_SIZE - TCLS_RADIX_FANOUT)) {
            explore(w, queue[--tail % QUEUE_SIZE]);
        }
    }
}

/* Taking back. */

/* Returns true if the mask has chosen bits in a later word of 'field'. */
static bool
leads_on(const struct walk *w, size_t lane, const struct tcls_field *field)
{
    for (size_t i = 0; field->mf && i < w->n_lanes; i++) {
        if (w->layout->words[i] == w->layout->words[lane] + 1) {
            const struct tcls_word *next = tcls_layout_word(w->layout, i);

            for (size_t j = 0; j < next->n_fields; j++) {
                if (next->fields[j].mf == field->mf) {
                    return w->mask[i] & ~w->given[i] & next->fields[j].bits;
                }
            }
        }
    }
    return false;
}

/* Keeps of the bits chosen in 'field' those that nothing else stands in
 * for. */
static void
take_back(struct walk *w, size_t lane, const struct tcls_field *field)
{
    uint32_t had = w->mask[lane] & field->bits;

    w->mask[lane] &= ~field->bits | w->given[lane];
    for (size_t i = 0; i < w->n_excluded; i++) {
        const struct pattern *p = &w->excluded[i];

        if (!excludes(w, w->mask, p, NULL)) {
            w->mask[lane] |= (field->maskable
                              ? had & down_to_first(lane_diff(w, p, lane)
                                                    & had)
                              : had);
        }
    }
}

/* Goes from the last fields to the first, since ports vary more than addresses
 * and depend on the protocol. */
static void
take_back_needless(struct walk *w)
{
    uint8_t lanes[TCLS_MAX_LANES];
    size_t n = 0;

    for (size_t lane = 0; lane < w->n_lanes; lane++) {
        if (w->mask[lane] & ~w->given[lane]) {
            size_t i;

            for (i = n++; i && (w->layout->words[lanes[i - 1]]
                                < w->layout->words[lane]); i--) {
                lanes[i] = lanes[i - 1];
            }
            lanes[i] = lane;
        }
    }
    for (size_t i = 0; i < n; i++) {
        size_t lane = lanes[i];
        const struct tcls_word *word = tcls_layout_word(w->layout, lane);

        for (size_t j = 0; j < word->n_fields; j++) {
            const struct tcls_field *field = &word->fields[j];

            if (w->mask[lane] & ~w->given[lane] & field->bits
                && !leads_on(w, lane, field)) {
                take_back(w, lane, field);
            }
        }
    }
}

/* Starting and finishing. */

static bool
is_wide(const struct walk *w, const struct tcls_rule *winner)
{
    unsigned int cost = 0;

    for (size_t i = 0; winner && i < MIN(winner->n_lanes, w->n_lanes); i++) {
        const struct tcls_word *word = tcls_layout_word(w->layout, i);

        cost += (count_1bits(winner->mask->bits[i] & ~w->given[i])
                 * (word->leading ? LEADING_BIT_COST : BIT_COST));
    }
    return cost < MAX_WIDE_COST;
}

static void
add_prerequisites(const struct walk *w, const uint32_t before[],
                  struct flow_wildcards *wc)
{
    for (size_t lane = 0; lane < w->n_lanes; lane++) {
        uint32_t chosen = w->mask[lane] & ~before[lane];
        const struct tcls_field *field;

        field = chosen ? tcls_layout_word(w->layout, lane)->fields : NULL;
        for (; chosen; chosen &= ~field++->bits) {
            if (chosen & field->bits
                && !tcls_field_is_present(field, w->flow, wc)
                && missing_protocol(w, field) != SIZE_MAX) {
                WC_MASK_FIELD(wc, nw_proto);
            }
        }
    }
}

/* Adds bits to 'wc' such that all flows that agree with 'flow' on it match
 * 'winner', if nonnull, and the same rules above 'floor'.  The bits that 'wc'
 * has already are used first.  'key' is made from 'flow', with 'n_lanes' in
 * use.  Returns the nodes and rules visited. */
size_t
tcls_wildcards_add(const struct tcls_radix *radix, const struct flow *flow,
                   const uint32_t key[], size_t n_lanes, tcls_rank floor,
                   const struct tcls_rule *winner, struct flow_wildcards *wc)
{
    const struct tcls_radix_node *root = tcls_radix_get(&radix->root);
    size_t size = tcls_key_lanes(n_lanes) * sizeof(uint32_t);
    uint32_t before[TCLS_MAX_LANES];
    struct walk w;

    w.layout = radix->layout;
    w.flow = flow;
    w.key = key;
    w.n_lanes = n_lanes;
    w.floor = floor;
    w.n_frontier = w.n_excluded = w.n_visits = 0;
    w.n_choices = 0;

    tcls_layout_gather(w.layout, n_lanes, &wc->masks, w.given);
    for (size_t i = 0; i < n_lanes; i++) {
        w.given[i] |= (tcls_layout_word(w.layout, i)->free
                       & tcls_layout_used(w.layout, i));
    }
    w.effort = (*thorough_get() ? THOROUGH_EFFORT
                : is_wide(&w, winner) ? WIDE_EFFORT : NARROW_EFFORT);
    memcpy(w.mask, w.given, size);
    if (winner) {
        give(&w, winner->mask);
    }
    memcpy(before, w.given, size);

    if (root) {
        explore(&w, root);
    }
    exclude_frontier(&w);
    if (w.n_choices > 1) {
        take_back_needless(&w);
    }

    tcls_layout_unwildcard(w.layout, n_lanes, w.mask, wc);
    add_prerequisites(&w, before, wc);
    return w.n_visits;
}

/* A revalidator starts from a megaflow's mask, and deletes the megaflow if a
 * bit is added.  While 'thorough', this thread's walks spare no effort to find
 * that the mask will do. */
void
tcls_wildcards_set_thorough(bool thorough)
{
    *thorough_get() = thorough;
}
