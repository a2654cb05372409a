/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tupletree/build.h"

#include <math.h>

#include "random.h"
#include "tuplecls/engines/tupletree/overlap.h"

/* Builds a subtree from the top down. */

/* Overlapping rules up to this many are left in a leaf. */
#define MAX_LEAF_RULES 4

/* A hash node has this many children for each group of rules that it can tell
 * apart.  Then 72% of the groups are alone in theirs. */
#define CHILDREN_PER_GROUP 3

/* With up to so many groups, it pays to try for a hash without collisions. */
#define MAX_PERFECT_GROUPS 6
#define MAX_TRIES 16

/* A fork is large, so it must have this many rules. */
#define MIN_FORK_RULES 4

/* A node with this many rules may put some in its rest so as to look at more
 * bits.  In bits of work, that costs each of those, and each of the others
 * because a miss has one more place to look. */
#define MIN_OUTLIER_RULES 32
#define OUTLIER_WORK 4.0f
#define REST_WORK 0.5f

/* A node in the making. */
struct plan {
    enum tree_kind kind;
    struct tree_node *node;     /* A header without children. */
    uint32_t *sizes;            /* Rules in each child. */
    uint64_t *digests;          /* For each rule, in a hash node. */
};

static struct tree_node *
node_create(struct tupletree *tree, const struct tree_node *header,
            const struct tcls_rule *const rules[], size_t n)
{
    size_t size = tree_node_size(header->n_children);
    struct tree_node *node = xmalloc(size);
    tcls_rank max_rank = TCLS_RANK_NONE;

    for (size_t i = 0; i < n; i++) {
        max_rank = MAX(max_rank, rules[i]->rank);
    }
    memcpy(node, header, sizeof *node);
    atomic_init(&node->max_rank, max_rank);
    ovsrcu_init(&node->rest, NULL);
    node->n_rules = n;

    /* A large node stays slow to take apart even when its rules are gone. */
    node->credit = n <= 4 * TCLS_INLINE_RULES ? n / 2 + 1 : INT32_MAX;
    if (n == 2) {
        node->credit = 1;
    }

    tree->n_nodes++;
    tree->bytes += size;
    return node;
}

/* Returns a leaf with the 'n' 'rules'. */
char *
tree_build_leaf(struct tupletree *tree, const struct tcls_rule *rules[],
                size_t n)
{
    struct tree_node header = { .n_children = n };
    struct tree_node *node = node_create(tree, &header, rules, n);

    tcls_rules_sort(rules, n);
    for (size_t i = 0; i < n; i++) {
        ovsrcu_init(&node->children[i], tree_ref_to_rule(rules[i]));
    }
    return (char *) node + TREE_LEAF;
}

/* Stores in 'bits' those that all 'rules' match on and do not all agree on.
 * Returns the number of lanes stored, or 0 if there are no such bits. */
static size_t
find_telling_bits(const struct tcls_rule *const rules[], size_t n,
                  uint32_t bits[TCLS_MAX_LANES])
{
    size_t n_lanes = rules[0]->n_lanes;
    uint32_t any = 0;

    for (size_t base = 0; base < n_lanes; base += TCLS_BLOCK_LANES) {
        uint32_t common[TCLS_BLOCK_LANES], differ[TCLS_BLOCK_LANES] = { 0 };

        memset(common, 0xff, sizeof common);
        for (size_t i = 0; i < n; i++) {
            const struct tcls_rule *rule = rules[i];

            n_lanes = MIN(n_lanes, rule->n_lanes);
            for (size_t j = 0; j < TCLS_BLOCK_LANES; j++) {
                common[j] &= rule->mask->bits[base + j];
                differ[j] |= rule->value[base + j] ^ rules[0]->value[base + j];
            }
        }
        for (size_t j = 0; j < TCLS_BLOCK_LANES; j++) {
            bits[base + j] = common[j] & differ[j];
            any |= bits[base + j];
        }
    }
    return any ? n_lanes : 0;
}

/* Makes 'node' look at the lanes that have most of 'bits'.  Returns how many
 * bits those have. */
static unsigned int
choose_lanes(struct tree_node *node, const uint32_t bits[], size_t n_lanes)
{
    unsigned int counts[TREE_HASH_LANES] = { 0 };
    unsigned int total = 0;

    for (size_t lane = 0; lane < n_lanes; lane++) {
        if (bits[lane]) {
            unsigned int count = count_1bits(bits[lane]);
            size_t least = 0;

            for (size_t i = 1; i < TREE_HASH_LANES; i++) {
                least = counts[i] < counts[least] ? i : least;
            }
            if (count > counts[least]) {
                total += count - counts[least];
                counts[least] = count;
                node->lanes[least] = lane;
                node->bits[least] = bits[lane];
            }
        }
    }
    return total;
}

/* Gives 'plan' 'n_children' and a new hash function.  Returns the number of
 * children that then have any of the 'n' rules. */
static size_t
try_hash(struct plan *plan, size_t n, size_t n_children)
{
    size_t n_used = 0;

    plan->node->multiplier = random_uint64() | 1;
    plan->node->n_children = n_children;
    memset(plan->sizes, 0, n_children * sizeof *plan->sizes);
    for (size_t i = 0; i < n; i++) {
        size_t child = tree_hash_child(plan->node, plan->digests[i]);

        n_used += !plan->sizes[child]++;
    }
    return n_used;
}

/* Sizes a hash node on 'n_bits' for 'rules', which all fit it.  Returns false
 * if it cannot tell any two apart. */
static bool
plan_hash(struct plan *plan, const struct tcls_rule *const rules[], size_t n,
          unsigned int n_bits)
{
    size_t n_groups = n_bits < 31 ? MIN(n, (size_t) 1 << n_bits) : n;
    size_t n_used;

    for (size_t i = 0; i < n; i++) {
        plan->digests[i] = tree_digest(plan->node, rules[i]->value);
    }

    n_used = try_hash(plan, n, CHILDREN_PER_GROUP * n_groups);
    if (n_used > MAX_PERFECT_GROUPS && n_used > n_groups * 2 / 3) {
        return true;
    }

    /* A multiplier can be unlucky, so the count gets a second opinion. */
    if (n_used < n_groups) {
        size_t n_again = try_hash(plan, n, CHILDREN_PER_GROUP * n_groups);

        n_used = MAX(n_used, n_again);
        n_groups = MIN(n_groups, MAX(n_used + n_used / 8, 2));
    }

    for (int i = 0; i < MAX_TRIES; i++) {
        bool few = n_groups <= MAX_PERFECT_GROUPS;

        n_used = try_hash(plan, n, (few ? 2 : CHILDREN_PER_GROUP) * n_groups);
        if (n_used >= (few ? n_groups : n_groups * 2 / 3)) {
            break;
        }
    }
    for (int i = 0; n_used < 2 && i < MAX_TRIES; i++) {
        n_used = try_hash(plan, n, CHILDREN_PER_GROUP * n_groups);
    }
    return n_used >= 2;
}

/* Returns the bits of information that lookups still need in a child with 'n'
 * rules, summed over those rules. */
static float
work_left(size_t n)
{
    return n > 1 ? (float) n * log2f(n) : 0;
}

static float
hash_work(const struct plan *plan)
{
    float work = 0;

    for (size_t i = 0; i < plan->node->n_children; i++) {
        work += work_left(plan->sizes[i]);
    }
    return work;
}

/* Makes 'node' a fork on 'lane' and returns the work that it leaves.  Follows
 * the majority of 'rules', which it reorders, from one telling bit to the
 * next. */
static float
plan_fork(struct tree_node *node, size_t lane, const struct tcls_rule *rules[],
          size_t n)
{
    uint32_t unseen = UINT32_MAX;
    float work = 0;

    *node = (struct tree_node) { .lanes = { lane } };
    for (;;) {
        uint32_t common = unseen, differ = 0;
        size_t n_ones = 0, n_kept = 0;
        uint32_t bit;

        for (size_t i = 0; i < n; i++) {
            common &= rules[i]->mask->bits[lane];
            differ |= rules[i]->value[lane] ^ rules[0]->value[lane];
        }
        if (!(common & differ)) {
            break;
        }

        bit = tcls_first_bit(common & differ);
        for (size_t i = 0; i < n; i++) {
            n_ones += !!(rules[i]->value[lane] & bit);
        }
        node->bits[0] |= bit;
        node->fork.value |= n_ones > n / 2 ? bit : 0;
        unseen = bit - 1;

        for (size_t i = 0; i < n; i++) {
            const struct tcls_rule *rule = rules[i];

            if (!((rule->value[lane] ^ node->fork.value) & bit)) {
                rules[i] = rules[n_kept];
                rules[n_kept++] = rule;
            }
        }
        work += work_left(n - n_kept);
        n = n_kept;
    }

    /* One child for each position from the first bit to the last, and one for
     * the keys that stay on the branch. */
    node->fork.first = tcls_leading_zeros(node->bits[0]);
    node->n_children = 33 - node->fork.first - ctz32(node->bits[0]);
    return work + work_left(n);
}

/* Turns 'plan', for a hash node that leaves work 'best', into one for a fork
 * if that leaves less.  Even a little less counts: a fork that sheds a few
 * rules at each of ten bits saves all the others ten levels. */
static float
consider_fork(struct plan *plan, const struct tcls_rule *rules[], size_t n,
              float best)
{
    struct tree_node hash = *plan->node;

    if (best < work_left(n) / 4) {
        return best;
    }

    for (size_t i = 0; i < TREE_HASH_LANES && hash.bits[i]; i++) {
        struct tree_node fork;
        float work = plan_fork(&fork, hash.lanes[i], rules, n);

        if (work < best) {
            best = work;
            plan->kind = TREE_FORK;
            *plan->node = fork;
        }
    }
    return best;
}

/* Moves the 'rules' that fit hash 'node' to the front, and counts them. */
static size_t
put_fitting_first(const struct tree_node *node,
                  const struct tcls_rule *rules[], size_t n)
{
    size_t n_fit = 0;

    for (size_t i = 0; i < n; i++) {
        const struct tcls_rule *rule = rules[i];

        if (tree_fits(node, TREE_HASH, rule)) {
            rules[i] = rules[n_fit];
            rules[n_fit++] = rule;
        }
    }
    return n_fit;
}

/* Turns 'plan', which leaves work 'best', into one for a hash node with a rest
 * if that leaves less.  Moves the 'rules' that fit to the front, and returns
 * their number. */
static size_t
consider_outliers(struct plan *plan, const struct tcls_rule *rules[], size_t n,
                  size_t n_lanes, float best)
{
    uint32_t (*bits)[TCLS_MAX_LANES] = xmalloc(TREE_MAX_PROPOSALS
                                               * sizeof *bits);
    size_t n_proposals = tree_propose_common_bits(rules, n, n_lanes, bits);
    bool has_rest = false;

    for (size_t i = 0; i < n_proposals; i++) {
        struct tree_node header = { .n_children = 0 };
        unsigned int n_bits = choose_lanes(&header, bits[i], n_lanes);
        size_t n_fit = put_fitting_first(&header, rules, n);
        struct plan other = *plan;
        float work = (work_left(n - n_fit) + OUTLIER_WORK * (float) (n - n_fit)
                      + REST_WORK * (float) n);

        other.node = &header;
        if (n_fit < n && n_fit > n / 2 && work < best
            && plan_hash(&other, rules, n_fit, n_bits)
            && (work += hash_work(&other)) < best) {
            best = work;
            has_rest = true;
            plan->kind = TREE_HASH;
            *plan->node = header;
        }
    }
    free(bits);
    return has_rest ? put_fitting_first(plan->node, rules, n) : n;
}

/* Plans an inner node in 'header', and moves the rules that fit it to the
 * front.  Returns their number, or 0 if the rules are best left in a leaf. */
static size_t
plan_node(struct tree_node *header, enum tree_kind *kind, bool ranked,
          const struct tcls_rule *rules[], size_t n)
{
    struct plan plan = { .kind = TREE_HASH, .node = header };
    uint32_t bits[TCLS_MAX_LANES];
    size_t n_lanes = find_telling_bits(rules, n, bits);
    unsigned int n_bits;

    if (n_lanes) {
        n_bits = choose_lanes(header, bits, n_lanes);
    } else if (n > MAX_LEAF_RULES
               && tree_choose_overlap_bits(rules, n, bits)) {
        n_bits = choose_lanes(header, bits, TCLS_MAX_LANES);
        n = put_fitting_first(header, rules, n);
    } else {
        return 0;
    }

    plan.digests = xmalloc(n * sizeof *plan.digests);
    plan.sizes = xmalloc(CHILDREN_PER_GROUP * n * sizeof *plan.sizes);
    if (!plan_hash(&plan, rules, n, n_bits)) {
        n = 0;
    } else if (n_lanes && n >= MIN_FORK_RULES) {
        float work = consider_fork(&plan, rules, n, hash_work(&plan));

        if (!ranked && n >= MIN_OUTLIER_RULES && work > (float) n) {
            n = consider_outliers(&plan, rules, n, n_lanes, work);
        }
    }
    free(plan.digests);
    free(plan.sizes);
    *kind = plan.kind;
    return n;
}

static void
build_children(struct tupletree *tree, struct tree_node *node,
               enum tree_kind kind, const struct tcls_rule *rules[], size_t n,
               unsigned int depth)
{
    uint32_t *ends = xcalloc(node->n_children + 1, sizeof *ends);
    const struct tcls_rule **unsorted = xmemdup(rules, n * sizeof *rules);
    size_t start = 0;

    /* A counting sort by child. */
    for (size_t i = 0; i < n; i++) {
        ends[tree_child(node, kind, unsorted[i]->value) + 1]++;
    }
    for (size_t i = 1; i < node->n_children; i++) {
        ends[i] += ends[i - 1];
    }
    for (size_t i = 0; i < n; i++) {
        size_t child = tree_child(node, kind, unsorted[i]->value);

        rules[ends[child]++] = unsorted[i];
    }
    free(unsorted);

    for (size_t i = 0; i < node->n_children; i++) {
        ovsrcu_init(&node->children[i],
                    tree_build(tree, &rules[start], ends[i] - start, depth));
        start = ends[i];
    }
    free(ends);
}

/* Returns a subtree, to go at 'depth', with the 'n' 'rules', which it
 * reorders. */
char *
tree_build(struct tupletree *tree, const struct tcls_rule *rules[], size_t n,
           unsigned int depth)
{
    struct tree_node header = { .n_children = 0 };
    enum tree_kind kind = TREE_LEAF;
    struct tree_node *node;
    size_t n_fit;

    if (n < 2) {
        return n ? tree_ref_to_rule(rules[0]) : NULL;
    }

    n_fit = (depth < TREE_MAX_DEPTH
             ? plan_node(&header, &kind, tree->up.context.ranked, rules, n)
             : 0);
    if (!n_fit) {
        return tree_build_leaf(tree, rules, n);
    }

    node = node_create(tree, &header, rules, n);
    build_children(tree, node, kind, rules, n_fit, depth + 1);
    ovsrcu_init(&node->rest,
                tree_build(tree, &rules[n_fit], n - n_fit, depth + 1));
    return (char *) node + kind;
}
