/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/upcall.h"

#include "bridge/live/megaflows.h"
#include "bridge/xlate/hooks.h"
#include "bridge/xlate/sharing.h"
#include "ofproto/ofproto-dpif-xlate.h"

static void
release_recircs(struct recirc_refs *recircs)
{
    recirc_refs_unref(recircs);
    free(recircs);
}

/* In place of xlate_actions().  Fills in 'upcall' if that is nonnull. */
int
upcall_translate(struct xlate_in *xin, struct xlate_out *xout,
                 struct live_upcall *upcall)
{
    struct translation t = { .upcall = xin->wc ? upcall : NULL };
    const struct ofproto_dpif *ofproto = xin->ofproto;
    enum xlate_error error;

    if (t.upcall) {
        memset(&upcall->indexed_bits, 0, sizeof upcall->indexed_bits);
        upcall->n_small = 0;
    }
    error = translation_run(&t, xin, xout);
    if (!upcall || !t.upcall || !t.wc || (t.is_stock && !t.met_index)) {
        return error;
    }

    sharing_name_upcall(&t, xin->odp_actions);
    upcall->may_go_live = (!t.needs_upcall && !xout->slow
                           && !xout->avoid_caching
                           && live_allows(ofproto, t.arrived));
    upcall->must_go_live = upcall->may_go_live && t.met_always;

    /* sFlow and IPFIX look up a sampled packet's actions in its ordinary
     * megaflow, so they need one. */
    upcall->skips_megaflow = (upcall->must_go_live && !ofproto->sflow
                              && !ofproto->ipfix);

    /* With no ordinary megaflow, no ukey holds the recirculation IDs.  They
     * must last until the final megaflow has taken its own references. */
    if (upcall->skips_megaflow) {
        struct recirc_refs *recircs = xmalloc(sizeof *recircs);

        recirc_refs_init(recircs);
        recirc_refs_swap(recircs, &xout->recircs);
        ovsrcu_postpone(release_recircs, recircs);
    }
    return error;
}
