/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain/chains.h"

#include "tuplecls/engines/tuplechain/cover.h"
#include "tuplecls/support/rebuilder.h"

/* Updates. */

/* Returns a version of 'old', if any, with room for 'n_tuples' and with as
 * many of the old tuples as fit.  It takes over the entries. */
static struct tcls_chain *
chain_resize(struct tcls_chain_store *store, struct tcls_chain *old,
             size_t n_tuples)
{
    struct tcls_chain *chain = xzalloc(sizeof *chain
                                       + n_tuples * sizeof *chain->tuples);

    if (old) {
        memcpy(chain, old, sizeof *old + (MIN(n_tuples, old->n_tuples)
                                          * sizeof *old->tuples));
        ovs_list_move(&chain->owners, &old->owners);
    } else {
        ovs_list_init(&chain->owners);
        store->n_chains++;
        store->bytes += sizeof *chain;
    }
    chain->n_tuples = n_tuples;
    return chain;
}

static void
chain_publish(tcls_chain_link *link, struct tcls_chain *chain)
{
    struct tcls_chain *old = chain_at(link);

    ovsrcu_set(link, chain);
    if (old) {
        ovsrcu_postpone(free, old);
    }
}

/* Gives each entry that is 'depth' tuples below 'owners' a marker in 'tuple',
 * which is new and comes just before theirs. */
static void
leave_markers(struct tcls_chain_store *store, struct tcls_chain *chain,
              struct tuple *tuple, struct ovs_list *owners, size_t depth)
{
    struct ovs_list orphans = OVS_LIST_INITIALIZER(&orphans);
    struct entry *entry;

    if (depth) {
        LIST_FOR_EACH (entry, node, owners) {
            leave_markers(store, chain, tuple, &entry->owners, depth - 1);
        }
        return;
    }

    ovs_list_push_back_all(&orphans, owners);
    LIST_FOR_EACH_POP (entry, node, &orphans) {
        struct entry *marker;

        marker = find_entry(store, tuple, tuple_hash(tuple, entry->key),
                            entry->key);
        if (!marker) {
            marker = chain_entry_create(store, chain, tuple,
                                        entry_marker(entry), entry->key);
        }
        ovs_list_push_back(&marker->owners, &entry->node);
        ovsrcu_set(&entry->marker, marker);
    }
}

/* Makes a tuple for 'mask' the one at 'level' in the chain at 'link', which
 * may be null. */
static void
chain_add_tuple(struct tcls_chain_store *store, tcls_chain_link *link,
                size_t level, const struct tcls_mask *mask)
{
    struct tcls_chain *old = chain_at(link);
    size_t n_old = old ? old->n_tuples : 0;
    struct tcls_chain *chain = chain_resize(store, old, n_old + 1);
    struct tuple *tuple = &chain->tuples[level];

    memmove(tuple + 1, tuple, (n_old - level) * sizeof *tuple);
    *tuple = chain_tuple_create(store, mask);
    if (level < n_old) {
        leave_markers(store, chain, tuple, &chain->owners, level);
    }
    chain_publish(link, chain);
}

/* Drops the empty tuples from the chain at 'link'.  They are at its end, since
 * an entry has markers in all the tuples before its own. */
static void
chain_trim(struct tcls_chain_store *store, tcls_chain_link *link)
{
    struct tcls_chain *chain = chain_at(link);
    size_t n = chain->n_tuples;

    while (n && !chain->tuples[n - 1].n_entries) {
        chain_tuple_release(store, &chain->tuples[--n]);
    }
    if (!n) {
        store->n_chains--;
        store->bytes -= sizeof *chain;
        chain_publish(link, chain_at(&chain->next));
    } else if (n < chain->n_tuples) {
        chain_publish(link, chain_resize(store, chain, n));
    }
}

/* Returns true if a new tuple with 'mask' can join 'chain', at '*level'. */
static bool
chain_admits(const struct tcls_chain *chain, const struct tcls_mask *mask,
             size_t *level)
{
    const struct tuple *tuples = chain->tuples;
    size_t n_entries = 0;
    size_t i;

    if (chain->n_tuples >= TCLS_MAX_CHAIN) {
        return false;
    }
    for (i = 0; i < chain->n_tuples; i++) {
        n_entries += tuples[i].n_entries;
        if (!tcls_mask_is_subset(tuples[i].mask, mask)) {
            break;
        }
    }
    *level = i;
    return i == chain->n_tuples || (n_entries <= TCLS_CHAIN_EFFORT
                                    && tcls_mask_is_subset(mask,
                                                           tuples[i].mask));
}

static void
chain_insert(struct tcls_chain_store *store, struct tcls_chain *chain,
             size_t level, const struct tcls_rule *rule)
{
    size_t effort = TCLS_CHAIN_EFFORT;
    struct entry *entry = NULL;

    for (struct tuple *tuple = chain->tuples; tuple <= &chain->tuples[level];
         tuple++) {
        struct entry *marker = entry;

        entry = find_entry(store, tuple, tuple_hash(tuple, rule->value),
                           rule->value);
        if (!entry) {
            entry = chain_entry_create(store, chain, tuple, marker,
                                       rule->value);
        }
    }

    chain_entry_add_rule(store, entry, rule);
    tcls_rank_raise(&chain->bound, rule->rank);
    if (rule->rank > tcls_rank_get(&entry->hint)
        && !chain_entry_set_hint(entry, rule->rank, &effort)) {
        tcls_rank_raise(&chain->unhinted, rule->rank);
        store->hints_lag = true;
    }
}

/* Returns the link to the chain with the tuple for 'mask' and stores its place
 * there in '*level', or returns NULL. */
static tcls_chain_link *
find_tuple(const struct tcls_chain_store *store, struct tcls_chains *chains,
           const struct tcls_mask *mask, size_t *level)
{
    const struct tcls_mask *shared = chain_find_mask(store, mask);
    struct tcls_chain *chain;

    for (tcls_chain_link *link = &chains->first;
         shared && (chain = chain_at(link)); link = &chain->next) {
        for (size_t i = 0; i < chain->n_tuples; i++) {
            if (chain->tuples[i].mask == shared) {
                *level = i;
                return link;
            }
        }
    }
    return NULL;
}

void
tcls_chains_insert(struct tcls_chain_store *store, struct tcls_chains *chains,
                   const struct tcls_rule *rule)
{
    size_t level;
    tcls_chain_link *link = find_tuple(store, chains, rule->mask, &level);

    if (!link) {
        struct tcls_chain *chain;

        link = &chains->first;
        while ((chain = chain_at(link))
               && !chain_admits(chain, rule->mask, &level)) {
            link = &chain->next;
        }
        level = chain ? level : 0;
        chain_add_tuple(store, link, level, rule->mask);
    }
    chain_insert(store, chain_at(link), level, rule);
}

/* Returns false if 'rule' is not in 'chains'. */
bool
tcls_chains_remove(struct tcls_chain_store *store, struct tcls_chains *chains,
                   const struct tcls_rule *rule)
{
    size_t effort = TCLS_CHAIN_EFFORT;
    struct tuple *tuple;
    struct entry *entry;
    size_t level;

    tcls_chain_link *link = find_tuple(store, chains, rule->mask, &level);
    if (!link) {
        return false;
    }
    tuple = &chain_at(link)->tuples[level];
    entry = find_entry(store, tuple, tuple_hash(tuple, rule->value),
                       rule->value);
    if (!entry || !chain_entry_remove_rule(store, entry, rule)) {
        return false;
    }

    /* A hint that stays too high only makes a walk longer. */
    chain_entry_set_hint(entry, chain_entry_best_rank(entry), &effort);

    while (entry && !entry_rule(entry) && !twin_at(&entry->twins)
           && ovs_list_is_empty(&entry->owners)) {
        struct entry *marker = entry_marker(entry);

        chain_entry_release(store, &chain_at(link)->tuples[level--], entry);
        entry = marker;
    }
    chain_trim(store, link);
    return true;
}

/* Building. */

/* A chain to be. */
struct chain_plan {
    const struct tcls_mask **masks;
    size_t n_masks;
    double merit;
};

static int
compare_plans(const void *a_, const void *b_)
{
    const struct chain_plan *a = a_;
    const struct chain_plan *b = b_;

    return a->merit > b->merit ? -1 : a->merit < b->merit;
}

/* Returns how many of the 'n' 'rules', which are sorted by mask, have 'mask',
 * and stores the place of the first in '*start'. */
static size_t
find_run(const struct tcls_rule *rules[], size_t n,
         const struct tcls_mask *mask, size_t *start)
{
    size_t low = 0, high = n;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (rules[middle]->mask < mask) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    while (high < n && rules[high]->mask == mask) {
        high++;
    }
    *start = low;
    return high - low;
}

/* Cuts 'masks', in the order of a cover, into chains.  Those with the most
 * rules for a probe come first, since a match ends a lookup or raises the
 * floor of a search. */
static size_t
plan_chains(const struct tcls_mask *masks[], size_t n_masks,
            const struct tcls_rule *rules[], size_t n_rules,
            struct chain_plan plans[])
{
    struct chain_plan *plan = NULL;
    size_t n_plans = 0;

    for (size_t i = 0; i < n_masks; i++) {
        size_t start;

        if (!plan || plan->n_masks == TCLS_MAX_CHAIN
            || !tcls_mask_is_subset(masks[i - 1], masks[i])) {
            plan = &plans[n_plans++];
            *plan = (struct chain_plan) { .masks = &masks[i] };
        }
        plan->n_masks++;
        plan->merit += find_run(rules, n_rules, masks[i], &start);
    }
    for (size_t i = 0; i < n_plans; i++) {
        plans[i].merit /= 1 + log_2_floor(plans[i].n_masks);
    }
    qsort(plans, n_plans, sizeof *plans, compare_plans);
    return n_plans;
}

/* Puts 'n' 'rules', at least one, in 'chains', which must be empty. */
void
tcls_chains_build(struct tcls_chain_store *store, struct tcls_chains *chains,
                  const struct tcls_rule *rules[], size_t n)
{
    const struct tcls_mask **masks = xmalloc(n * sizeof *masks);
    tcls_chain_link *link = &chains->first;
    size_t n_masks = 0, n_plans;
    struct chain_plan *plans;

    tcls_rules_sort_by_mask(rules, n);
    for (size_t i = 0; i < n; i++) {
        if (!i || rules[i]->mask != rules[i - 1]->mask) {
            masks[n_masks++] = rules[i]->mask;
        }
    }
    tcls_chain_cover(masks, n_masks);
    plans = xmalloc(n_masks * sizeof *plans);
    n_plans = plan_chains(masks, n_masks, rules, n, plans);

    for (struct chain_plan *plan = plans; plan < &plans[n_plans]; plan++) {
        struct tcls_chain *chain = chain_resize(store, NULL, plan->n_masks);

        /* In this order an entry has its hint before it has owners. */
        for (size_t level = 0; level < plan->n_masks; level++) {
            const struct tcls_mask *mask = plan->masks[level];
            size_t start;
            size_t n_run = find_run(rules, n, mask, &start);

            chain->tuples[level] = chain_tuple_create(store, mask);
            for (size_t i = 0; i < n_run; i++) {
                chain_insert(store, chain, level, rules[start + i]);
                tcls_rebuilder_quiesce();
            }
        }
        ovsrcu_set(link, chain);
        link = &chain->next;
    }
    free(plans);
    free(masks);
}

bool
tcls_chains_is_empty(const struct tcls_chains *chains)
{
    return !chain_at(&chains->first);
}

static void
free_entries(struct ovs_list *entries)
{
    struct entry *entry;

    LIST_FOR_EACH_SAFE (entry, node, entries) {
        struct twin *twin, *next;

        for (twin = twin_at(&entry->twins); twin; twin = next) {
            next = twin_at(&twin->next);
            free(twin);
        }
        free_entries(&entry->owners);
        free(entry);
    }
}

/* Frees 'chains', as a step in destroying their store. */
void
tcls_chains_destroy(struct tcls_chains *chains)
{
    struct tcls_chain *chain, *next;

    for (chain = chain_at(&chains->first); chain; chain = next) {
        next = chain_at(&chain->next);
        free_entries(&chain->owners);
        free(chain);
    }
}
