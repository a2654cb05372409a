/* SPDX-License-Identifier: Apache-2.0 */

/* Makes the classifiers err, to show that ovs-clsbench notices.  The linker
 * puts these functions between the two, in the program faulty-clsbench, and
 * the environment variable FAULT says what goes wrong. */

#include <config.h>

#include "classifier.h"
#include "datapath/dpif-netdev-compat.h"
#include "tuplecls/support/compat.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
typeof(dpcls_lookup) __real_dpcls_lookup, __wrap_dpcls_lookup;
typeof(classifier_lookup) __real_classifier_lookup, __wrap_classifier_lookup;

static bool
fault_is(const char *name)
{
    return nullable_string_is_equal(getenv("FAULT"), name);
}

bool
__wrap_dpcls_lookup(struct dpcls *cls, const struct netdev_flow_key *keys[],
                    struct dpcls_rule **rules, const size_t n, int *n_probes)
{
    bool all_found = __real_dpcls_lookup(cls, keys, rules, n, n_probes);

    if (n > 1 && fault_is("lost-megaflow")) {
        rules[1] = NULL;
    } else if (n > 1 && fault_is("other-megaflow")) {
        rules[1] = rules[0];
    }
    return all_found;
}

const struct cls_rule *
__wrap_classifier_lookup(const struct classifier *cls, ovs_version_t version,
                         struct flow *flow, struct flow_wildcards *wc
                         TCLS_CONJ_FLOWS(struct hmapx *conj_flows))
{
    const struct cls_rule *rule = __real_classifier_lookup(
        cls, version, flow, wc TCLS_CONJ_FLOWS(conj_flows));

    if (wc && fault_is("wide-mask")) {
        wc->masks.tp_dst = 0;
    } else if (fault_is("low-priority")) {
        const struct { struct cls_rule cr; } *other;

        CLS_FOR_EACH (other, cr, cls) {
            if (rule && other->cr.priority < rule->priority
                && minimatch_matches_flow(&other->cr.match, flow)) {
                rule = &other->cr;
            }
        }
    }
    return rule;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
