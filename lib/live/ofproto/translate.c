/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/ofproto/translate.h"

#include "live/action.h"
#include "odp-netlink.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "openvswitch/meta-flow.h"
#include "timeval.h"

/* Flows that differ only in their cookies share an outcome, so a stand-in has
 * this plus its step instead.  If that turns up in the result, as in a
 * packet-in, the megaflow asks for the real one. */
#define UNKNOWN_COOKIE UINT64_C(0x7c15c00c1e9e3700)

static ovs_be64
unknown_cookie(size_t step)
{
    return htonll(UNKNOWN_COOKIE + step);
}

/* Prepares 'lt' for translating 'xin', whose packet has the ID of a path.  It
 * may end in a question if 'may_ask'.  Returns false if the path is gone. */
bool
live_translation_start(struct live_translation *lt, const struct xlate_in *xin,
                       bool may_ask)
{
    const struct live_node *last = live_node_find(xin->upcall_flow->recirc_id);
    const struct live_node *path;
    size_t n = 0;

    if (!last
        || (last->key.kind != LIVE_PATH && last->key.kind != LIVE_ROOT)) {
        return false;
    }
    for (path = last; path->key.parent; path = path->key.parent) {
        n += path->key.question->key.kind == LIVE_SEARCH;
    }

    lt->arrived = xin->upcall_flow;
    lt->may_ask = may_ask;
    lt->n_steps = n;
    lt->n_taken = 0;
    lt->is_outdated = false;
    lt->question = NULL;
    for (size_t i = 0; i < n; i++) {
        lt->steps[i].cookie = NULL;
    }
    for (path = last; path->key.parent; path = path->key.parent) {
        const struct live_key *question = &path->key.question->key;

        if (question->kind == LIVE_SEARCH) {
            lt->steps[--n].path = path;
        } else {
            lt->steps[question->value].cookie = path;
        }
    }
    return true;
}

/* Takes the next step's answer, even if the path is outdated: the packets that
 * took it are counted on their flows already, and have yet to be on the rest
 * of the pipeline. */
static struct rule_dpif *
take_step(struct live_translation *lt, const struct live_lookup *lookup,
          struct ofproto *ofproto, struct live_table *table,
          ovs_version_t version, struct flow_wildcards *wc)
{
    size_t i = lt->n_taken++;
    struct live_step *step = &lt->steps[i];
    const struct live_node *outcome_node = step->path->outcome;
    const struct live_outcome *outcome = (outcome_node ? outcome_node->key.data
                                          : NULL);
    bool is_current = (step->path->key.generation
                       == live_table_generation(table, version));
    struct live_search search;

    lt->is_outdated |= (
        !is_current || live_table_mode(table) == LIVE_NEVER
        || !live_question_describe(lookup, table, wc, &search)
        || !live_node_has_data(step->path->key.question, &search,
                               sizeof search));

    if (outcome && outcome->uses_options && !is_current) {
        outcome = NULL;
    }
    live_stand_in_init(&step->stand_in, ofproto, table->id, outcome,
                       (step->cookie ? htonll(step->cookie->key.value)
                        : unknown_cookie(i)));
    return outcome_node ? &step->stand_in : NULL;
}

/* Returns true if it has stored in '*rule' the result of looking up 'flow' in
 * 'table', which may be null for a table that was never live.  Otherwise the
 * caller must look it up. */
bool
live_translation_lookup(struct live_translation *lt, struct ofproto *ofproto,
                        struct live_table *table, ovs_version_t version,
                        const struct flow *flow, struct flow_wildcards *wc,
                        struct rule_dpif **rule)
{
    const struct live_lookup lookup = {
        .context = lt->context,
        .arrived = lt->arrived,
        .flow = flow,
        .hides_ports = (flow->nw_frag & FLOW_NW_FRAG_ANY
                        && ofproto->frag_handling != OFPUTIL_FRAG_NX_MATCH),
    };
    struct live_search search;

    if (lt->question) {
        *rule = &lt->end;
        return true;
    } else if (!table) {
        return false;
    }

    if (lt->n_taken < lt->n_steps) {
        const struct live_node *path = lt->steps[lt->n_taken].path;

        if (live_node_search(path->key.question)->table != table
            || !live_question_can_describe(&lookup, wc)) {
            return false;
        }
        *rule = take_step(lt, &lookup, ofproto, table, version, wc);
        return true;
    }

    if (lt->may_ask && lt->n_steps < LIVE_MAX_STEPS
        && live_table_mode(table) != LIVE_NEVER
        && live_question_can_describe(&lookup, wc)
        && live_question_describe(&lookup, table, wc, &search)) {
        lt->question = live_node_get(&(struct live_key) {
                                         .kind = LIVE_SEARCH,
                                         .data = &search,
                                         .size = sizeof search,
                                     }, time_msec());
    }
    if (lt->question) {
        live_stand_in_init(&lt->end, ofproto, table->id, NULL, 0);
        *rule = &lt->end;
    }
    return lt->question;
}

/* Finishing. */

static bool
is_stand_in(const struct live_translation *lt, const struct rule_dpif *rule)
{
    return (uintptr_t) rule - (uintptr_t) lt < sizeof *lt;
}

/* Makes the entries for stand-ins do nothing.  Returns true if one was for
 * "fin_timeout", which needs the real flow. */
static bool
forget_stand_ins(const struct live_translation *lt, struct xlate_cache *xcache)
{
    struct ofpbuf entries = xcache->entries;
    bool needs_flow = false;
    struct xc_entry *entry;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        bool is_fin = entry->type == XC_FIN_TIMEOUT;

        if ((is_fin || entry->type == XC_RULE)
            && is_stand_in(lt, is_fin ? entry->fin.rule : entry->rule)) {
            needs_flow |= is_fin;
            entry->type = XC_TUNNEL_HEADER;
            entry->tunnel_hdr.operation = ADD;
            entry->tunnel_hdr.hdr_size = 0;
        }
    }
    return needs_flow;
}

static bool
contains(const void *data, size_t size, ovs_be64 cookie)
{
    for (size_t i = 0; i + sizeof cookie <= size; i += sizeof(uint32_t)) {
        if (!memcmp((const char *) data + i, &cookie, sizeof cookie)) {
            return true;
        }
    }
    return false;
}

/* Returns true if 'cookie' is in 'actions' or in a state that they thaw. */
static bool
shows_cookie(const struct ofpbuf *actions, const struct recirc_refs *recircs,
             ovs_be64 cookie)
{
    const uint32_t *ids = (recircs->n_recircs > ARRAY_SIZE(recircs->recirc)
                           ? recircs->recircs : recircs->recirc);

    for (size_t i = 0; i < recircs->n_recircs; i++) {
        const struct recirc_id_node *node = recirc_id_node_find(ids[i]);

        if (node && contains(node->state.ofpacts, node->state.ofpacts_len,
                             cookie)) {
            return true;
        }
    }
    return contains(actions->data, actions->size, cookie);
}

/* Returns true if 'actions' name a conntrack helper.  That takes the ports of
 * the packet that made the megaflow for those of its protocol. */
static bool
uses_helper(const struct nlattr *actions, size_t size, bool is_action_list)
{
    const struct nlattr *a;
    size_t left;

    NL_ATTR_FOR_EACH (a, left, actions, size) {
        uint16_t type = nl_attr_type(a);

        if (is_action_list && type == OVS_ACTION_ATTR_CT) {
            if (nl_attr_find_nested(a, OVS_CT_ATTR_HELPER)) {
                return true;
            }
        } else if ((!is_action_list || type == OVS_ACTION_ATTR_CLONE
                    || type == OVS_ACTION_ATTR_CHECK_PKT_LEN)
                   && uses_helper(nl_attr_get(a), nl_attr_get_size(a),
                                  (!is_action_list
                                   || type == OVS_ACTION_ATTR_CLONE))) {
            return true;
        }
    }
    return false;
}

/* Returns the question for the first unknown cookie that shows, or NULL. */
static const struct live_node *
ask_for_cookie(const struct live_translation *lt, const struct xlate_in *xin,
               const struct xlate_out *xout)
{
    for (size_t i = 0; i < lt->n_steps; i++) {
        if (!lt->steps[i].cookie
            && shows_cookie(xin->odp_actions, &xout->recircs,
                            unknown_cookie(i))) {
            return live_node_get(&(struct live_key) {
                                     .kind = LIVE_COOKIE, .value = i,
                                 }, time_msec());
        }
    }
    return NULL;
}

static void
replace_by_question(struct xlate_in *xin, struct xlate_out *xout, uint32_t id)
{
    ofpbuf_clear(xin->odp_actions);
    live_action_put(xin->odp_actions, id);
    recirc_refs_unref(&xout->recircs);
    xout->slow = 0;
    xout->avoid_caching = false;
}

/* Actions such as "learn" unwildcard a field and leave its prerequisites to
 * the match of their flow, which a live table keeps out of the mask. */
static void
unwildcard_prerequisites(const struct flow *flow, struct flow_wildcards *wc)
{
    for (int id = 0; id < MFF_N_IDS; id++) {
        const struct mf_field *mf = mf_from_id(id);

        if (mf->prereqs != MFP_NONE && !mf_is_all_wild(mf, wc)) {
            mf_are_prereqs_ok(mf, flow, wc);
        }
    }
}

/* Call after the translation, which has 'failed' or not.  Puts the question in
 * place of its actions if it has one.  Returns false if there should be no
 * such megaflow. */
bool
live_translation_finish(struct live_translation *lt, struct xlate_in *xin,
                        struct xlate_out *xout, bool failed)
{
    bool needs_flow = xin->xcache && forget_stand_ins(lt, xin->xcache);
    const struct live_node *question = lt->question;
    bool is_ordinary;

    for (size_t i = 0; i < lt->n_taken; i++) {
        live_stand_in_destroy(&lt->steps[i].stand_in);
    }
    if (question) {
        live_stand_in_destroy(&lt->end);
    }
    if (!xin->odp_actions || failed || lt->is_outdated
        || lt->n_taken < lt->n_steps) {
        return false;
    }

    if (lt->n_steps && xin->wc) {
        unwildcard_prerequisites(lt->arrived, xin->wc);
    }
    is_ordinary = (needs_flow || xout->slow || xout->avoid_caching
                   || uses_helper(xin->odp_actions->data,
                                  xin->odp_actions->size, true));
    if (!question && !is_ordinary) {
        question = ask_for_cookie(lt, xin, xout);
    }
    if (!lt->n_steps && (is_ordinary || !question)) {
        return false;
    } else if (is_ordinary || question) {
        replace_by_question(xin, xout,
                            is_ordinary ? LIVE_ORDINARY : question->id);
    }
    return true;
}
