/* SPDX-License-Identifier: Apache-2.0 */

/* Decomposition with one rule hash table, after the OpenFlow Accelerator of
 * Sun, Sun, Valgenti and Kim.  Documentation/topics/decomposition.rst has the
 * idea and an example.
 *
 * A rule has an entry for each combination of the IDs in its ranges.  The
 * fields in which it is wide are left out of the combinations, and those that
 * remain are its "shape".  A search probes once for each shape in use. */

#include <config.h>

#include "bitmap.h"
#include "hash.h"
#include "tuplecls/containers/multimap.h"
#include "tuplecls/engines/decomposition/field.h"
#include "tuplecls/registry.h"
#include "tuplecls/remainder.h"

/* Each further field would double the number of shapes. */
#define MAX_FIELDS 3
#define N_SHAPES (1 << MAX_FIELDS)

/* The memory cap: entries for one rule. */
#define MAX_PRODUCT 16

/* Rules under one combination of IDs, all of which a search compares. */
#define MAX_LIST 12

struct decomposition {
    struct tcls_index up;
    struct decomposition_field fields[MAX_FIELDS];
    size_t n_fields;
    struct tcls_multimap entries;
    tcls_atomic_rank bounds[N_SHAPES];
    struct tcls_remainder remainder;

    size_t n_rules[N_SHAPES];
    struct tcls_dims dims;
};

/* The IDs of a rule in the fields where it is not wide. */
struct survey {
    struct decomposition_ids fields[MAX_FIELDS];
    unsigned int narrow;        /* A bitmap of fields. */
};

static struct decomposition *
decomposition_cast(const struct tcls_index *index)
{
    return CONTAINER_OF(index, struct decomposition, up);
}

/* The hash of a combination is that of the sum of these. */
static inline ALWAYS_INLINE uint64_t
id_term(size_t field, const struct decomposition_id *id)
{
    return (uint64_t) hash_pointer(id, field) * (tcls_hash_seeds[field] | 1);
}

/* A hash spells out its shape, which is how a removal learns a rule's. */
static inline ALWAYS_INLINE uint32_t
combination_hash(unsigned int shape, uint64_t sum)
{
    return (tcls_hash_finish(sum) >> (MAX_FIELDS + 1)
            | shape << (31 - MAX_FIELDS));
}

static void
decomposition_search(const struct tcls_index *index,
                     struct tcls_search *search)
{
    const struct decomposition *d = decomposition_cast(index);
    unsigned int looked_up = 0, unknown = 0;
    uint64_t terms[MAX_FIELDS] = { 0 };

    /* The narrowest rules tend to be the best, and a field is looked up only
     * when a shape needs it. */
    static const uint8_t shapes[] = { 7, 3, 5, 6, 1, 2, 4 };
    BUILD_ASSERT(ARRAY_SIZE(shapes) == N_SHAPES - 1);

    for (size_t i = 0; i < ARRAY_SIZE(shapes); i++) {
        unsigned int shape = shapes[i];
        const struct tcls_rule *rule;
        uint64_t sum = 0;
        size_t f;

        if (shape & unknown
            || tcls_rank_get(&d->bounds[shape]) <= search->floor) {
            continue;
        }
        ULLONG_FOR_EACH_1 (f, shape & ~looked_up) {
            const struct decomposition_id *id;

            id = decomposition_field_lookup(&d->fields[f], search->key);
            terms[f] = id_term(f, id);
            unknown |= !id << f;
            search->n_probes++;
        }
        looked_up |= shape;
        if (shape & unknown) {
            continue;
        }

        for (f = 0; f < MAX_FIELDS; f++) {
            sum += shape >> f & 1 ? terms[f] : 0;
        }
        search->n_probes++;
        TCLS_MULTIMAP_FOR_EACH_WITH_HASH (rule, combination_hash(shape, sum),
                                          &d->entries) {
            tcls_search_offer(search, rule);
        }
    }
    tcls_remainder_search(&d->remainder, search);
}

static void
survey_rule(const struct decomposition *d, const struct tcls_rule *rule,
            struct survey *survey)
{
    survey->narrow = 0;
    for (size_t f = 0; f < d->n_fields; f++) {
        const struct decomposition_field *field = &d->fields[f];

        if (decomposition_field_survey(field, tcls_dim_range(field->dim, rule),
                                       &survey->fields[f])) {
            survey->narrow |= 1 << f;
        }
    }
}

static size_t
count_ids(const struct survey *survey, size_t f)
{
    return survey->fields[f].n + survey->fields[f].has_gaps;
}

static size_t
count_combinations(const struct survey *survey, unsigned int shape)
{
    size_t product = 1;
    size_t f;

    ULLONG_FOR_EACH_1 (f, shape) {
        product *= count_ids(survey, f);
    }
    return product;
}

/* Leaves out the fields with the most IDs until the product is in bounds. */
static unsigned int
choose_shape(const struct survey *survey)
{
    unsigned int shape = survey->narrow;

    while (count_combinations(survey, shape) > MAX_PRODUCT) {
        size_t widest = raw_ctz(shape);
        size_t f;

        ULLONG_FOR_EACH_1 (f, shape) {
            if (count_ids(survey, f) >= count_ids(survey, widest)) {
                widest = f;
            }
        }
        shape &= ~(1 << widest);
    }
    return shape;
}

/* Stores the hash of each combination of the IDs in 'shape', which must have
 * no gaps, and returns their number. */
static size_t
cross_concatenate(const struct survey *survey, unsigned int shape,
                  uint32_t hashes[MAX_PRODUCT])
{
    size_t n = count_combinations(survey, shape);

    for (size_t i = 0; i < n; i++) {
        size_t digits = i;
        uint64_t sum = 0;
        size_t f;

        ULLONG_FOR_EACH_1 (f, shape) {
            const struct decomposition_ids *ids = &survey->fields[f];

            sum += id_term(f, ids->ids[digits % ids->n]);
            digits /= ids->n;
        }
        hashes[i] = combination_hash(shape, sum);
    }
    return n;
}

static bool
has_room(const struct decomposition *d, const uint32_t hashes[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const struct tcls_rule *rule;
        size_t length = 0;

        TCLS_MULTIMAP_FOR_EACH_WITH_HASH (rule, hashes[i], &d->entries) {
            if (++length == MAX_LIST) {
                return false;
            }
        }
    }
    return true;
}

static void
release_ids(struct decomposition *d, const struct survey *survey,
            unsigned int shape)
{
    size_t f;

    ULLONG_FOR_EACH_1 (f, shape) {
        decomposition_field_release(&d->fields[f], &survey->fields[f]);
    }
}

/* Returns false if 'rule' must be set aside. */
static bool
add_rule(struct decomposition *d, const struct tcls_rule *rule)
{
    uint32_t hashes[MAX_PRODUCT];
    struct survey survey;
    unsigned int shape;
    size_t n, f;

    survey_rule(d, rule, &survey);
    shape = choose_shape(&survey);
    if (!shape) {
        return false;
    }
    ULLONG_FOR_EACH_1 (f, shape) {
        decomposition_field_claim(&d->fields[f],
                                  tcls_dim_range(d->fields[f].dim, rule),
                                  &survey.fields[f]);
    }
    n = cross_concatenate(&survey, shape, hashes);
    if (!has_room(d, hashes, n)) {
        release_ids(d, &survey, shape);
        return false;
    }

    for (size_t i = 0; i < n; i++) {
        tcls_multimap_insert(&d->entries, hashes[i], rule);
    }
    tcls_rank_raise(&d->bounds[shape], rule->rank);
    d->n_rules[shape]++;
    return true;
}

static void
decomposition_insert(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct decomposition *d = decomposition_cast(index);

    tcls_dims_add(&d->dims, index->context.layout, rule->mask);
    if (!tcls_dims_is_box(&d->dims, rule->mask) || !add_rule(d, rule)) {
        tcls_remainder_insert(&d->remainder, rule);
    }
}

/* Returns false if 'rule' does not have 'shape'. */
static bool
remove_rule(struct decomposition *d, const struct tcls_rule *rule,
            const struct survey *survey, unsigned int shape)
{
    uint32_t hashes[MAX_PRODUCT];
    size_t n, f;

    ULLONG_FOR_EACH_1 (f, shape) {
        if (!(survey->narrow >> f & 1) || survey->fields[f].has_gaps) {
            return false;
        }
    }
    if (count_combinations(survey, shape) > MAX_PRODUCT) {
        return false;
    }

    n = cross_concatenate(survey, shape, hashes);
    for (size_t i = 0; i < n; i++) {
        if (!tcls_multimap_remove(&d->entries, hashes[i], rule)) {
            ovs_assert(!i);
            return false;
        }
    }
    release_ids(d, survey, shape);
    if (!--d->n_rules[shape]) {
        atomic_store_relaxed(&d->bounds[shape], TCLS_RANK_NONE);
    }
    return true;
}

static void
decomposition_remove(struct tcls_index *index, const struct tcls_rule *rule)
{
    struct decomposition *d = decomposition_cast(index);
    struct survey survey;

    survey_rule(d, rule, &survey);
    for (unsigned int shape = N_SHAPES - 1; shape; shape--) {
        if (remove_rule(d, rule, &survey, shape)) {
            return;
        }
    }
    tcls_remainder_remove(&d->remainder, rule);
}

static struct tcls_index *
decomposition_build(const struct tcls_context *context,
                    const struct tcls_rule *rules[], size_t n)
{
    struct decomposition *d = xzalloc(sizeof *d);
    struct tcls_dim dims[MAX_FIELDS];
    size_t n_boxes, n_added = 0;

    tcls_index_init(&d->up, &tcls_decomposition, context);
    tcls_dims_init(&d->dims, context->layout, rules, n);
    n_boxes = tcls_dims_boxes_first(&d->dims, rules, n);
    d->n_fields = tcls_dims_select(&d->dims, rules, n_boxes, dims, MAX_FIELDS);
    for (size_t f = 0; f < d->n_fields; f++) {
        d->fields[f].dim = dims[f];
        decomposition_field_claim_all(&d->fields[f], rules, n_boxes);
    }

    /* What a full list turns away then ranks low, and is seldom searched. */
    tcls_rules_sort(rules, n_boxes);
    tcls_multimap_init(&d->entries, n_boxes);
    for (size_t i = 0; i < n_boxes; i++) {
        if (add_rule(d, rules[i])) {
            tcls_rules_swap(rules, n_added++, i);
        }
    }
    for (size_t f = 0; f < d->n_fields; f++) {
        decomposition_field_sweep(&d->fields[f]);
        d->fields[f].heap.published = true;
    }
    tcls_remainder_init(&d->remainder, &d->up, &rules[n_added], n - n_added,
                        n);
    return &d->up;
}

static void
decomposition_destroy(struct tcls_index *index)
{
    struct decomposition *d = decomposition_cast(index);

    for (size_t f = 0; f < d->n_fields; f++) {
        decomposition_field_destroy(&d->fields[f]);
    }
    tcls_multimap_destroy(&d->entries);
    tcls_remainder_destroy(&d->remainder);
    tcls_dims_destroy(&d->dims);
    free(d);
}

static void
decomposition_get_stats(const struct tcls_index *index,
                        struct tcls_index_stats *stats)
{
    const struct decomposition *d = decomposition_cast(index);

    stats->n_tables += d->n_fields + 1;
    stats->bytes += sizeof *d + tcls_multimap_bytes(&d->entries);
    for (size_t f = 0; f < d->n_fields; f++) {
        stats->bytes += d->fields[f].heap.bytes;
    }
    tcls_remainder_get_stats(&d->remainder, stats);
}

const struct tcls_engine tcls_decomposition = {
    .name = "decomposition",
    .summary = "a lookup in each field, then one hash table",
    .build = decomposition_build,
    .destroy = decomposition_destroy,
    .insert = decomposition_insert,
    .remove = decomposition_remove,
    .lookup = tcls_lookup_by_search,
    .search = decomposition_search,
    .get_stats = decomposition_get_stats,
};
