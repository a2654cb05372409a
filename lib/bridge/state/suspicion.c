/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/state/suspicion.h"

#include "coverage.h"
#include "odp-util.h"
#include "openflow/classifier-audit.h"
#include "openflow/classifier-index.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "seq.h"

VLOG_DEFINE_THIS_MODULE(tuplecls_check);

COVERAGE_DEFINE(live_check_failed);
COVERAGE_DEFINE(revalidate_found_stale);

/* The main loop notices a change in one round, and asks for a revalidation in
 * the next.  The first may be under way already. */
#define N_ROUNDS 3

/* More at once would most likely all have one cause. */
#define MAX_OPEN 16

struct suspicion {
    struct ovs_list node;
    char *text;
    uint64_t reval_seq;
    unsigned int n_rounds;
    size_t n_tables;
    struct live_table *tables[LIVE_MAX_STEPS];
};

void
suspicions_init(struct suspicions *s)
{
    ovs_mutex_init(&s->mutex);
    ovs_list_init(&s->list);
}

static void
suspicion_destroy(struct suspicion *suspicion)
{
    for (size_t i = 0; i < suspicion->n_tables; i++) {
        live_table_unref(suspicion->tables[i]);
    }
    free(suspicion->text);
    free(suspicion);
}

void
suspicions_destroy(struct suspicions *s)
{
    struct suspicion *suspicion;

    LIST_FOR_EACH_POP (suspicion, node, &s->list) {
        suspicion_destroy(suspicion);
    }
    ovs_mutex_destroy(&s->mutex);
}

static char *
describe(const struct difference *d)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    flow_format(&s, d->flow, NULL);
    ds_put_cstr(&s, " had the actions ");
    format_odp_actions(&s, d->cached, d->cached_len, NULL);
    ds_put_cstr(&s, " but should have had ");
    format_odp_actions(&s, d->right, d->right_len, NULL);
    return ds_steal_cstr(&s);
}

void
suspicions_add(struct suspicions *s, const struct difference *d)
{
    ovs_mutex_lock(&s->mutex);
    if (ovs_list_size(&s->list) < MAX_OPEN) {
        struct suspicion *suspicion = xzalloc(sizeof *suspicion);

        suspicion->text = describe(d);
        suspicion->reval_seq = d->reval_seq;
        suspicion->n_tables = d->n_tables;
        for (size_t i = 0; i < d->n_tables; i++) {
            suspicion->tables[i] = d->tables[i];
            ovs_refcount_ref(&d->tables[i]->ref_cnt);
        }
        ovs_list_push_back(&s->list, &suspicion->node);
    }
    ovs_mutex_unlock(&s->mutex);
    seq_change(classifier_index_seq());
}

bool
suspicions_are_open(struct suspicions *s)
{
    bool is_empty;

    ovs_mutex_lock(&s->mutex);
    is_empty = ovs_list_is_empty(&s->list);
    ovs_mutex_unlock(&s->mutex);
    return !is_empty;
}

static void
convict(const struct suspicion *suspicion)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);
    const char *what = (suspicion->n_tables ? "a live packet"
                        : "a megaflow that revalidation had skipped");

    if (classifier_audit_is_enabled()) {
        VLOG_ABORT("%s was wrong: %s", what, suspicion->text);
    }
    VLOG_ERR_RL(&rl, "%s was wrong: %s.  %s  Please report this.", what,
                suspicion->text,
                (suspicion->n_tables ? "Its tables are no longer live."
                 : "It has been mended."));
    if (suspicion->n_tables) {
        COVERAGE_INC(live_check_failed);
    } else {
        COVERAGE_INC(revalidate_found_stale);
    }
    for (size_t i = 0; i < suspicion->n_tables; i++) {
        atomic_store(&suspicion->tables[i]->is_distrusted, true);
    }
}

/* 'reval_seq' changes whenever all megaflows are to be revalidated. */
void
suspicions_judge(struct suspicions *s, uint64_t reval_seq)
{
    struct suspicion *suspicion;

    ovs_mutex_lock(&s->mutex);
    LIST_FOR_EACH_SAFE (suspicion, node, &s->list) {
        if (suspicion->reval_seq == reval_seq) {
            if (++suspicion->n_rounds <= N_ROUNDS) {
                continue;
            }
            convict(suspicion);
        }
        ovs_list_remove(&suspicion->node);
        suspicion_destroy(suspicion);
    }
    ovs_mutex_unlock(&s->mutex);
    poll_immediate_wake();
}
