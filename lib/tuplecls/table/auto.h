/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_AUTO_H
#define TUPLECLS_TABLE_AUTO_H 1

/* How "auto" chooses.  First an adapter asks whether a table is worth an index
 * at all.  If so, each build of that index picks an engine. */

#include "tuplecls/engine.h"

bool tcls_auto_wants_index(bool ranked, size_t n_rules, size_t n_masks,
                           bool has_index);
const char *tcls_auto_tss_reason(bool ranked, size_t n_masks);

/* Carried from one build of a table to the next.  All-zero at first. */
struct tcls_auto_verdict {
    const struct tcls_engine *engine;
    bool prefer_tss;            /* Is stock's code faster than the index? */
    char reason[96];

    /* A provisional choice wants another build once the updates pause.  Each
     * time that they come back and undo its result, 'patience' grows: the
     * pause must be that many times as long as usual. */
    bool provisional;
    unsigned int patience;
};

struct tcls_index *tcls_auto_build(const struct tcls_context *,
                                   const struct tcls_rule *rules[], size_t n,
                                   bool at_rest, struct tcls_auto_verdict *);

#endif /* tuplecls/table/auto.h */
