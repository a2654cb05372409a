/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_LINEAR_ENGINE_H
#define TUPLECLS_SUPPORT_LINEAR_ENGINE_H 1

#include "tuplecls/engine.h"

extern const struct tcls_engine linear_engine;

#endif /* tuplecls/support/linear-engine.h */
