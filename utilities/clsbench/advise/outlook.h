/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_OUTLOOK_H
#define CLSBENCH_ADVISE_OUTLOOK_H 1

/* How many of a switch's upcalls would stay with tuplecls.
 *
 * They go only where many upcalls would have shared one megaflow, had the
 * large tables been searched in the datapath.  Whatever else splits megaflows
 * splits that one too. */

#include "utilities/clsbench/advise/model.h"
#include "utilities/clsbench/advise/tables.h"

struct outlook {
    double staying[N_SCENARIOS];        /* As shares of the upcalls. */
    char why[160];                      /* The main cause of those. */
};

void outlook_init(struct outlook *, const struct evidence *,
                  const struct tables *, const struct load *);

static inline bool
outlook_most_stay(const struct outlook *o, enum scenario scenario)
{
    return o->staying[scenario] > 0.5;
}

#endif /* clsbench/advise/outlook.h */
