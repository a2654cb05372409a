/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_OUTLOOK_H
#define CLSBENCH_ADVISE_OUTLOOK_H 1

/* Whether live tables would take the place of a switch's upcalls.
 *
 * They do only where many upcalls would have shared one megaflow, had the
 * large tables been searched in the datapath.  Whatever else splits megaflows
 * splits that one too. */

#include "utilities/clsbench/advise/model.h"
#include "utilities/clsbench/advise/tables.h"

enum upcall_fate {
    UPCALLS_GO,
    UPCALLS_MAY_STAY,
    UPCALLS_STAY,
};

struct outlook {
    enum upcall_fate fate;
    char why[160];              /* Unless they go. */
    bool recirculates;
};

void outlook_init(struct outlook *, const struct evidence *,
                  const struct tables *, const struct load *,
                  size_t n_megaflows);

#endif /* clsbench/advise/outlook.h */
