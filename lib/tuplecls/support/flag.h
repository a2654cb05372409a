/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_FLAG_H
#define TUPLECLS_SUPPORT_FLAG_H 1

#include "ovs-atomic.h"

/* Reads 'flag', and sees what its writer did before setting it. */
static inline bool
tcls_flag(const atomic_bool *flag)
{
    bool value;

    atomic_read_explicit(CONST_CAST(atomic_bool *, flag), &value,
                         memory_order_acquire);
    return value;
}

#endif /* tuplecls/support/flag.h */
