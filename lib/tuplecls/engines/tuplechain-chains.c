/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/tuplechain-chains.h"

#include "bitmap.h"
#include "hash.h"
#include "openvswitch/list.h"
#include "tuplecls/engines/tuplechain-cover.h"

typedef OVSRCU_TYPE(const struct tcls_rule *) rule_link;
typedef OVSRCU_TYPE(struct twin *) twin_link;

/* A further rule with an entry's mask and key. */
struct twin {
    twin_link next;
    const struct tcls_rule *rule;
};

/* A key in a tuple: the place of a rule, a marker, or both. */
struct entry {
    struct ovs_list owners;     /* The entries whose marker this is. */
    struct ovs_list node;       /* In the marker's or the chain's 'owners'. */

    OVSRCU_TYPE(struct entry *) marker;     /* In the previous tuple. */
    tcls_atomic_rank hint;      /* Best rank here or down the markers. */
    rule_link rule;
    twin_link twins;
    uint32_t tuple_id;
    uint32_t key[];
};

struct shared_mask {
    struct hmap_node node;      /* In the store's 'masks'. */
    struct tcls_mask *mask;
    size_t n_refs;
};

/* A tuple's entries are those in the store with its 'id'.  The mask could not
 * serve for that: a reader of an old version of a chain must not stray into
 * another chain that has since been given the same mask. */
struct tuple {
    const struct tcls_mask *mask;
    uint32_t id;
    uint32_t n_entries;         /* For the writer. */
};

struct tcls_chain {
    struct ovs_list owners;     /* The entries of the first tuple. */
    tcls_chain_link next;
    tcls_atomic_rank bound;
    tcls_atomic_rank unhinted;  /* Best rank that some hints may lack. */
    size_t n_tuples;
    struct tuple tuples[];
};

static struct tcls_chain *
chain_at(const tcls_chain_link *link)
{
    return ovsrcu_get(struct tcls_chain *, link);
}

static struct twin *
twin_at(const twin_link *link)
{
    return ovsrcu_get(struct twin *, link);
}

static struct entry *
entry_marker(const struct entry *entry)
{
    return ovsrcu_get(struct entry *, &entry->marker);
}

static const struct tcls_rule *
entry_rule(const struct entry *entry)
{
    return ovsrcu_get(const struct tcls_rule *, &entry->rule);
}

static inline uint32_t
tuple_hash(const struct tuple *tuple, const uint32_t key[])
{
    return tcls_hash(tuple->mask, key) + tuple->id * UINT32_C(0x9e3779b1);
}

static inline struct entry *
find_entry(const struct tcls_chain_store *store, const struct tuple *tuple,
           uint32_t hash, const uint32_t key[])
{
    struct entry *entry;

    TCLS_MULTIMAP_FOR_EACH_WITH_HASH (entry, hash, &store->entries) {
        if (entry->tuple_id == tuple->id
            && tcls_keys_agree(tuple->mask, entry->key, key)) {
            break;
        }
    }
    return entry;
}

/* Lookups. */

/* The search for the last tuple in a chain that has an entry for a key. */
struct bisection {
    const struct tcls_chain *chain;
    const struct entry *hit;    /* In tuple 'low' - 1. */
    uint32_t low, high;         /* These tuples are still in question. */
    uint32_t hash;              /* For the tuple in their middle. */
};

static inline void
bisection_start(struct bisection *b, const struct tcls_chain *chain)
{
    *b = (struct bisection) { .chain = chain, .high = chain->n_tuples };
}

static inline void
bisection_hash(struct bisection *b, const uint32_t key[])
{
    b->hash = tuple_hash(&b->chain->tuples[(b->low + b->high - 1) / 2], key);
}

/* Probes one tuple.  Returns false if that was the last. */
static inline bool
bisection_step(struct bisection *b, const struct tcls_chain_store *store,
               const uint32_t key[])
{
    uint32_t middle = (b->low + b->high - 1) / 2;
    const struct entry *entry = find_entry(store, &b->chain->tuples[middle],
                                           b->hash, key);

    if (entry) {
        b->hit = entry;
        b->low = middle + 1;
    } else {
        b->high = middle;
    }
    return b->low < b->high;
}

static inline void
bisect(struct bisection *b, const struct tcls_chain_store *store,
       const struct tcls_chain *chain, const uint32_t key[],
       unsigned int *n_probes)
{
    bisection_start(b, chain);
    do {
        bisection_hash(b, key);
        *n_probes += 1;
    } while (bisection_step(b, store, key));
}

/* Returns true if a rule at 'entry' or down its markers may beat 'floor'. */
static inline bool
worth_walking(const struct tcls_chain *chain, const struct entry *entry,
              tcls_rank floor)
{
    return entry && (tcls_rank_get(&entry->hint) > floor
                     || tcls_rank_get(&chain->unhinted) > floor);
}

void
tcls_chains_search(const struct tcls_chain_store *store,
                   const struct tcls_chains *chains,
                   struct tcls_search *search)
{
    for (const struct tcls_chain *chain = chain_at(&chains->first); chain;
         chain = chain_at(&chain->next)) {
        struct bisection b;

        if (tcls_rank_get(&chain->bound) <= search->floor) {
            continue;
        }
        bisect(&b, store, chain, search->key, &search->n_probes);
        for (const struct entry *entry = b.hit;
             worth_walking(chain, entry, search->floor);
             entry = entry_marker(entry)) {
            const struct tcls_rule *rule = entry_rule(entry);

            if (rule) {
                tcls_search_offer(search, rule);
            }
            for (const struct twin *twin = twin_at(&entry->twins); twin;
                 twin = twin_at(&twin->next)) {
                tcls_search_offer(search, twin->rule);
            }
        }
    }
}

/* Returns a rule at the last hit or down its markers, or NULL. */
static inline const struct tcls_rule *
bisection_rule(const struct bisection *b)
{
    for (const struct entry *entry = b->hit;
         worth_walking(b->chain, entry, TCLS_RANK_NONE);
         entry = entry_marker(entry)) {
        const struct tcls_rule *rule = entry_rule(entry);
        const struct twin *twin = rule ? NULL : twin_at(&entry->twins);

        if (rule || twin) {
            return rule ? rule : twin->rule;
        }
    }
    return NULL;
}

/* Looks up each key 'i' in 'map' in 'chains[i]'.  The keys take their probes
 * in turns, so that their cache misses overlap. */
void
tcls_chains_lookup(const struct tcls_chain_store *store,
                   const struct tcls_chains *const chains[], uint32_t map,
                   struct tcls_batch *batch)
{
    struct bisection bisections[TCLS_MAX_BATCH];
    size_t i;

    ULLONG_FOR_EACH_1 (i, map) {
        const struct tcls_chain *chain = chain_at(&chains[i]->first);

        if (chain) {
            bisection_start(&bisections[i], chain);
        } else {
            ULLONG_SET0(map, i);
        }
    }

    while (map) {
        batch->n_probes += count_1bits(map);
        ULLONG_FOR_EACH_1 (i, map) {
            bisection_hash(&bisections[i], tcls_batch_key(batch, i));
            tcls_multimap_prefetch(&store->entries, bisections[i].hash);
        }
        ULLONG_FOR_EACH_1 (i, map) {
            struct bisection *b = &bisections[i];
            bool more = bisection_step(b, store, tcls_batch_key(batch, i));
            const struct tcls_rule *rule = bisection_rule(b);

            if (rule) {
                tcls_batch_resolve(batch, i, rule);
                ULLONG_SET0(map, i);
            } else if (!more) {
                const struct tcls_chain *next = chain_at(&b->chain->next);

                if (next) {
                    OVS_PREFETCH(chain_at(&next->next));
                    bisection_start(b, next);
                } else {
                    ULLONG_SET0(map, i);
                }
            }
        }
    }
}

/* Tuples. */

static uint32_t
hash_mask(const struct tcls_mask *mask)
{
    return hash_words(mask->bits, mask->n_lanes, 0);
}

static struct shared_mask *
find_mask(const struct tcls_chain_store *store, const struct tcls_mask *mask)
{
    struct shared_mask *shared;

    HMAP_FOR_EACH_WITH_HASH (shared, node, hash_mask(mask), &store->masks) {
        if (tcls_mask_equal(shared->mask, mask)) {
            return shared;
        }
    }
    return NULL;
}

static struct tuple
tuple_create(struct tcls_chain_store *store, const struct tcls_mask *mask)
{
    struct shared_mask *shared = find_mask(store, mask);

    if (!shared) {
        shared = xzalloc(sizeof *shared);
        shared->mask = tcls_mask_create(mask->bits, mask->n_lanes);
        hmap_insert(&store->masks, &shared->node, hash_mask(mask));
        store->bytes += sizeof *shared + tcls_mask_size(mask);
    }
    shared->n_refs++;
    store->bytes += sizeof(struct tuple);
    return (struct tuple) { .mask = shared->mask, .id = ++store->last_id };
}

static void
tuple_release(struct tcls_chain_store *store, const struct tuple *tuple)
{
    struct shared_mask *shared = find_mask(store, tuple->mask);

    if (!--shared->n_refs) {
        store->bytes -= sizeof *shared + tcls_mask_size(shared->mask);
        hmap_remove(&store->masks, &shared->node);
        ovsrcu_postpone(free, shared->mask);
        free(shared);
    }
    store->bytes -= sizeof *tuple;
}

/* Entries. */

static size_t
entry_size(const struct tuple *tuple)
{
    return offsetof(struct entry, key) + tuple->mask->n_lanes * sizeof(int);
}

/* Adds an entry for 'key', without rules, to a tuple of 'chain'. */
static struct entry *
entry_create(struct tcls_chain_store *store, struct tcls_chain *chain,
             struct tuple *tuple, struct entry *marker, const uint32_t key[])
{
    struct entry *entry = xzalloc(entry_size(tuple));

    ovs_list_init(&entry->owners);
    ovs_list_push_back(marker ? &marker->owners : &chain->owners,
                       &entry->node);
    ovsrcu_init(&entry->marker, marker);
    atomic_init(&entry->hint,
                marker ? tcls_rank_get(&marker->hint) : TCLS_RANK_NONE);
    entry->tuple_id = tuple->id;
    memcpy(entry->key, key, tuple->mask->n_lanes * sizeof *key);

    tcls_multimap_insert(&store->entries, tuple_hash(tuple, key), entry);
    tuple->n_entries++;
    store->bytes += entry_size(tuple);
    return entry;
}

static void
entry_release(struct tcls_chain_store *store, struct tuple *tuple,
              struct entry *entry)
{
    tcls_multimap_remove(&store->entries, tuple_hash(tuple, entry->key),
                         entry);
    ovs_list_remove(&entry->node);
    tuple->n_entries--;
    store->bytes -= entry_size(tuple);
    ovsrcu_postpone(free, entry);
}

static void
entry_add_rule(struct tcls_chain_store *store, struct entry *entry,
               const struct tcls_rule *rule)
{
    if (entry_rule(entry)) {
        struct twin *twin = xmalloc(sizeof *twin);

        twin->rule = rule;
        ovsrcu_init(&twin->next, twin_at(&entry->twins));
        ovsrcu_set(&entry->twins, twin);
        store->bytes += sizeof *twin;
    } else {
        ovsrcu_set(&entry->rule, rule);
    }
}

static bool
entry_remove_rule(struct tcls_chain_store *store, struct entry *entry,
                  const struct tcls_rule *rule)
{
    struct twin *twin;

    if (entry_rule(entry) == rule) {
        ovsrcu_set(&entry->rule, NULL);
        return true;
    }
    for (twin_link *link = &entry->twins; (twin = twin_at(link));
         link = &twin->next) {
        if (twin->rule == rule) {
            ovsrcu_set(link, twin_at(&twin->next));
            ovsrcu_postpone(free, twin);
            store->bytes -= sizeof *twin;
            return true;
        }
    }
    return false;
}

static tcls_rank
entry_best_rank(const struct entry *entry)
{
    const struct entry *marker = entry_marker(entry);
    const struct tcls_rule *rule = entry_rule(entry);
    tcls_rank best = marker ? tcls_rank_get(&marker->hint) : TCLS_RANK_NONE;

    best = rule ? MAX(best, rule->rank) : best;
    for (const struct twin *twin = twin_at(&entry->twins); twin;
         twin = twin_at(&twin->next)) {
        best = MAX(best, twin->rule->rank);
    }
    return best;
}

/* Sets the hint of 'entry' and passes the change on to its owners.  Returns
 * false if '*effort' ran out first. */
static bool
entry_set_hint(struct entry *entry, tcls_rank hint, size_t *effort)
{
    struct entry *owner;

    if (hint == tcls_rank_get(&entry->hint)) {
        return true;
    }
    atomic_store_relaxed(&entry->hint, hint);
    LIST_FOR_EACH (owner, node, &entry->owners) {
        if (!*effort) {
            return false;
        }
        *effort -= 1;
        if (!entry_set_hint(owner, entry_best_rank(owner), effort)) {
            return false;
        }
    }
    return true;
}

/* Chains. */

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
            marker = entry_create(store, chain, tuple, entry_marker(entry),
                                  entry->key);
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
    *tuple = tuple_create(store, mask);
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
        tuple_release(store, &chain->tuples[--n]);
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
            entry = entry_create(store, chain, tuple, marker, rule->value);
        }
    }

    entry_add_rule(store, entry, rule);
    tcls_rank_raise(&chain->bound, rule->rank);
    if (rule->rank > tcls_rank_get(&entry->hint)
        && !entry_set_hint(entry, rule->rank, &effort)) {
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
    const struct shared_mask *shared = find_mask(store, mask);
    struct tcls_chain *chain;

    for (tcls_chain_link *link = &chains->first;
         shared && (chain = chain_at(link)); link = &chain->next) {
        for (size_t i = 0; i < chain->n_tuples; i++) {
            if (chain->tuples[i].mask == shared->mask) {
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
    if (!entry || !entry_remove_rule(store, entry, rule)) {
        return false;
    }

    /* A hint that stays too high only makes a walk longer. */
    entry_set_hint(entry, entry_best_rank(entry), &effort);

    while (entry && !entry_rule(entry) && !twin_at(&entry->twins)
           && ovs_list_is_empty(&entry->owners)) {
        struct entry *marker = entry_marker(entry);

        entry_release(store, &chain_at(link)->tuples[level--], entry);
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
            size_t start;
            size_t n_run = find_run(rules, n, plan->masks[level], &start);

            chain->tuples[level] = tuple_create(store, plan->masks[level]);
            for (size_t i = 0; i < n_run; i++) {
                chain_insert(store, chain, level, rules[start + i]);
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

void
tcls_chain_store_init(struct tcls_chain_store *store, size_t n_rules)
{
    memset(store, 0, sizeof *store);
    tcls_multimap_init(&store->entries, n_rules);
    hmap_init(&store->masks);
}

void
tcls_chain_store_destroy(struct tcls_chain_store *store)
{
    struct shared_mask *shared;

    HMAP_FOR_EACH_SAFE (shared, node, &store->masks) {
        free(shared->mask);
        free(shared);
    }
    hmap_destroy(&store->masks);
    tcls_multimap_destroy(&store->entries);
}
