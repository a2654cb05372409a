/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLETREE_BUILD_H
#define TUPLECLS_ENGINES_TUPLETREE_BUILD_H 1

/* Makes subtrees. */

#include "tuplecls/engines/tupletree/node.h"

char *tree_build(struct tupletree *, const struct tcls_rule *rules[], size_t n,
                 unsigned int depth);
char *tree_build_leaf(struct tupletree *, const struct tcls_rule *rules[],
                      size_t n);

#endif /* tuplecls/engines/tupletree/build.h */
