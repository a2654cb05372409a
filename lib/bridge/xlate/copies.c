/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "bridge/xlate/copies.h"

static bool
is_register(const struct mf_field *mf)
{
    return ((mf->id >= MFF_REG0 && mf->id < MFF_REG0 + FLOW_N_REGS)
            || (mf->id >= MFF_XREG0 && mf->id < MFF_XREG0 + FLOW_N_XREGS)
            || (mf->id >= MFF_XXREG0 && mf->id < MFF_XXREG0 + FLOW_N_XXREGS));
}

/* Only copies of these fields are deferred, since no part of a translation
 * puts their masks aside. */
static bool
is_address_or_port(const struct mf_field *mf)
{
    static const enum mf_field_id ids[] = {
        MFF_ETH_SRC, MFF_ETH_DST, MFF_IPV4_SRC, MFF_IPV4_DST,
        MFF_IPV6_SRC, MFF_IPV6_DST, MFF_TCP_SRC, MFF_TCP_DST,
        MFF_UDP_SRC, MFF_UDP_DST, MFF_SCTP_SRC, MFF_SCTP_DST,
    };

    for (size_t i = 0; i < ARRAY_SIZE(ids); i++) {
        if (mf->id == ids[i]) {
            return true;
        }
    }
    return false;
}

static void
set_mask(const struct mf_subfield *sf, int byte, struct flow *masks)
{
    union mf_subvalue value;

    memset(&value, byte, sizeof value);
    mf_write_subfield_flow(sf, &value, masks);
}

static bool
has_any_bit(const struct mf_subfield *sf, const struct flow *masks)
{
    union mf_subvalue value;

    mf_read_subfield(sf, masks, &value);
    return !is_all_zeros(&value, sizeof value);
}

/* Masks the source of each deferred copy whose destination is now in the mask.
 * The other copies stay deferred even if their registers have been
 * overwritten, since the end of a clone restores the registers. */
void
copies_settle(struct translation *t)
{
    for (size_t i = t->n_copies; i--;) {
        if (has_any_bit(&t->copies[i].dst, &t->wc->masks)) {
            set_mask(&t->copies[i].src, 0xff, &t->wc->masks);
            t->copies[i] = t->copies[--t->n_copies];
        }
    }
}

void
copies_read(struct translation *t, const struct mf_subfield *sf)
{
    if (t->n_copies && is_register(sf->field)) {
        set_mask(sf, 0xff, &t->wc->masks);
    }
}

void
copies_read_all(struct translation *t)
{
    if (t->n_copies) {
        WC_MASK_FIELD(t->wc, regs);
        copies_settle(t);
    }
}

/* Copies 'src' to 'dst' in 'flow' and returns true, unless the caller must do
 * that the ordinary way. */
bool
copies_defer(struct translation *t, const struct mf_subfield *src,
             const struct mf_subfield *dst, struct flow *flow)
{
    union mf_subvalue value;

    if (!is_register(dst->field) || !is_address_or_port(src->field)
        || t->n_copies == TRANSLATION_MAX_COPIES
        || !mf_are_prereqs_ok(src->field, flow, t->wc)) {
        return false;
    }

    copies_settle(t);
    set_mask(dst, 0, &t->wc->masks);
    t->copies[t->n_copies].src = *src;
    t->copies[t->n_copies++].dst = *dst;
    mf_read_subfield(src, flow, &value);
    mf_write_subfield_flow(dst, &value, flow);

    if (t->recorder) {
        struct flow written;

        memset(&written, 0, sizeof written);
        set_mask(dst, 0xff, &written);
        for (size_t i = 0; i < FLOW_N_REGS; i++) {
            t->recorder->varying_regs |= !!written.regs[i] << i;
        }
    }
    return true;
}
