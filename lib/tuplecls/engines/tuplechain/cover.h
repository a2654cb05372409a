/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_TUPLECHAIN_COVER_H
#define TUPLECLS_ENGINES_TUPLECHAIN_COVER_H 1

/* Covers masks with as few chains as possible, where each mask in a chain is a
 * subset of the next. */

#include "tuplecls/key/rule.h"

/* More masks than this are covered in slices, each of them minimally.  That
 * bounds the time and the depth of recursion. */
#define TCLS_COVER_SLICE 1024

void tcls_chain_cover(const struct tcls_mask *masks[], size_t n);

#endif /* tuplecls/engines/tuplechain/cover.h */
