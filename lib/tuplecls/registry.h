/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_REGISTRY_H
#define TUPLECLS_REGISTRY_H 1

/* The engines, and the names by which users choose them. */

#include "tuplecls/engine.h"
#include "tuplecls/support/setting.h"

struct smap;

extern const struct tcls_engine tcls_tuplemerge;
extern const struct tcls_engine tcls_tuplechain;
extern const struct tcls_engine tcls_tupletree;
extern const struct tcls_engine tcls_partitionsort;
extern const struct tcls_engine tcls_smartsplit;
extern const struct tcls_engine tcls_decomposition;
extern const struct tcls_engine tcls_splitlookup;

/* These two can be chosen like engines, but have no functions. */
extern const struct tcls_engine tcls_auto;  /* See auto.h. */
extern const struct tcls_engine tcls_tss;   /* Stock's code. */

const struct tcls_engine *tcls_engine_at(size_t idx);
const struct tcls_engine *tcls_engine_find(const char *name);
void tcls_engine_format_names(struct ds *);

/* A choice of engine in an "other_config" column.  All-zero at first. */
struct tcls_setting {
    const struct tcls_engine *engine;   /* The last good value, or NULL. */
    struct tcls_choice choice;
};

void tcls_setting_update(struct tcls_setting *, const struct smap *,
                         const char *key, const char *where);
void tcls_setting_destroy(struct tcls_setting *);
const struct tcls_engine *tcls_engine_from_env(const char *variable);

#endif /* tuplecls/registry.h */
