/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/kernels.h"

#include <stdlib.h>

#include "entropy.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "tuplecls/support/setting.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_kernels);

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

static void
select_kernels(const char *name)
{
    for (size_t i = 0; tcls_kernels_at(i); i++) {
        tcls_kernels = tcls_kernels_at(i);
        if (name && !strcmp(name, tcls_kernels->name)) {
            return;
        }
    }
    if (name && name[0]) {
        VLOG_WARN("TUPLECLS_KERNELS: \"%s\" is unknown or this CPU cannot run "
                  "it, using %s", name, tcls_kernels->name);
    }
}

/* Seeds the hash function and picks the fastest version, or the one that
 * $TUPLECLS_KERNELS names. */
void
tcls_kernels_init(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        get_entropy_or_die(tcls_hash_seeds, sizeof tcls_hash_seeds);
        select_kernels(getenv("TUPLECLS_KERNELS"));
        default_kernels = tcls_kernels;
        ovsthread_once_done(&once);
    }
}

static const char *
choice_name(size_t idx)
{
    return (!idx ? "auto"
            : tcls_kernels_at(idx - 1) ? tcls_kernels_at(idx - 1)->name
            : NULL);
}

/* Applies "lookup-isa" in 'other_config'.  For the main thread. */
void
tcls_kernels_configure(const struct smap *other_config)
{
    static struct tcls_choice choice;

    tcls_kernels_init();
    tcls_choice_update(&choice, other_config, "lookup-isa", "",
                       "instruction set", choice_name);
    tcls_kernels = (choice.is_set && choice.idx
                    ? tcls_kernels_at(choice.idx - 1) : default_kernels);
}
