/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/registry.h"

#include <stdlib.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "smap.h"

VLOG_DEFINE_THIS_MODULE(tuplecls);

const struct tcls_engine tcls_auto = {
    .name = "auto",
    .summary = "chooses for each table (the default)",
};

const struct tcls_engine tcls_tss = {
    .name = "tss",
    .summary = "stock tuple space search, one hash table per mask",
};

static const struct tcls_engine *const engines[] = {
    &tcls_auto,
    &tcls_tss,
    &tcls_tuplemerge,
    &tcls_tuplechain,
    &tcls_tupletree,
    &tcls_partitionsort,
    &tcls_smartsplit,
    &tcls_decomposition,
    &tcls_splitlookup,
};

/* Returns the 'idx'th choice, "auto" and "tss" first, or NULL past the last.
 * The real engines are those with a build() function. */
const struct tcls_engine *
tcls_engine_at(size_t idx)
{
    return idx < ARRAY_SIZE(engines) ? engines[idx] : NULL;
}

/* Returns the choice called 'name', or NULL if there is none. */
const struct tcls_engine *
tcls_engine_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(engines); i++) {
        if (!strcmp(engines[i]->name, name)) {
            return engines[i];
        }
    }
    return NULL;
}

/* Appends the valid names to 's', separated by commas. */
void
tcls_engine_format_names(struct ds *s)
{
    for (size_t i = 0; i < ARRAY_SIZE(engines); i++) {
        ds_put_format(s, "%s%s", i ? ", " : "", engines[i]->name);
    }
}

static void
log_unknown_engine(const char *where, const char *key, const char *name)
{
    struct ds names = DS_EMPTY_INITIALIZER;

    tcls_engine_format_names(&names);
    VLOG_WARN("%s%s: ignoring unknown engine \"%s\" (valid names: %s)",
              where, key, name, ds_cstr(&names));
    ds_destroy(&names);
}

/* Updates 'setting' from 'key' in 'config'.  An unknown name leaves the engine
 * as it was and is logged once, with 'where' in front of 'key'. */
void
tcls_setting_update(struct tcls_setting *setting, const struct smap *config,
                    const char *key, const char *where)
{
    const char *name = smap_get(config, key);
    const struct tcls_engine *engine = name ? tcls_engine_find(name) : NULL;

    if (engine || !name) {
        setting->engine = engine;
        free(setting->rejected);
        setting->rejected = NULL;
    } else if (!nullable_string_is_equal(name, setting->rejected)) {
        log_unknown_engine(where, key, name);
        free(setting->rejected);
        setting->rejected = xstrdup(name);
    }
}

void
tcls_setting_destroy(struct tcls_setting *setting)
{
    free(setting->rejected);
}

/* Returns the choice that environment 'variable' names, or NULL. */
const struct tcls_engine *
tcls_engine_from_env(const char *variable)
{
    const char *name = getenv(variable);
    const struct tcls_engine *engine = NULL;

    if (name && name[0]) {
        engine = tcls_engine_find(name);
        if (!engine) {
            log_unknown_engine("$", variable, name);
        }
    }
    return engine;
}
