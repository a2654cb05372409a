/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLSBENCH_RUN_PROGRESS_H
#define CLSBENCH_RUN_PROGRESS_H 1

/* A status line on standard error, if that is a terminal and a run is long. */

#include <stddef.h>

void progress_show(const char *who, const char *what, size_t done,
                   size_t total);
void progress_clear(void);

#endif /* clsbench/run/progress.h */
