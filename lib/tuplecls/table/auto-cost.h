/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_AUTO_COST_H
#define TUPLECLS_TABLE_AUTO_COST_H 1

/* Estimates what a lookup costs, with an index and with stock's code.
 *
 * A clock would make the choice of engine depend on what else the machine is
 * doing.  These count the steps of lookups for keys drawn from the rules, and
 * weigh them with about the nanoseconds that each takes. */

#include "tuplecls/engine.h"

struct tcls_costs {
    size_t n_masks;
    double index;               /* To find the answer. */
    double wildcards;           /* On top of that, whatever the engine. */
    double tss;                 /* For both. */
};

double tcls_estimate_index(const struct tcls_index *,
                           const struct tcls_rule *const rules[], size_t n);
void tcls_estimate_costs(const struct tcls_index *,
                         const struct tcls_rule *const rules[], size_t n,
                         struct tcls_costs *);

#endif /* tuplecls/table/auto-cost.h */
