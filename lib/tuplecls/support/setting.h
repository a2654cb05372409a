/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_SETTING_H
#define TUPLECLS_SUPPORT_SETTING_H 1

/* A key in an "other_config" column that takes one of a few names. */

#include <stdbool.h>
#include <stddef.h>

struct ds;
struct smap;

/* Returns the 'idx'th valid name, or NULL past the last. */
typedef const char *tcls_namer(size_t idx);

/* All-zero at first. */
struct tcls_choice {
    bool is_set;
    size_t idx;                 /* Of the last good name, if 'is_set'. */
    char *rejected;             /* The bad name last logged. */
};

void tcls_choice_update(struct tcls_choice *, const struct smap *,
                        const char *key, const char *where, const char *kind,
                        tcls_namer *);
void tcls_choice_from_env(struct tcls_choice *, const char *variable,
                          const char *kind, tcls_namer *);
void tcls_choice_destroy(struct tcls_choice *);
void tcls_format_names(tcls_namer *, struct ds *);

#endif /* tuplecls/support/setting.h */
