/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_SUPPORT_COMPAT_H
#define TUPLECLS_SUPPORT_COMPAT_H 1

/* What differs between the releases of Open vSwitch.  automake.mk finds out
 * from the source, since distributions backport changes. */

#include "classifier.h"
#include "flow.h"
#include "openvswitch/json.h"
#include "tuplecls/ovs-features.h"
#include "unixctl.h"

/* Replies with 'text', or with 'json' if the client asked for that.  Takes
 * ownership of 'json'. */
static inline void
tcls_unixctl_reply(struct unixctl_conn *conn, const char *text,
                   struct json *json)
{
#ifdef TCLS_HAVE_JSON_REPLIES
    if (unixctl_command_get_output_format(conn) == UNIXCTL_OUTPUT_FMT_JSON) {
        unixctl_command_reply_json(conn, json);
        return;
    }
#endif
    unixctl_command_reply(conn, text);
    json_destroy(json);
}

/* classifier_lookup() has gained a last parameter, 'conj_flows'.  This expands
 * to a comma and 'X' where it has, and otherwise to nothing. */
#ifdef TCLS_HAVE_CONJ_FLOWS
#define TCLS_CONJ_FLOWS(X) , X
#else
#define TCLS_CONJ_FLOWS(X)
#endif

/* A datapath's operate() is told about offloading up to 3.6. */
#ifdef TCLS_HAVE_OPERATE_OFFLOAD
#define TCLS_OFFLOAD_AUTO , DPIF_OFFLOAD_AUTO
#else
#define TCLS_OFFLOAD_AUTO
#endif

/* revalidate_ukey() has a last parameter, 'offloaded', in early 3.1 alone. */
#ifdef TCLS_HAVE_OFFLOADED_PARAMETER
#define TCLS_NOT_OFFLOADED , false
#else
#define TCLS_NOT_OFFLOADED
#endif

static inline const struct cls_rule *
tcls_classifier_lookup(const struct classifier *cls, ovs_version_t version,
                       struct flow *flow, struct flow_wildcards *wc)
{
    return classifier_lookup(cls, version, flow, wc TCLS_CONJ_FLOWS(NULL));
}

/* For the classifier's writer. */
static inline const struct mf_field *
tcls_trie_field(const struct cls_trie *trie)
{
#ifdef TCLS_HAVE_RCU_TRIE_FIELD
    return ovsrcu_get_protected(struct mf_field *, &trie->field);
#else
    return trie->field;
#endif
}

static inline void
tcls_flow_compose(struct dp_packet *packet, const struct flow *flow)
{
#ifdef TCLS_HAVE_BAD_CSUM
    flow_compose(packet, flow, NULL, 0, false);
#else
    flow_compose(packet, flow, NULL, 0);
#endif
}

#endif /* tuplecls/support/compat.h */
