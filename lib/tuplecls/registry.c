/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/registry.h"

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

static const char *
engine_name(size_t idx)
{
    return idx < ARRAY_SIZE(engines) ? engines[idx]->name : NULL;
}

/* Appends the valid names to 's', separated by commas. */
void
tcls_engine_format_names(struct ds *s)
{
    tcls_format_names(engine_name, s);
}

/* See tcls_choice_update(). */
void
tcls_setting_update(struct tcls_setting *setting, const struct smap *config,
                    const char *key, const char *where)
{
    struct tcls_choice *choice = &setting->choice;

    tcls_choice_update(choice, config, key, where, "engine", engine_name);
    setting->engine = choice->is_set ? engines[choice->idx] : NULL;
}

void
tcls_setting_destroy(struct tcls_setting *setting)
{
    tcls_choice_destroy(&setting->choice);
}

/* Returns the choice that environment 'variable' names, or NULL. */
const struct tcls_engine *
tcls_engine_from_env(const char *variable)
{
    struct tcls_choice choice;

    tcls_choice_from_env(&choice, variable, "engine", engine_name);
    return choice.is_set ? engines[choice.idx] : NULL;
}
