/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/contenders/contender.h"

#include "ovs-rcu.h"
#include "tuplecls/support/array.h"
#include "util.h"

struct contender *
contender_create(const struct contender_class *class,
                 const struct tcls_engine *engine)
{
    struct contender *c = class->create(engine);

    *c = (struct contender) { .class = class, .engine = engine };
    return c;
}

/* A rule_flow_cb that appends to the contender's entries. */
void
contender_prepare(const struct bench_rule *rule, const struct match *match,
                  void *contender)
{
    struct contender *c = contender;
    void *entry = c->class->prepare(c, rule, match);

    TCLS_APPEND(c->entries, c->n_entries, c->allocated_entries) = entry;
}

static void
defer(struct contender *c, bool value)
{
    if (c->class->defer) {
        c->class->defer(c, value);
    }
}

/* Inserts all the entries as one bundle. */
void
contender_insert_all(struct contender *c)
{
    defer(c, true);
    for (size_t i = 0; i < c->n_entries; i++) {
        c->class->insert(c, c->entries[i]);
        if (i % 64 == 0) {
            ovsrcu_quiesce();
        }
    }
    defer(c, false);
}

/* Removes all the entries, quickly, since there is no index to keep up. */
void
contender_remove_all(struct contender *c)
{
    c->class->unbuild(c);
    defer(c, true);
    for (size_t i = 0; i < c->n_entries; i++) {
        c->class->remove(c, c->entries[i]);
    }
    defer(c, false);
}

/* Frees 'c', whose entries must have been removed. */
void
contender_destroy(struct contender *c)
{
    void **entries = c->entries;
    size_t n_entries = c->n_entries;

    c->class->destroy(c);
    ovsrcu_synchronize();
    for (size_t i = 0; i < n_entries; i++) {
        free(entries[i]);
    }
    free(entries);
}
