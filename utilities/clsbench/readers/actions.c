/* SPDX-License-Identifier: Apache-2.0 */

/* What bears on lookups and on megaflows in a flow's actions.
 *
 * OVS's own parser would refuse those of later releases, and names of ports
 * that it does not know, so this only looks for words in the text. */

#include <config.h>
#include "utilities/clsbench/readers/parse.h"

#include "hash.h"
#include "nx-match.h"
#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-actions.h"
#include "tuplecls/support/array.h"

#define WORD_CHARS \
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

static char *
parse_conjunctions(const char *actions, struct rule_attrs *attrs)
{
    size_t allocated = 0;

    for (const char *p = actions; (p = strstr(p, "conjunction(")); p++) {
        int id, clause, n_clauses;

        if (!ovs_scan(p, "conjunction( %i , %d / %d )", &id, &clause,
                      &n_clauses)) {
            return xstrdup("expected \"conjunction(id,i/n)\"");
        } else if (n_clauses < 2 || n_clauses > 64) {
            return xstrdup("a conjunction must have from 2 to 64 clauses");
        } else if (clause < 1 || clause > n_clauses) {
            return xstrdup("clause index must be from 1 to the number of "
                           "clauses");
        }
        TCLS_APPEND(attrs->conjs, attrs->n_conjs, allocated)
            = (struct cls_conjunction) { id, clause - 1, n_clauses };
    }
    return NULL;
}

/* Returns what 'word' makes an action read of a connection's addresses and
 * ports, or NULL.  To set a field is to read it too, because a translation
 * compares the old value with the new. */
static const char *
what_is_read(const char *word)
{
    static const enum mf_field_id fields[] = {
        MFF_IPV4_SRC, MFF_IPV4_DST, MFF_IPV6_SRC, MFF_IPV6_DST,
        MFF_IPV6_LABEL, MFF_TCP_SRC, MFF_TCP_DST, MFF_UDP_SRC, MFF_UDP_DST,
        MFF_SCTP_SRC, MFF_SCTP_DST, MFF_CT_NW_SRC, MFF_CT_NW_DST,
        MFF_CT_IPV6_SRC, MFF_CT_IPV6_DST, MFF_CT_TP_SRC, MFF_CT_TP_DST,
    };
    const struct mf_field *mf;

    if (!strcmp(word, "multipath") || !strcmp(word, "bundle")
        || !strcmp(word, "bundle_load")) {
        return "fields for a hash";
    }

    mf = mf_from_name(!strncmp(word, "mod_", 4) ? word + 4 : word);
    if (!mf && strstr(word, "XM_")) {
        struct mf_subfield subfield = { .field = NULL };

        free(mf_parse_subfield(&subfield, word));
        mf = subfield.field;
    }
    for (size_t i = 0; mf && i < ARRAY_SIZE(fields); i++) {
        if (mf->id == fields[i]) {
            return mf->name;
        }
    }
    return NULL;
}

/* Fills in the members of 'attrs' that are about 'actions'. */
char *
parse_openflow_actions(const char *actions, struct rule_attrs *attrs)
{
    const char *end_of_move = actions;
    bool after_ct = false;

    attrs->outcome = hash_string(actions, 0);
    for (const char *p = actions; *p; p += strcspn(p, WORD_CHARS)) {
        size_t length = strspn(p, WORD_CHARS);
        const char *field;
        char word[32];

        ovs_strlcpy(word, p, MIN(length + 1, sizeof word));
        p += length;
        if (!strcmp(word, "move")) {
            end_of_move = p + strcspn(p, ">,");
        }
        field = what_is_read(word);
        attrs->reads = attrs->reads ? attrs->reads : field;
        attrs->uses_what_it_reads |= field && p > end_of_move;

        /* A dump does not show a group, and most select with "dp_hash". */
        attrs->recirculates |= (!strcmp(word, "group")
                                || !strcmp(word, "pop_mpls")
                                || (after_ct && !strcmp(word, "table")));
        after_ct |= !strcmp(word, "ct");
    }
    return parse_conjunctions(actions, attrs);
}
