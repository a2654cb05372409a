/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG
#include "tests/tuplecls/support/example.h"

#include "openvswitch/match.h"
#include "ovs-rcu.h"
#include "random.h"
#include "tuplecls/key/kernels.h"
#include "tuplecls/table/store.h"

void
example_init(struct example *ex)
{
    uint32_t bits[TCLS_MAX_LANES], value[TCLS_MAX_LANES];
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct minimatch mini;

    memset(ex, 0, sizeof *ex);
    tcls_layout_init(&ex->layout);
    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        match_set_reg(&match, i, 0);
    }
    minimatch_init(&mini, &match);
    tcls_layout_add_match(&ex->layout, &mini.mask->masks, mini.flow, bits,
                          value);
    minimatch_destroy(&mini);

    ex->context.layout = &ex->layout;
    ex->context.ranked = true;
    ex->store = tcls_store_create();
}

/* Indexes the rules so far, anew if need be.  Later ones are inserted. */
void
example_build(struct example *ex, const struct tcls_engine *engine)
{
    if (ex->index) {
        ex->index->engine->destroy(ex->index);
    }
    ex->index = engine->build(&ex->context, ex->rules, ex->n_rules);
}

void
example_destroy(struct example *ex)
{
    if (ex->index) {
        ex->index->engine->destroy(ex->index);
    }
    for (size_t i = 0; i < ex->n_rules; i++) {
        tcls_store_free(CONST_CAST(struct tcls_rule *, ex->rules[i]));
    }
    free(ex->rules);
    tcls_store_destroy(ex->store);
}

struct tcls_index_stats
example_stats(const struct example *ex)
{
    struct tcls_index_stats stats = { .bytes = 0 };

    ex->index->engine->get_stats(ex->index, &stats);
    return stats;
}

static void
parse_fields(const char *s, uint32_t value[], uint32_t bits[])
{
    for (size_t i = 0; *s; i++) {
        size_t length = strcspn(s, " ");
        char *field = xmemdup0(s, length);
        ovs_be32 address, mask;

        ovs_assert(i < EXAMPLE_FIELDS);
        if (strchr(field, '.')) {
            ovs_assert(!ip_parse_masked(field, &address, &mask));
            value[i] = ntohl(address);
            bits[i] = ntohl(mask);
        } else {
            for (size_t j = 0; j < length; j++) {
                value[i] |= (uint32_t) (field[j] == '1') << (31 - j);
                bits[i] |= (uint32_t) (field[j] != 'x') << (31 - j);
            }
        }
        free(field);
        s += length + (s[length] == ' ');
    }
}

const struct tcls_rule *
example_add_lanes(struct example *ex, int priority,
                  const uint32_t value[EXAMPLE_FIELDS],
                  const uint32_t bits[EXAMPLE_FIELDS])
{
    uint32_t block_value[TCLS_BLOCK_LANES] = { 0 };
    uint32_t block_bits[TCLS_BLOCK_LANES] = { 0 };
    const struct tcls_rule *rule;

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        block_value[i] = value[i] & bits[i];
        block_bits[i] = bits[i];
    }
    rule = tcls_store_add(ex->store, block_bits, block_value, TCLS_BLOCK_LANES,
                          priority, NULL);

    if (ex->n_rules == ex->allocated_rules) {
        ex->rules = x2nrealloc(ex->rules, &ex->allocated_rules,
                               sizeof *ex->rules);
    }
    ex->rules[ex->n_rules++] = rule;
    if (ex->index) {
        ex->index->engine->insert(ex->index, rule);
    }
    return rule;
}

const struct tcls_rule *
example_add_prefixes(struct example *ex, int priority,
                     const uint32_t value[EXAMPLE_FIELDS],
                     const unsigned int lengths[EXAMPLE_FIELDS])
{
    uint32_t bits[EXAMPLE_FIELDS];

    for (size_t i = 0; i < EXAMPLE_FIELDS; i++) {
        bits[i] = tcls_high_bits(lengths[i]);
    }
    return example_add_lanes(ex, priority, value, bits);
}

/* Adds random prefixes of the given 'lengths', with a random priority. */
const struct tcls_rule *
example_add_random(struct example *ex,
                   const unsigned int lengths[EXAMPLE_FIELDS])
{
    uint32_t value[EXAMPLE_FIELDS];

    random_bytes(value, sizeof value);
    return example_add_prefixes(ex, 1 + random_range(1000), value, lengths);
}

const struct tcls_rule *
example_add(struct example *ex, int priority, const char *format, ...)
{
    uint32_t value[EXAMPLE_FIELDS] = { 0 }, bits[EXAMPLE_FIELDS] = { 0 };
    va_list args;
    char *text;

    va_start(args, format);
    text = xvasprintf(format, args);
    va_end(args);
    parse_fields(text, value, bits);
    free(text);
    return example_add_lanes(ex, priority, value, bits);
}

void
example_remove(struct example *ex, const struct tcls_rule *rule)
{
    size_t i = ex->n_rules - 1;

    while (ex->rules[i] != rule) {
        i--;
    }
    ex->rules[i] = ex->rules[--ex->n_rules];
    ex->index->engine->remove(ex->index, rule);
    tcls_store_free(CONST_CAST(struct tcls_rule *, rule));
}

struct recorder {
    struct tcls_search up;
    bool raise_floor;
    const struct tcls_rule **seen;
    size_t n_seen, allocated_seen;
};

static void
record(struct tcls_search *search, const struct tcls_rule *rule)
{
    struct recorder *r = CONTAINER_OF(search, struct recorder, up);

    ovs_assert(tcls_rule_matches(rule, search->key));
    if (r->n_seen == r->allocated_seen) {
        r->seen = x2nrealloc(r->seen, &r->allocated_seen, sizeof *r->seen);
    }
    r->seen[r->n_seen++] = rule;
    if (r->raise_floor) {
        search->floor = rule->rank;
    }
}

static bool
was_seen(const struct recorder *r, const struct tcls_rule *rule)
{
    for (size_t i = 0; i < r->n_seen; i++) {
        if (r->seen[i] == rule) {
            return true;
        }
    }
    return false;
}

/* Searches for the best rule and for all, and looks up any.  Returns the best
 * priority, or 0 if no rule matches. */
static int
check_key(struct example *ex, const uint32_t key[TCLS_MAX_LANES])
{
    const struct tcls_engine *engine = ex->index->engine;
    struct recorder all = { .up = { .key = key, .visit = record } };
    struct recorder best = { .up = all.up, .raise_floor = true };
    struct tcls_batch batch = {
        .keys = key, .key_lanes = TCLS_BLOCK_LANES, .pending = 1
    };
    tcls_rank rank = TCLS_RANK_NONE;

    engine->search(ex->index, &all.up);
    engine->search(ex->index, &best.up);
    engine->lookup(ex->index, &batch);
    for (size_t i = 0; i < ex->n_rules; i++) {
        if (tcls_rule_matches(ex->rules[i], key)) {
            ovs_assert(was_seen(&all, ex->rules[i]));
            rank = MAX(rank, ex->rules[i]->rank);
        }
    }
    ovs_assert(best.up.floor == rank);
    ovs_assert(batch.pending ? !rank : was_seen(&all, batch.rules[0]));

    ex->n_probes = best.up.n_probes;
    ex->n_visits = best.n_seen;
    free(all.seen);
    free(best.seen);
    return rank ? tcls_rank_priority(rank) : 0;
}

/* Returns the priority of the best rule for 'text', or 0 if there is none. */
int
example_search(struct example *ex, const char *text)
{
    uint32_t key[TCLS_MAX_LANES] = { 0 }, bits[EXAMPLE_FIELDS] = { 0 };

    parse_fields(text, key, bits);
    return check_key(ex, key);
}

/* Searches for keys in and next to random rules.  Returns the mean probes. */
double
example_sweep(struct example *ex, size_t n_keys)
{
    double n_probes = 0;

    for (size_t i = 0; i < n_keys && ex->n_rules; i++) {
        uint32_t key[TCLS_MAX_LANES] = { 0 };

        tcls_rule_draw_key(ex->rules[random_range(ex->n_rules)],
                           random_uint32(), TCLS_BLOCK_LANES, key);
        if (i % 2) {
            key[random_range(EXAMPLE_FIELDS)] ^= 1u << random_range(32);
        }
        check_key(ex, key);
        n_probes += ex->n_probes;
    }
    return n_probes / n_keys;
}

/* Adds rules with 'add' and removes random ones, with searches in between, and
 * in the end removes all. */
void
example_churn(struct example *ex, example_rule_func *add, size_t n_updates)
{
    for (size_t i = 0; i < n_updates || ex->n_rules; i++) {
        if (ex->n_rules && (i >= n_updates || random_range(2))) {
            example_remove(ex, ex->rules[random_range(ex->n_rules)]);
        } else {
            add(ex);
        }
        if (!(i % 8)) {
            example_sweep(ex, 2);
            ovsrcu_quiesce();
        }
    }
}

/* Runs each of the 'n' 'tests' on a fresh example, with a fixed seed. */
void
example_run_tests(const struct example_test tests[], size_t n)
{
    tcls_kernels_init();
    for (size_t i = 0; i < n; i++) {
        struct example ex;

        puts(tests[i].name);
        fflush(stdout);
        random_set_seed(1);
        random_bytes(tcls_hash_seeds, sizeof tcls_hash_seeds);
        example_init(&ex);
        tests[i].run(&ex);
        example_destroy(&ex);
        ovsrcu_quiesce();
    }
}
