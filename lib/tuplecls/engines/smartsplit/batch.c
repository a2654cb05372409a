/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/smartsplit/batch.h"

void
smartsplit_search_batch(const struct tcls_index *index,
                        struct tcls_ranked_batch *batch)
{
#ifdef TCLS_X86_KERNELS
    if (tcls_kernels != &tcls_kernels_portable) {
        smartsplit_avx2_search_batch(smartsplit_cast(index), batch);
        return;
    }
#endif
    search_batch((struct steps) { smartsplit_split_place,
                                  smartsplit_filter_apply, tcls_rule_matches },
                 smartsplit_cast(index), batch);
}

void
smartsplit_lookup(const struct tcls_index *index, struct tcls_batch *batch)
{
    struct tcls_ranked_batch ranked = {
        .up = {
            .keys = batch->keys,
            .key_lanes = batch->key_lanes,
            .pending = batch->pending,
        },
    };
    size_t i;

    smartsplit_search_batch(index, &ranked);
    batch->n_probes += ranked.up.n_probes;
    ULLONG_FOR_EACH_1 (i, ranked.up.pending) {
        if (ranked.up.rules[i]) {
            tcls_batch_resolve(batch, i, ranked.up.rules[i]);
        }
    }
}
