/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLETREE_LOOKUP_H
#define TUPLECLS_ENGINES_TUPLETREE_LOOKUP_H 1

/* The engine's functions for readers. */

#include "tuplecls/engines/tupletree/node.h"

void tree_lookup(const struct tcls_index *, struct tcls_batch *);
void tree_search(const struct tcls_index *, struct tcls_search *);
void tree_search_batch(const struct tcls_index *, struct tcls_ranked_batch *);

#endif /* tuplecls/engines/tupletree/lookup.h */
