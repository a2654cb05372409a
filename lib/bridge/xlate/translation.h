/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_TRANSLATION_H
#define BRIDGE_XLATE_TRANSLATION_H 1

/* The state that tuplecls passes into one call of xlate_actions(), and the
 * findings that come back.
 *
 * Upcalls and revalidators put it in 'xlate_in'.  Any other translation, such
 * as that of a packet-out, has none and runs as on stock. */

#include "changes/footprint.h"
#include "live/path.h"
#include "live/upcall.h"
#include "openvswitch/meta-flow.h"

struct datapath_state;
struct ofproto_dpif;
struct path_translation;
struct rule_dpif;

#define TRANSLATION_MAX_COPIES 8

/* All-zero but for what the caller sets. */
struct translation {
    /* Input. */
    bool is_dry;                        /* Must it not even send an ARP? */
    const struct flow_wildcards *start_mask;    /* Bits to use first. */

    /* If nonnull, abort if this mask is too wide for the tables as of
     * 'proven_serial'. */
    const struct flow_wildcards *proven_mask;
    uint64_t proven_serial;

    /* Input and output.  Each may be null. */
    struct live_upcall *upcall;         /* To name the upcall in. */
    struct path_translation *path;      /* To follow. */
    struct footprint_recorder *recorder;

    /* Output. */
    bool met_index;             /* Did a table with our masks answer? */
    bool met_always;            /* Was one in LIVE_ALWAYS looked up? */
    bool needs_upcall;          /* Can no live megaflow stand in for it? */
    bool asked_controllers;     /* What to do about a table miss. */

    /* The rest is its state. */
    struct datapath_state *datapath;
    const struct flow *arrived;

    /* The megaflow's mask.  After a tunnel header's push, xlate_actions() uses
     * another. */
    struct flow_wildcards *wc;

    bool is_stock;              /* Does the bridge ask for stock's masks? */
    bool has_index;             /* In any table of that bridge. */
    bool is_thawed;
    bool needs_mask;
    bool counts_packet;
    bool has_finished_mask;
    bool swaps_tuples;          /* During the lookup of resubmit(,,ct). */
    bool is_tallied;            /* Does the datapath count the last lookup? */
    size_t n_lookups;
    unsigned int reads;         /* For reads.c. */

    /* The flows that it has hit in tables that are, or could be, live. */
    size_t n_live_rules;
    const struct rule_dpif *live_rules[LIVE_MAX_STEPS];

    /* For translation_look_ahead(). */
    const struct oftable *next_table;
    const struct rule_dpif *guess;

    /* For sharing.c. */
    struct live_bits table_bits;
    uint32_t outcomes_hash;

    /* For copies.c. */
    size_t n_copies;
    struct {
        struct mf_subfield src, dst;
    } copies[TRANSLATION_MAX_COPIES];
};

/* One lookup of a translation. */
struct translation_lookup {
    struct ofproto_dpif *ofproto;
    uint8_t table_id;
    const struct classifier *cls;
    const struct classifier_memo *memo; /* May be null. */
    ovs_version_t version;
    struct flow *flow;
    struct flow_wildcards *wc;
    bool counts_packet;                 /* On the flow that it finds. */
    struct live_table *live;            /* NULL unless it may be live here. */
};

struct rule_dpif *translation_search(const struct translation_lookup *,
                                     struct flow_wildcards *);
void translation_look_ahead(struct translation *,
                            const struct translation_lookup *);
void translation_get_bits(const struct translation *,
                          const struct flow_wildcards *, struct live_bits *);
void translation_note_live_rule(struct translation *,
                                const struct rule_dpif *);

#endif /* bridge/xlate/translation.h */
