/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_TABLE_FILL_H
#define TUPLECLS_TABLE_FILL_H 1

/* Gives a new table the rules that a classifier already has, a slice at a
 * time, so that no thread stalls on a large classifier.
 *
 * Updates between two slices can move a rule past the position.  The client
 * therefore goes round its subtables until it has counted all of its rules,
 * and skips those that the table has. */

#include "cmap.h"

/* Calls 'add' for the nodes of a subtable's 'rules', from '*position' on.
 * Each node takes one from '*budget', and so does the end.  Returns true if it
 * got to the end, and then '*position' is ready for another subtable. */
static inline bool
tcls_fill_slice(const struct cmap *rules, struct cmap_position *position,
                size_t *budget, void (*add)(struct cmap_node *, void *aux),
                void *aux)
{
    while (*budget) {
        struct cmap_node *node = cmap_next_position(rules, position);

        (*budget)--;
        if (!node) {
            return true;
        }
        add(node, aux);
    }
    return false;
}

#endif /* tuplecls/table/fill.h */
