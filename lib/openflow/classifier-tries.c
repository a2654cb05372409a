/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "openflow/classifier-tries.h"

#include "classifier.h"
#include "classifier-private.h"
#include "openvswitch/meta-flow.h"
#include "tuplecls/support/compat.h"

/* The tries of fewer rules stay in the cache. */
#define MIN_RULES 8192

struct descent {
    const struct trie_node *node;
    const uint8_t *prefix;
    unsigned int n_done, n_bits;
};

static const uint8_t *
get_prefix(const struct cls_rule *rule, const struct mf_field *field)
{
    const void *word = miniflow_get__(rule->match.flow,
                                      field->flow_be32ofs / 2);

    return (const uint8_t *) word + field->flow_be32ofs % 2 * sizeof(ovs_be32);
}

/* Returns false at the end.  Compares no bits, since going a few nodes too far
 * costs less than that would. */
static bool
step_down(struct descent *d)
{
    size_t side;

    d->n_done += d->node->n_bits;
    if (d->n_done >= d->n_bits) {
        return false;
    }
    side = d->prefix[d->n_done / 8] >> (7 - d->n_done % 8) & 1;
    d->node = ovsrcu_get_protected(struct trie_node *, &d->node->edges[side]);
    OVS_PREFETCH(d->node);
    return d->node;
}

/* For the writer of 'cls', before it adds 'rule' of 'subtable' to the
 * tries. */
void
classifier_tries_prefetch(const struct classifier *cls,
                          const struct cls_subtable *subtable,
                          const struct cls_rule *rule)
{
    struct descent descents[CLS_MAX_TRIES];
    size_t n = 0;

    if (cls->n_rules < MIN_RULES) {
        return;
    }
    for (size_t i = 0; i < CLS_MAX_TRIES; i++) {
        const struct mf_field *field = tcls_trie_field(&cls->tries[i]);
        const struct trie_node *root
            = ovsrcu_get_protected(struct trie_node *, &cls->tries[i].root);

        if (field && root && subtable->trie_plen[i]) {
            descents[n++] = (struct descent) {
                root, get_prefix(rule, field), 0, subtable->trie_plen[i]
            };
        }
    }

    while (n > 1) {
        for (size_t i = n; i--;) {
            if (!step_down(&descents[i])) {
                descents[i] = descents[--n];
            }
        }
    }
}
