/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_STRESS_FUZZ_ENGINES_H
#define TUPLECLS_STRESS_FUZZ_ENGINES_H 1

#include <stddef.h>
#include <stdint.h>

/* libFuzzer's entry point.  Aborts on a wrong answer, else returns 0. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif /* tuplecls/stress/fuzz-engines.h */
