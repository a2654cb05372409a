/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_MULTIMAP_H
#define TUPLECLS_MULTIMAP_H 1

/* The name that engines from outside this tree include. */

#include "tuplecls/containers/multimap.h"

#endif /* tuplecls/multimap.h */
