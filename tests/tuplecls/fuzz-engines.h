/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TESTS_TUPLECLS_FUZZ_ENGINES_H
#define TESTS_TUPLECLS_FUZZ_ENGINES_H 1

#include <stddef.h>
#include <stdint.h>

/* libFuzzer's entry point.  Aborts on a wrong answer, else returns 0. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif /* tests/tuplecls/fuzz-engines.h */
