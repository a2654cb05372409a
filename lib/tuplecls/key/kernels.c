/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/kernels.h"

#include <stdlib.h>

#include "entropy.h"
#include "ovs-thread.h"
#include "tuplecls/support/setting.h"

/* Slowest first. */
static const struct tcls_kernels *const all_kernels[] = {
    &tcls_kernels_portable,
#ifdef TCLS_X86_KERNELS
    &tcls_kernels_avx2,
    &tcls_kernels_avx512,
#endif
};

const struct tcls_kernels *volatile tcls_kernels = &tcls_kernels_portable;
static const struct tcls_kernels *default_kernels;

/* Returns the 'idx'th version that this CPU can run, or NULL past the last. */
const struct tcls_kernels *
tcls_kernels_at(size_t idx)
{
    for (size_t i = 0; i < ARRAY_SIZE(all_kernels); i++) {
        if (all_kernels[i]->is_supported() && !idx--) {
            return all_kernels[i];
        }
    }
    return NULL;
}

static const char *
choice_name(size_t idx)
{
    return (!idx ? "auto"
            : tcls_kernels_at(idx - 1) ? tcls_kernels_at(idx - 1)->name
            : NULL);
}

static const struct tcls_kernels *
chosen_or_default(const struct tcls_choice *choice)
{
    return (choice->is_set && choice->idx ? tcls_kernels_at(choice->idx - 1)
            : default_kernels);
}

/* Seeds the hash function and picks the fastest version, or the one that
 * $TUPLECLS_KERNELS names. */
void
tcls_kernels_init(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        struct tcls_choice choice;

        get_entropy_or_die(tcls_hash_seeds, sizeof tcls_hash_seeds);
        for (size_t i = 0; tcls_kernels_at(i); i++) {
            default_kernels = tcls_kernels_at(i);
        }
        tcls_choice_from_env(&choice, "TUPLECLS_KERNELS", "instruction set",
                             choice_name);
        tcls_kernels = default_kernels = chosen_or_default(&choice);
        ovsthread_once_done(&once);
    }
}

/* Applies "lookup-isa" in 'other_config'.  For the main thread. */
void
tcls_kernels_configure(const struct smap *other_config)
{
    static struct tcls_choice choice;

    tcls_kernels_init();
    tcls_choice_update(&choice, other_config, "lookup-isa", "",
                       "instruction set", choice_name);

    /* PMD threads are reading it. */
    if (tcls_kernels != chosen_or_default(&choice)) {
        tcls_kernels = chosen_or_default(&choice);
    }
}
