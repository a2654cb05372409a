/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_ADVISE_PRINT_H
#define CLSBENCH_ADVISE_PRINT_H 1

/* Prints advice on one screen, or as JSON. */

#include "utilities/clsbench/advise/advice.h"

void advice_print(const struct advice *, bool as_json);

#endif /* clsbench/advise/print.h */
