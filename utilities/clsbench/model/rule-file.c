/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/clsbench/model/rule-file.h"

#include "util.h"

void
rule_file_init(struct rule_file *file)
{
    *file = (struct rule_file) {
        .sets = SHASH_INITIALIZER(&file->sets),
        .port_numbers = SIMAP_INITIALIZER(&file->port_numbers),
    };
}

void
rule_file_destroy(struct rule_file *file)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &file->sets) {
        rule_set_destroy(node->data);
    }
    shash_destroy_free_data(&file->sets);
    simap_destroy(&file->port_numbers);
}

/* Returns the set with the most rules, or of those the first by name. */
const struct shash_node *
rule_file_largest_set(const struct rule_file *file)
{
    const struct shash_node *node, *best = NULL;
    size_t most = 0;

    SHASH_FOR_EACH (node, &file->sets) {
        const struct rule_set *set = node->data;

        if (!best || set->n > most
            || (set->n == most && strcmp(node->name, best->name) < 0)) {
            best = node;
            most = set->n;
        }
    }
    return best;
}

static int
compare_sets(const void *a_, const void *b_)
{
    const struct shash_node *const *a = a_;
    const struct shash_node *const *b = b_;

    return strverscmp((*a)->name, (*b)->name);
}

/* Returns the sets by name, numbers in their order.  The caller must free the
 * array. */
const struct shash_node **
rule_file_sort_sets(const struct rule_file *file)
{
    const struct shash_node **sets = shash_sort(&file->sets);

    if (sets) {
        qsort(sets, shash_count(&file->sets), sizeof *sets, compare_sets);
    }
    return sets;
}

/* Returns why tuplecls would not search the megaflows in 'file', or NULL. */
const char *
rule_file_why_no_gain(const struct rule_file *file)
{
    const size_t *n = file->n_held;

    if (n[HOLDER_KERNEL] + n[HOLDER_HARDWARE]
        <= n[HOLDER_USERSPACE] + n[HOLDER_UNKNOWN]) {
        return NULL;
    }
    return (!n[HOLDER_HARDWARE]
            ? "the kernel datapath holds these flows, and tuplecls changes "
              "nothing there"
            : !n[HOLDER_KERNEL]
            ? "these flows are offloaded to tc or to a NIC, and tuplecls "
              "changes nothing there"
            : "the kernel datapath and tc offload hold these flows, and "
              "tuplecls changes nothing there");
}

char *
rule_file_add(struct rule_file *file, const char *set_name,
              const struct match *match, const struct rule_attrs *attrs)
{
    struct rule_set *set = shash_find_data(&file->sets, set_name);

    if (!set) {
        set = xmalloc(sizeof *set);
        rule_set_init(set);
        shash_add(&file->sets, set_name, set);
    }

    size_t n_before = set->n;

    file->n_flows -= set->n_flows;
    file->n_packets += attrs->n_packets;
    file->n_bytes += attrs->n_bytes;
    rule_set_add(set, match, attrs);
    file->n_merged += set->n == n_before;
    file->n_flows += set->n_flows;
    return rule_set_check_size(file->n_flows);
}
