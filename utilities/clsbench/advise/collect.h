/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_COLLECT_H
#define CLSBENCH_ADVISE_COLLECT_H 1

/* Finds the evidence: in files, in folders or at the local switch.  Exits if
 * there is none. */

#include "utilities/clsbench/advise/evidence.h"

void collect_evidence(struct evidence *, char *const names[], size_t n);

#endif /* clsbench/advise/collect.h */
