/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_RULE_H
#define TUPLECLS_RULE_H 1

/* The name that engines from outside this tree include. */

#include "tuplecls/key/rule.h"

#endif /* tuplecls/rule.h */
