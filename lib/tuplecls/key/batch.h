/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_BATCH_H
#define TUPLECLS_KEY_BATCH_H 1

/* Keys that are looked up together, so that their cache misses overlap. */

#include "tuplecls/key/rule.h"

#define TCLS_MAX_BATCH 32

/* Keys that each want one matching rule, whatever its rank. */
struct tcls_batch {
    const uint32_t *keys;       /* See tcls_batch_key(). */
    size_t key_lanes;
    uint32_t pending;           /* 1-bit for each key with no rule yet. */
    unsigned int n_probes;      /* Tables or nodes visited, over all keys. */
    const struct tcls_rule *rules[TCLS_MAX_BATCH];  /* Junk while pending. */
};

/* A key may be read up to TCLS_MAX_LANES lanes from its start.  Lanes that the
 * layout gained during a lookup hold junk, but then the table starts over. */
static inline const uint32_t *
tcls_batch_key(const struct tcls_batch *batch, size_t i)
{
    return &batch->keys[i * batch->key_lanes];
}

/* Returns a bitmap of the first 'n' keys in a batch. */
static inline uint32_t
tcls_batch_map(size_t n)
{
    return (UINT64_C(1) << n) - 1;
}

static inline void
tcls_batch_resolve(struct tcls_batch *batch, size_t i,
                   const struct tcls_rule *rule)
{
    batch->rules[i] = rule;
    batch->pending &= ~(UINT32_C(1) << i);
}

#endif /* tuplecls/key/batch.h */
