/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_REVALIDATE_CREDITS_H
#define BRIDGE_REVALIDATE_CREDITS_H 1

/* Makes a translation cache small.
 *
 * Most of a long pipeline's cache is pairs of 40-byte entries, for a table and
 * the flow that was hit in it.  A pointer to the flow says as much, so each
 * run of such pairs becomes one XC_RULES entry. */

#include <stdbool.h>
#include <stdint.h>

struct change_log;
struct dpif_flow_stats;
struct xc_entry;
struct xlate_cache;

void credits_pack(struct xlate_cache *);
void credits_drop_moved_macs(struct xlate_cache *, const struct change_log *,
                             uint64_t serial);

/* For an XC_RULES entry. */
void credits_push(const struct xc_entry *, const struct dpif_flow_stats *,
                  bool offloaded);
void credits_clear(struct xc_entry *);

#endif /* bridge/revalidate/credits.h */
