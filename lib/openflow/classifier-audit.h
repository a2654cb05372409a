/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CLASSIFIER_AUDIT_H
#define CLASSIFIER_AUDIT_H 1

/* Proves a lookup right by going through every rule, without any index.  Far
 * too slow for real traffic: it lets a test suite vouch for wildcards that
 * differ from the ones it expects. */

#include "versions.h"

struct classifier;
struct cls_match;
struct flow;
struct flow_wildcards;

bool classifier_audit_is_enabled(void);
const struct cls_match *classifier_audit(const struct classifier *,
                                         ovs_version_t, const struct flow *,
                                         const struct flow_wildcards *,
                                         const struct cls_match *winner);

#endif /* classifier-audit.h */
