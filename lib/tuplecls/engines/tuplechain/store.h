/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLECHAIN_STORE_H
#define TUPLECLS_ENGINES_TUPLECHAIN_STORE_H 1

/* What chains are made of.  store.c keeps the tuples and their entries,
 * chains.c arranges them in chains, and bisect.c looks keys up. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "tuplecls/containers/multimap.h"
#include "tuplecls/engine.h"

/* A rule leaves fewer markers than this, and a chain takes 6 probes. */
#define TCLS_MAX_CHAIN 32

/* Entries that one update may visit to pass on a hint or to leave markers in a
 * new tuple. */
#define TCLS_CHAIN_EFFORT 256

struct tcls_chain;

struct tcls_chain_store {
    struct tcls_multimap entries;
    struct hmap masks;          /* Copies, since tuples outlive rules. */
    uint32_t last_id;
    size_t n_chains;
    size_t bytes;               /* Without 'entries'. */
    bool hints_lag;             /* Was a hint not passed on in full? */
};

typedef OVSRCU_TYPE(struct tcls_chain *) tcls_chain_link;

void tcls_chain_store_init(struct tcls_chain_store *, size_t n_rules);
void tcls_chain_store_destroy(struct tcls_chain_store *);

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

const struct tcls_mask *chain_find_mask(const struct tcls_chain_store *,
                                        const struct tcls_mask *);
struct tuple chain_tuple_create(struct tcls_chain_store *,
                                const struct tcls_mask *);
void chain_tuple_release(struct tcls_chain_store *, const struct tuple *);

struct entry *chain_entry_create(struct tcls_chain_store *,
                                 struct tcls_chain *, struct tuple *,
                                 struct entry *marker, const uint32_t key[]);
void chain_entry_release(struct tcls_chain_store *, struct tuple *,
                         struct entry *);
void chain_entry_add_rule(struct tcls_chain_store *, struct entry *,
                          const struct tcls_rule *);
bool chain_entry_remove_rule(struct tcls_chain_store *, struct entry *,
                             const struct tcls_rule *);
tcls_rank chain_entry_best_rank(const struct entry *);
bool chain_entry_set_hint(struct entry *, tcls_rank hint, size_t *effort);

static inline struct tcls_chain *
chain_at(const tcls_chain_link *link)
{
    return ovsrcu_get(struct tcls_chain *, link);
}

static inline struct twin *
twin_at(const twin_link *link)
{
    return ovsrcu_get(struct twin *, link);
}

static inline struct entry *
entry_marker(const struct entry *entry)
{
    return ovsrcu_get(struct entry *, &entry->marker);
}

static inline const struct tcls_rule *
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

#endif /* tuplecls/engines/tuplechain/store.h */
