/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_LAYOUT_H
#define TUPLECLS_LAYOUT_H 1

/* The name that engines from outside this tree include. */

#include "tuplecls/key/gather.h"
#include "tuplecls/key/layout.h"

#endif /* tuplecls/layout.h */
