/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/run/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "timeval.h"
#include "util.h"

#define FIRST_DELAY_MS 500
#define INTERVAL_MS 100

static long long int next_update;
static bool shown;

/* A step that cannot report on itself has a 'total' of 0. */
void
progress_show(const char *who, const char *what, size_t done, size_t total)
{
    long long int now = time_msec();

    if (!next_update) {
        next_update = isatty(STDERR_FILENO) ? now + FIRST_DELAY_MS : LLONG_MAX;
    }
    if (now >= next_update || (shown && !total)) {
        /* The cursor goes back, so that an error overwrites the line. */
        fprintf(stderr, "\033[K%s: %s", who, what);
        if (total) {
            fprintf(stderr, " %d%%", (int) (100.0 * done / total));
        }
        fputc('\r', stderr);
        next_update = now + INTERVAL_MS;
        shown = true;
    }
}

void
progress_clear(void)
{
    if (shown) {
        fputs("\033[K", stderr);
        shown = false;
    }
}
