/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/upcall.h"

#include "ovs-thread.h"

DEFINE_STATIC_PER_THREAD_DATA(bool, no_install, false);

static ATOMIC(enum live_mode) overall_mode = LIVE_NEVER;

void
live_upcall_set_no_install(bool value)
{
    *no_install_get() = value;
}

bool
live_upcall_no_install(void)
{
    return *no_install_get();
}

void
live_set_overall_mode(enum live_mode mode)
{
    if (mode != live_overall_mode()) {
        atomic_store(&overall_mode, mode);
    }
}

enum live_mode
live_overall_mode(void)
{
    enum live_mode mode;

    atomic_read_relaxed(&overall_mode, &mode);
    return mode;
}
