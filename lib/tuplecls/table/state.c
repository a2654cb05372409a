/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/table/state.h"

#include "tuplecls/support/array.h"
#include "tuplecls/table/store.h"

void
tcls_table_unref(struct tcls_table *table)
{
    if (ovs_refcount_unref(&table->ref_cnt) == 1) {
        struct tcls_index *index = tcls_table_index(table);

        if (index) {
            index->engine->destroy(index);
        }
        tcls_radix_destroy(tcls_table_radix(table));
        for (size_t i = 0; i < table->n_listed; i++) {
            tcls_store_free(table->rules[i]);
        }
        for (size_t i = 0; i < table->n_deferred; i++) {
            tcls_store_free(table->deferred[i]);
        }
        free(table->deferred);
        free(table->rules);
        tcls_store_destroy(table->store);
        xpthread_cond_destroy(&table->rebuilt);
        ovs_mutex_destroy(&table->mutex);
        free(table);
    }
}

/* Applies 'change' to the list of rules.  A removed rule must be out of every
 * index by now. */
void
tcls_table_commit(struct tcls_table *table, struct tcls_change change)
{
    struct tcls_rule *rule = change.rule;

    if (change.insert) {
        rule->position = table->n_listed;
        TCLS_APPEND(table->rules, table->n_listed,
                    table->allocated_rules) = rule;
    } else {
        struct tcls_rule *last = table->rules[--table->n_listed];

        table->rules[rule->position] = last;
        last->position = rule->position;
        ovsrcu_postpone(tcls_store_free, rule);
    }
}
