/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_KERNELS_H
#define TUPLECLS_KEY_KERNELS_H 1

/* The inner loops of a batch lookup, once for each instruction set.  All
 * versions give the same answers.  Each function works on the members of a
 * batch that have a 1-bit in 'map'. */

#include "bitmap.h"
#include "tuplecls/key/batch.h"

struct smap;

/* How to make a key from any miniflow that has a given map. */
struct tcls_gather_plan {
    struct flowmap map;
    size_t n_words;             /* 32-bit words in such a miniflow. */
    size_t n_lanes;             /* In the key, in whole blocks. */

    /* For each lane, the index of its word in the miniflow, and two flags that
     * are 0 or all-ones.  A lane that is not present is zero. */
    uint32_t sources[TCLS_MAX_LANES];
    uint32_t present[TCLS_MAX_LANES];
    uint32_t network_order[TCLS_MAX_LANES];
};

struct tcls_kernels {
    const char *name;
    bool (*is_supported)(void);

    /* Writes the key for 'flows[i]' at 'keys[i * plan->n_lanes]'. */
    void (*gather)(const struct tcls_gather_plan *plan,
                   const struct miniflow *const flows[], uint32_t map,
                   uint32_t keys[]);

    /* Stores tcls_hash() of key 'i' in 'hashes[i]'. */
    void (*hash)(const struct tcls_mask *, const struct tcls_batch *,
                 uint32_t map, uint32_t hashes[]);

    /* Returns the part of 'map' for which 'batch->rules[i]' matches key
     * 'i'. */
    uint32_t (*match)(const struct tcls_batch *batch, uint32_t map);

    /* Returns true if 'flow' has 'value' in the bits of 'mask', which has the
     * same map as 'value'. */
    bool (*covers)(const struct miniflow *value, const struct miniflow *mask,
                   const struct miniflow *flow);
};

bool tcls_portable_covers(const struct miniflow *value,
                          const struct miniflow *mask,
                          const struct miniflow *flow);

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__CHECKER__)
#define TCLS_X86_KERNELS 1
extern const struct tcls_kernels tcls_kernels_avx2;
extern const struct tcls_kernels tcls_kernels_avx512;
#endif
extern const struct tcls_kernels tcls_kernels_portable;

/* The version in use, which may change between any two calls. */
extern const struct tcls_kernels *volatile tcls_kernels;

void tcls_kernels_init(void);
void tcls_kernels_configure(const struct smap *other_config);
const struct tcls_kernels *tcls_kernels_at(size_t idx);

#endif /* tuplecls/key/kernels.h */
