/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLECHAIN_CHAINS_H
#define TUPLECLS_ENGINES_TUPLECHAIN_CHAINS_H 1

/* The plain TupleChain: chains of tuples, with markers and hints.
 *
 * An extended TupleChain has thousands of these, most with a few rules, so
 * they keep their entries and their masks in one shared store.
 *
 * Thread-safety
 * =============
 *
 * A reader bisects one version of a chain, whose tuples never change.  It
 * relies on three things, which hold at every step of an update:
 *
 *   - An entry has a marker in each earlier tuple of every version of its
 *     chain.  Markers are linked before their owners and unlinked after them.
 *
 *   - The 'marker' pointers lead from an entry through all of those.
 *
 *   - Once a rule's insertion is complete, its rank is at most the hint of
 *     each entry that leads to it, or else at most the chain's 'unhinted'. */

#include "tuplecls/engines/tuplechain/store.h"

/* All-zero when empty. */
struct tcls_chains {
    tcls_chain_link first;
};

void tcls_chains_build(struct tcls_chain_store *, struct tcls_chains *,
                       const struct tcls_rule *rules[], size_t n);
void tcls_chains_destroy(struct tcls_chains *);
bool tcls_chains_is_empty(const struct tcls_chains *);
void tcls_chains_insert(struct tcls_chain_store *, struct tcls_chains *,
                        const struct tcls_rule *);
bool tcls_chains_remove(struct tcls_chain_store *, struct tcls_chains *,
                        const struct tcls_rule *);

void tcls_chains_search(const struct tcls_chain_store *,
                        const struct tcls_chains *, struct tcls_search *);
void tcls_chains_lookup(const struct tcls_chain_store *,
                        const struct tcls_chains *const chains[], uint32_t map,
                        struct tcls_batch *);

#endif /* tuplecls/engines/tuplechain/chains.h */
