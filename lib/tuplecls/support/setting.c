/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/support/setting.h"

#include <stdlib.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(tuplecls);

/* Appends the valid names to 's', separated by commas. */
void
tcls_format_names(tcls_namer *namer, struct ds *s)
{
    for (size_t i = 0; namer(i); i++) {
        ds_put_format(s, "%s%s", i ? ", " : "", namer(i));
    }
}

static void
choose(struct tcls_choice *choice, const char *name, const char *key,
       const char *where, const char *kind, tcls_namer *namer)
{
    size_t idx = 0;

    while (name && namer(idx) && strcmp(name, namer(idx)) != 0) {
        idx++;
    }
    if (!name || namer(idx)) {
        free(choice->rejected);
        choice->rejected = NULL;
        choice->is_set = name;
        choice->idx = idx;
    } else if (!nullable_string_is_equal(name, choice->rejected)) {
        struct ds names = DS_EMPTY_INITIALIZER;

        tcls_format_names(namer, &names);
        VLOG_WARN("%s%s: ignoring unknown %s \"%s\" (valid names: %s)",
                  where, key, kind, name, ds_cstr(&names));
        ds_destroy(&names);
        free(choice->rejected);
        choice->rejected = xstrdup(name);
    }
}

/* Updates 'choice' from 'key' in 'config'.  An unknown name leaves it as it
 * was and is logged once, as a 'kind' and with 'where' in front of 'key'. */
void
tcls_choice_update(struct tcls_choice *choice, const struct smap *config,
                   const char *key, const char *where, const char *kind,
                   tcls_namer *namer)
{
    choose(choice, smap_get(config, key), key, where, kind, namer);
}

/* Initializes 'choice' from environment 'variable'.  It needs no
 * tcls_choice_destroy(). */
void
tcls_choice_from_env(struct tcls_choice *choice, const char *variable,
                     const char *kind, tcls_namer *namer)
{
    const char *name = getenv(variable);

    *choice = (struct tcls_choice) { .is_set = false };
    choose(choice, name && name[0] ? name : NULL, variable, "$", kind, namer);
    tcls_choice_destroy(choice);
}

void
tcls_choice_destroy(struct tcls_choice *choice)
{
    free(choice->rejected);
    choice->rejected = NULL;
}
