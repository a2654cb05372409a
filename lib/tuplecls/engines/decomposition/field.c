/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/engines/decomposition/field.h"

#include "tuplecls/support/sort.h"

/* The address of this is the ID. */
struct decomposition_id {
    uint32_t n_rules;
    uint32_t n_pieces;
    uint32_t lows[];            /* Of its ranges in the map. */
};

static size_t
id_size(size_t n_pieces)
{
    return sizeof(struct decomposition_id) + n_pieces * sizeof(uint32_t);
}

/* Stores the IDs that 'range' has so far in 'ids'.  Returns false if it is
 * wide. */
bool
decomposition_field_survey(const struct decomposition_field *field,
                           struct tcls_range range,
                           struct decomposition_ids *ids)
{
    struct tcls_range piece;
    size_t n_pieces = 0;

    ids->n = 0;
    ids->has_gaps = false;
    if (tcls_range_equal(range, tcls_dim_span(field->dim))) {
        return false;
    }
    for (uint64_t low = range.low; low <= range.high;
         low = (uint64_t) piece.high + 1) {
        tcls_link *link = tcls_rangemap_at(&field->ids, low, range.high,
                                           &piece);
        size_t i = 0;

        if (++n_pieces > DECOMPOSITION_MAX_PIECES) {
            return false;
        } else if (!link) {
            ids->has_gaps = true;
            continue;
        }
        while (i < ids->n && ids->ids[i] != tcls_link_get(link)) {
            i++;
        }
        ids->ids[i] = tcls_link_get(link);
        ids->n += i == ids->n;
    }
    return true;
}

/* Gives the values in 'range' that have no ID a new one, and returns it. */
static struct decomposition_id *
fill_gaps(struct decomposition_field *field, struct tcls_range range)
{
    struct tcls_range gaps[DECOMPOSITION_MAX_PIECES], piece;
    struct decomposition_id *id;
    size_t n = 0;

    for (uint64_t low = range.low; low <= range.high;
         low = (uint64_t) piece.high + 1) {
        if (!tcls_rangemap_at(&field->ids, low, range.high, &piece)) {
            gaps[n++] = piece;
        }
    }

    id = xmalloc(id_size(n));
    id->n_rules = 0;
    id->n_pieces = n;
    for (size_t i = 0; i < n; i++) {
        id->lows[i] = gaps[i].low;
        tcls_rangemap_insert(&field->heap, &field->ids, gaps[i], id);
    }
    field->heap.bytes += id_size(n);
    return id;
}

static void
id_destroy(struct decomposition_field *field, struct decomposition_id *id)
{
    for (size_t i = 0; i < id->n_pieces; i++) {
        tcls_rangemap_remove(&field->heap, &field->ids, id->lows[i]);
    }
    field->heap.bytes -= id_size(id->n_pieces);
    free(id);
}

/* Completes 'ids', the survey of 'range', and holds them for one more rule. */
void
decomposition_field_claim(struct decomposition_field *field,
                          struct tcls_range range,
                          struct decomposition_ids *ids)
{
    if (ids->has_gaps) {
        ids->ids[ids->n++] = fill_gaps(field, range);
        ids->has_gaps = false;
    }
    for (size_t i = 0; i < ids->n; i++) {
        ids->ids[i]->n_rules++;
    }
}

/* Undoes decomposition_field_claim(). */
void
decomposition_field_release(struct decomposition_field *field,
                            const struct decomposition_ids *ids)
{
    for (size_t i = 0; i < ids->n; i++) {
        if (!--ids->ids[i]->n_rules) {
            id_destroy(field, ids->ids[i]);
        }
    }
}

/* Makes IDs for the prefixes of the 'n' 'rules' that are not wide, each after
 * those inside it.  decomposition_field_sweep() must follow. */
void
decomposition_field_claim_all(struct decomposition_field *field,
                              const struct tcls_rule *const rules[], size_t n)
{
    uint64_t *keys = xmalloc(n * sizeof *keys);

    for (size_t i = 0; i < n; i++) {
        struct tcls_range range = tcls_dim_range(field->dim, rules[i]);

        keys[i] = (uint64_t) range.high << 32 | (range.high - range.low);
    }
    n = tcls_sort_unique(keys, n);
    for (size_t i = 0; i < n; i++) {
        uint32_t high = keys[i] >> 32;
        struct tcls_range range = { high - (uint32_t) keys[i], high };
        struct decomposition_ids ids;

        if (decomposition_field_survey(field, range, &ids) && ids.has_gaps) {
            fill_gaps(field, range);
        }
    }
    free(keys);
}

/* Drops the IDs that no rule holds. */
void
decomposition_field_sweep(struct decomposition_field *field)
{
    struct tcls_range all = tcls_dim_span(field->dim), piece;
    tcls_link *link;

    TCLS_RANGEMAP_FOR_EACH (link, piece, all, &field->ids) {
        struct decomposition_id *id = tcls_link_get(link);

        if (!id->n_rules) {
            id_destroy(field, id);
        }
    }
}

static void
free_piece(void *id_)
{
    struct decomposition_id *id = id_;

    if (!--id->n_pieces) {
        free(id);
    }
}

void
decomposition_field_destroy(struct decomposition_field *field)
{
    tcls_rangemap_free(tcls_link_get(&field->ids), free_piece);
}
