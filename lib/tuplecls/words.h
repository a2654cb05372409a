/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_WORDS_H
#define TUPLECLS_WORDS_H 1

/* The name that engines from outside this tree include. */

#include "tuplecls/key/words.h"

#endif /* tuplecls/words.h */
