/* SPDX-License-Identifier: Apache-2.0 */

/* Included first in a ThreadSanitizer build.  The sanitizer ignores fences, so
 * this shows it the order that Open vSwitch gets from them. */

#include <config.h>

#include <sanitizer/tsan_interface.h>

#include "openvswitch/thread.h"
#include "ovs-atomic.h"

/* The last unref comes after the others. */
#define ovs_refcount_unref(REFCOUNT) \
    __c11_atomic_fetch_sub(&(REFCOUNT)->count, 1, memory_order_acq_rel)

/* A thread that finds the work done comes after that work. */
#define ovsthread_once_start(ONCE) \
    (ovsthread_once_start(ONCE) || (__tsan_acquire(ONCE), false))
#define ovsthread_once_done(ONCE) \
    (__tsan_release(ONCE), ovsthread_once_done(ONCE))
