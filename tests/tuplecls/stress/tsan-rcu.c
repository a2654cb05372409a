/* SPDX-License-Identifier: Apache-2.0 */

/* Shows RCU grace periods to ThreadSanitizer.
 *
 * The RCU thread learns that a reader has quiesced from a plain variable,
 * which the sanitizer does not count as synchronization.  But that reader has
 * just released the one mutex that all "struct seq"s share, so it is enough to
 * take that mutex before each callback. */

#include <config.h>

#include "seq.h"
#include "util.h"

/* The linker's names for the function and for its replacement. */
void __real_ovsrcu_postpone__(void (*function)(void *aux), void *aux);
void __wrap_ovsrcu_postpone__(void (*function)(void *aux), void *aux);

struct callback {
    void (*function)(void *aux);
    void *aux;
};

static void
call_after_readers(void *callback_)
{
    struct callback *callback = callback_;

    seq_lock();
    seq_unlock();
    callback->function(callback->aux);
    free(callback);
}

void
__wrap_ovsrcu_postpone__(void (*function)(void *aux), void *aux)
{
    struct callback callback = { function, aux };

    __real_ovsrcu_postpone__(call_after_readers,
                             xmemdup(&callback, sizeof callback));
}
