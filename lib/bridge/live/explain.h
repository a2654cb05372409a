/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_LIVE_EXPLAIN_H
#define BRIDGE_LIVE_EXPLAIN_H 1

/* Names the tables and flows behind a live megaflow.  For the main thread. */

#include <stdbool.h>

struct ds;
struct live_megaflow;
struct rule;

void live_explain_init(void);

typedef void live_format_func(struct ds *, struct rule *, bool offload_stats);
void live_explain_megaflow(struct ds *, const struct live_megaflow *,
                           live_format_func *);

#endif /* bridge/live/explain.h */
