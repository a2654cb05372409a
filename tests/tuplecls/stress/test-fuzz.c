/* SPDX-License-Identifier: Apache-2.0 */

/* Feeds seeded random bytes to the fuzz target, without libFuzzer. */

#include <config.h>

#include "random.h"
#include "tests/ovstest.h"
#include "tests/tuplecls/stress/fuzz-engines.h"
#include "util.h"

static void
test_fuzz_main(int argc, char *argv[])
{
    unsigned int n_inputs;

    set_program_name(argv[0]);
    if (argc != 2 || !str_to_uint(argv[1], 10, &n_inputs)) {
        ovs_fatal(0, "usage: %s N_INPUTS", argv[0]);
    }
    for (unsigned int seed = 1; seed <= n_inputs; seed++) {
        uint8_t input[256];

        random_set_seed(seed * 2654435761u);
        random_bytes(input, sizeof input);
        LLVMFuzzerTestOneInput(input, random_range(sizeof input));
    }
}

OVSTEST_REGISTER("test-fuzz", test_fuzz_main);
