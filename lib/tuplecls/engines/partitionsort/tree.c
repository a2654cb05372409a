/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/partitionsort/tree.h"

/* A link in the tree holds a pointer plus one of these. */
enum { LEVEL, RULE, BUCKET, N_TAGS = 4 };

#define MAX_BUCKET 4

/* The rules at the end of a path.  Null pointers follow the last. */
struct bucket {
    const struct tcls_rule *rules[MAX_BUCKET];
};

#define NO_FIT SIZE_MAX

static unsigned int
tag_of(const void *value)
{
    return (uintptr_t) value % N_TAGS;
}

static void *
untag(const void *value)
{
    return (char *) value - tag_of(value);
}

/* Copies the rules of 'value', which is no level, and returns their number. */
static size_t
leaf_read(const void *value, struct bucket *bucket)
{
    size_t n = 1;

    if (tag_of(value) == BUCKET) {
        *bucket = *(const struct bucket *) untag(value);
    } else {
        *bucket = (struct bucket) { { untag(value) } };
    }
    while (n < MAX_BUCKET && bucket->rules[n]) {
        n++;
    }
    return n;
}

/* Replaces the leaf at 'link' by one with the first 'n' rules of 'bucket'. */
static void
leaf_write(struct mitree *tree, tcls_link *link, const struct bucket *bucket,
           size_t n)
{
    void *old = tcls_link_get(link);

    if (n > 1) {
        ovsrcu_set(link, (char *) xmemdup(bucket, sizeof *bucket) + BUCKET);
        tree->heap.bytes += sizeof *bucket;
    } else {
        ovsrcu_set(link, n ? (char *) bucket->rules[0] + RULE : NULL);
    }
    if (tag_of(old) == BUCKET) {
        tcls_rangemap_retire(&tree->heap, untag(old), sizeof *bucket);
    }
}

void
mitree_search(const struct mitree *tree, struct tcls_search *search)
{
    const struct tcls_dim *dim = tree->order.dims;
    const void *value = tcls_link_get(&tree->root);

    while (value && tag_of(value) == LEVEL) {
        value = tcls_rangemap_find(value, tcls_dim_read(*dim++, search->key));
    }
    search->n_probes += dim - tree->order.dims;

    if (tag_of(value) == RULE) {
        tcls_search_offer(search, untag(value));
    } else if (value) {
        const struct bucket *bucket = untag(value);

        for (size_t i = 0; i < MAX_BUCKET && bucket->rules[i]; i++) {
            tcls_search_offer(search, bucket->rules[i]);
        }
    }
}

static struct tcls_range
range_at(const struct mitree *tree, size_t depth, const struct tcls_rule *rule)
{
    return tcls_dim_range(tree->order.dims[depth], rule);
}

static bool
same_from(const struct mitree *tree, size_t depth, const struct tcls_rule *a,
          const struct tcls_rule *b)
{
    while (depth < tree->order.n_dims
           && tcls_range_equal(range_at(tree, depth, a),
                               range_at(tree, depth, b))) {
        depth++;
    }
    return depth == tree->order.n_dims;
}

static size_t
count_at_leaf(const struct mitree *tree, const void *leaf, size_t depth,
              const struct tcls_rule *rule)
{
    struct bucket bucket;
    size_t n_rules = leaf_read(leaf, &bucket);
    size_t n = 1;

    for (; depth < tree->order.n_dims; depth++) {
        struct tcls_range theirs = range_at(tree, depth, bucket.rules[0]);
        struct tcls_range ours = range_at(tree, depth, rule);

        if (!tcls_range_overlaps(ours, theirs)) {
            return n;
        } else if (!tcls_range_contains(ours, theirs)) {
            return NO_FIT;
        }
        n += (ours.low < theirs.low) + (ours.high > theirs.high);
    }
    return n_rules < MAX_BUCKET ? n : NO_FIT;
}

static size_t
count_fragments(const struct mitree *tree, const tcls_link *link, size_t depth,
                const struct tcls_rule *rule, size_t max)
{
    struct tcls_range ours, theirs;
    const tcls_link *child;
    uint64_t next;
    size_t n = 0;

    if (tag_of(tcls_link_get(link)) != LEVEL) {
        n = count_at_leaf(tree, tcls_link_get(link), depth, rule);
        return n <= max ? n : NO_FIT;
    }

    ours = range_at(tree, depth, rule);
    next = ours.low;
    TCLS_RANGEMAP_FOR_EACH (child, theirs, ours, link) {
        size_t n_below;

        n += next < theirs.low;
        if (n >= max || !tcls_range_contains(ours, theirs)) {
            return NO_FIT;
        }
        n_below = count_fragments(tree, child, depth + 1, rule, max - n);
        if (n_below == NO_FIT) {
            return NO_FIT;
        }
        n += n_below;
        next = (uint64_t) theirs.high + 1;
    }
    n += next <= ours.high;
    return n <= max ? n : NO_FIT;
}

/* Returns into how many pieces 'rule' must be split for 'tree' to stay
 * sortable, 1 if it fits as it is.  Returns 0 if that is more than 'max' or if
 * another rule would have to be split. */
size_t
mitree_count_fragments(const struct mitree *tree, const struct tcls_rule *rule,
                       size_t max)
{
    size_t n = (tree->n_rules
                ? count_fragments(tree, &tree->root, 0, rule, max) : 1);

    return n == NO_FIT ? 0 : n;
}

static void
insert_fragments(struct mitree *tree, tcls_link *link, size_t depth,
                 const struct tcls_rule *rule)
{
    const void *value = tcls_link_get(link);
    struct tcls_range ours, theirs;

    if (tag_of(value) != LEVEL) {
        struct bucket bucket;
        size_t n = leaf_read(value, &bucket);
        tcls_link level;

        if (same_from(tree, depth, rule, bucket.rules[0])) {
            bucket.rules[n] = rule;
            leaf_write(tree, link, &bucket, n + 1);
            return;
        }
        ovsrcu_init(&level, NULL);
        tcls_rangemap_insert(&tree->heap, &level,
                             range_at(tree, depth, bucket.rules[0]), value);
        ovsrcu_set(link, tcls_link_get(&level));
    }

    ours = range_at(tree, depth, rule);
    for (uint64_t low = ours.low; low <= ours.high;
         low = (uint64_t) theirs.high + 1) {
        tcls_link *child = tcls_rangemap_at(link, low, ours.high, &theirs);

        if (child) {
            insert_fragments(tree, child, depth + 1, rule);
        } else {
            tcls_rangemap_insert(&tree->heap, link, theirs,
                                 (const char *) rule + RULE);
        }
    }
}

/* Adds 'rule', for which mitree_count_fragments() must be nonzero. */
void
mitree_insert(struct mitree *tree, const struct tcls_rule *rule)
{
    tcls_rank_raise(&tree->bound, rule->rank);
    if (tree->n_rules++) {
        insert_fragments(tree, &tree->root, 0, rule);
    } else {
        leaf_write(tree, &tree->root, &(struct bucket) { { rule } }, 1);
    }
}

static bool
remove_from_leaf(struct mitree *tree, tcls_link *link,
                 const struct tcls_rule *rule)
{
    struct bucket bucket;
    size_t n = leaf_read(tcls_link_get(link), &bucket);

    for (size_t i = 0; i < n; i++) {
        if (bucket.rules[i] == rule) {
            bucket.rules[i] = bucket.rules[--n];
            bucket.rules[n] = NULL;
            leaf_write(tree, link, &bucket, n);
            return true;
        }
    }
    return false;
}

/* A rule is in all the ranges that it overlaps or in none. */
static bool
remove_fragments(struct mitree *tree, tcls_link *link, size_t depth,
                 const struct tcls_rule *rule)
{
    struct tcls_range ours, theirs;
    bool found = false;
    tcls_link *child;

    if (tag_of(tcls_link_get(link)) != LEVEL) {
        return remove_from_leaf(tree, link, rule);
    }

    ours = range_at(tree, depth, rule);
    TCLS_RANGEMAP_FOR_EACH (child, theirs, ours, link) {
        found = remove_fragments(tree, child, depth + 1, rule);
        if (!found) {
            break;
        } else if (!tcls_link_get(child)) {
            tcls_rangemap_remove(&tree->heap, link, theirs.low);
        }
    }
    return found;
}

/* Returns false if 'rule' is not in 'tree'. */
bool
mitree_remove(struct mitree *tree, const struct tcls_rule *rule)
{
    bool found = (tree->n_rules && rule->rank <= tcls_rank_get(&tree->bound)
                  && remove_fragments(tree, &tree->root, 0, rule));

    tree->n_rules -= found;
    return found;
}

static size_t
list_rules(const tcls_link *link, const struct tcls_rule *rules[], size_t n)
{
    if (tag_of(tcls_link_get(link)) == LEVEL) {
        struct tcls_range all = { 0, UINT32_MAX }, range;
        const tcls_link *child;

        TCLS_RANGEMAP_FOR_EACH (child, range, all, link) {
            n = list_rules(child, rules, n);
        }
    } else {
        struct bucket bucket;

        for (size_t i = leaf_read(tcls_link_get(link), &bucket); i-- > 0;) {
            size_t j = 0;

            while (j < n && rules[j] != bucket.rules[i]) {
                j++;
            }
            if (j == n) {
                rules[n++] = bucket.rules[i];
            }
        }
    }
    return n;
}

/* Stores the rules of 'tree', which had better be few, and returns their
 * number. */
size_t
mitree_list(const struct mitree *tree, const struct tcls_rule *rules[])
{
    return list_rules(&tree->root, rules, 0);
}

struct mitree *
mitree_create(const struct mitree_order *order)
{
    struct mitree *tree = xzalloc(sizeof *tree);

    tree->order = *order;
    tree->heap.bytes = sizeof *tree;
    return tree;
}

static void
free_subtree(void *value)
{
    if (tag_of(value) == LEVEL) {
        tcls_rangemap_free(value, free_subtree);
    } else if (tag_of(value) == BUCKET) {
        free(untag(value));
    }
}

void
mitree_destroy(struct mitree *tree)
{
    free_subtree(tcls_link_get(&tree->root));
    free(tree);
}
