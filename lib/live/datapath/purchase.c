/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/datapath/purchase.h"

#include "coverage.h"
#include "live/datapath/walk.h"
#include "live/megaflow.h"
#include "netlink.h"
#include "odp-util.h"
#include "openflow/classifier-index.h"
#include "openvswitch/match.h"
#include "seq.h"

COVERAGE_DEFINE(live_flow_add);
COVERAGE_DEFINE(live_flow_refused);

/* Returns, with a reference, the path on which the packet of 'a' has found no
 * megaflow, or NULL. */
static struct live_node *
get_path(struct live_thread *thread, const struct live_answer *a)
{
    struct live_entry *entry = a->n_steps ? a->entries[a->n_steps - 1] : NULL;
    struct live_paths *paths = &thread->datapath->paths;
    struct live_node *outcome = NULL, *path;

    if (entry) {
        struct live_key key = { .kind = LIVE_OUTCOME };

        key.data = live_flow_class->get_actions(
            live_tally_rule(&thread->walker->tally, entry), &key.size);
        outcome = live_node_get(paths, &key);
    }
    path = live_node_get(paths, &(struct live_key) {
                             .kind = a->from ? LIVE_STEP : LIVE_ROOT,
                             .parent = a->from,
                             .question = a->question,
                             .value = outcome ? outcome->id : a->answer,
                         });
    live_node_unref(paths, outcome);
    return path;
}

static bool
may_track(const struct ofpbuf *actions)
{
    return (nl_attr_find(actions, 0, OVS_ACTION_ATTR_CT)
            || nl_attr_find(actions, 0, OVS_ACTION_ATTR_CLONE)
            || nl_attr_find(actions, 0, OVS_ACTION_ATTR_SAMPLE)
            || nl_attr_find(actions, 0, OVS_ACTION_ATTR_CHECK_PKT_LEN));
}

/* Adds the megaflow that 'key' lacks on 'order->path', if there can be one. */
static const struct live_megaflow *
install(struct dp_netdev_pmd_thread *pmd, const struct netdev_flow_key *key,
        struct live_order *order)
{
    struct live_datapath *dp = pmd->live->datapath;
    uint64_t actions_stub[512 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct live_megaflow *megaflow;
    struct match match;
    ovs_u128 ufid;

    match.tun_md.valid = false;
    miniflow_expand(&key->mf, &match.flow);
    match.flow.recirc_id = order->path->id;
    odp_flow_key_hash(&match.flow, sizeof match.flow, &ufid);

    order->flow = &match.flow;
    order->ufid = &ufid;
    order->wc = &match.wc;
    order->actions = &actions;
    megaflow = dp->class->make_megaflow(dp->aux, order);
    if (megaflow) {
        megaflow->may_track = may_track(&actions);
        ovs_mutex_lock(&pmd->flow_mutex);
        pmd->live->class->flow_add(pmd, &match, &ufid, actions.data,
                                   actions.size,
                                   match.flow.in_port.odp_port)->live
            = megaflow;
        ovs_mutex_unlock(&pmd->flow_mutex);
        COVERAGE_INC(live_flow_add);
    } else {
        COVERAGE_INC(live_flow_refused);
    }
    ofpbuf_uninit(&actions);
    return megaflow;
}

/* Walks 'key' along its path, and makes the first megaflow that is missing
 * there.  Stores the number of translations that this took.  Returns true if
 * the new megaflow asks a question, so that more are missing behind it. */
static bool
buy_next(struct dp_netdev_pmd_thread *pmd, const struct netdev_flow_key *key,
         const struct live_bits *varied, unsigned int *n_translations)
{
    struct netdev_flow_key *keys[] = {
        CONST_CAST(struct netdev_flow_key *, key)
    };
    struct live_order order = { .pmd_id = pmd->core_id, .varied = varied };
    const struct live_megaflow *megaflow = NULL;
    struct live_thread *thread = pmd->live;
    struct live_answer answer;

    live_thread_need_walker(thread);
    live_hold(pmd);
    if (live_walk(pmd, MINIFLOW_GET_TYPE(&key->mf, odp_port_t,
                                         in_port.odp_port),
                  keys, 1, &answer).stuck) {
        order.path = get_path(thread, &answer);
    }
    live_release(pmd);

    if (order.path) {
        megaflow = install(pmd, key, &order);
        live_node_unref(&thread->datapath->paths, order.path);
        live_thread_count_translations(pmd, order.n_translations);
    }
    *n_translations = order.n_translations;
    return megaflow && megaflow->question;
}

/* Finds the tables without an index that have masked bits in which the upcalls
 * of 'name' differ, and counts those upcalls toward an index for each.
 * Returns false if there is no such table. */
static bool
blame_small_tables(const struct live_upcall *upcall, struct live_name *name)
{
    unsigned int n_upcalls = 0, orig;

    for (size_t i = 0; i < upcall->n_small; i++) {
        if (live_bits_intersect(&upcall->small[i].bits, &name->varied)) {
            n_upcalls = n_upcalls ? n_upcalls : live_name_spend(name, 0);
            atomic_add_relaxed(upcall->small[i].n_needless_upcalls, n_upcalls,
                               &orig);
            if (orig + n_upcalls >= LIVE_INDEX_PRICE * LIVE_MARGIN) {
                seq_change(classifier_index_seq());
            }
        }
    }
    return n_upcalls;
}

/* Call after an ordinary 'upcall' for 'key', with the upcalls' lock held.  It
 * has taken 'cycles', its megaflow included and its actions not. */
void
live_note_upcall(struct dp_netdev_pmd_thread *pmd,
                 const struct netdev_flow_key *key,
                 const struct live_upcall *upcall, uint64_t cycles)
{
    struct live_thread *thread = pmd->live;
    unsigned int n_translations = 0;
    struct live_bits packet;
    struct live_name *name;

    if (!upcall->has_name) {
        return;
    } else if (!thread->policy) {
        thread->policy = xcalloc(1, sizeof *thread->policy);
    }
    live_policy_note_upcall(thread->policy, cycles);
    atomic_store_relaxed(&thread->stats.upcall_cost,
                         thread->policy->upcall_cost);

    if (upcall->must_go_live) {
        bool asks;

        do {
            asks = buy_next(pmd, key, NULL, &n_translations);
        } while (asks);
        return;
    }

    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        packet.words[i] = miniflow_get(&key->mf, live_words[i]);
    }
    name = live_policy_count_upcall(thread->policy, upcall->name, &packet);
    if (name && !blame_small_tables(upcall, name)) {
        if (upcall->may_go_live
            && live_bits_intersect(&upcall->indexed_bits, &name->varied)) {
            buy_next(pmd, key, &name->varied, &n_translations);
        }
        live_name_spend(name, n_translations);
    }
}
