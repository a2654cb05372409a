/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_STORE_H
#define TUPLECLS_TABLE_STORE_H 1

/* Memory for one table's rules and masks.
 *
 * From malloc(), a rule would straddle two cache lines and share its page with
 * a few megaflows.  Here rules lie side by side in slabs, and equal masks are
 * stored once.
 *
 * All functions are thread-safe. */

#include "tuplecls/key/rule.h"

struct tcls_store *tcls_store_create(void);
void tcls_store_destroy(struct tcls_store *);
size_t tcls_store_bytes(struct tcls_store *);
size_t tcls_store_n_masks(struct tcls_store *);

struct tcls_rule *tcls_store_add(struct tcls_store *, const uint32_t bits[],
                                 const uint32_t value[], size_t n_lanes,
                                 int priority, void *owner);
void tcls_store_free(struct tcls_rule *);

#endif /* tuplecls/table/store.h */
