/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KEY_GATHER_H
#define TUPLECLS_KEY_GATHER_H 1

/* Makes the keys of a batch of packets. */

#include "tuplecls/key/layout.h"

void tcls_layout_gather_batch(const struct tcls_layout *, size_t n_lanes,
                              const struct miniflow *const flows[],
                              size_t n_flows, uint32_t keys[]);

#endif /* tuplecls/key/gather.h */
