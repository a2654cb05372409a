/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_ENGINES_DECOMPOSITION_FIELD_H
#define TUPLECLS_ENGINES_DECOMPOSITION_FIELD_H 1

/* The lookup from the value of one field to an ID.
 *
 * A prefix gets an ID for the values in it that no other prefix has claimed.
 * Claimed from the longest on, as in a build, that is the ID of the longest
 * match.  A value then keeps its ID for as long as any rule uses that, so an
 * update never touches the entries of other rules: a longer prefix that comes
 * later shares the ID of the one around it. */

#include "tuplecls/containers/rangemap.h"

/* A prefix that is in more pieces than this is wide. */
#define DECOMPOSITION_MAX_PIECES 16

struct decomposition_field {
    tcls_link ids;              /* A rangemap to "struct decomposition_id". */
    struct tcls_dim dim;
    struct tcls_rangemap_heap heap;
};

/* The IDs of all the values in a range. */
struct decomposition_ids {
    size_t n;
    struct decomposition_id *ids[DECOMPOSITION_MAX_PIECES];
    bool has_gaps;              /* Do some values have no ID yet? */
};

bool decomposition_field_survey(const struct decomposition_field *,
                                struct tcls_range, struct decomposition_ids *);
void decomposition_field_claim(struct decomposition_field *, struct tcls_range,
                               struct decomposition_ids *);
void decomposition_field_release(struct decomposition_field *,
                                 const struct decomposition_ids *);
void decomposition_field_claim_all(struct decomposition_field *,
                                   const struct tcls_rule *const rules[],
                                   size_t n);
void decomposition_field_sweep(struct decomposition_field *);
void decomposition_field_destroy(struct decomposition_field *);

/* Readers may only compare the result, which is NULL if there is no ID. */
static inline const struct decomposition_id *
decomposition_field_lookup(const struct decomposition_field *field,
                           const uint32_t key[])
{
    return tcls_rangemap_find(tcls_link_get(&field->ids),
                              tcls_dim_read(field->dim, key));
}

#endif /* tuplecls/engines/decomposition/field.h */
