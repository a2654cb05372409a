/* SPDX-License-Identifier: Apache-2.0 */

/* Included first in a ThreadSanitizer build.  The sanitizer ignores fences, so
 * this orders the last unref after the others without one. */

#include <config.h>

#include "ovs-atomic.h"

#define ovs_refcount_unref(REFCOUNT) \
    __c11_atomic_fetch_sub(&(REFCOUNT)->count, 1, memory_order_acq_rel)
