/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_KERNELS_H
#define TUPLECLS_KERNELS_H 1

/* The name that engines from outside this tree include. */

#include "tuplecls/engine.h"
#include "tuplecls/key/kernels.h"

#endif /* tuplecls/kernels.h */
