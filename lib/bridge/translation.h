/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_TRANSLATION_H
#define BRIDGE_TRANSLATION_H 1

/* The hooks in upcalls, translation and revalidation.  They watch the tables'
 * traffic, keep megaflows whose masks still suffice, and translate for live
 * tables.  Other translations, such as ofproto/trace, pass through them
 * unchanged.
 *
 * Thread-safe. */

#include <stdbool.h>
#include <stdint.h>

#include "versions.h"

struct flow;
struct flow_wildcards;
struct nlattr;
struct ofpbuf;
struct ofproto_dpif;
struct rule_dpif;
struct xlate_cache;
struct xlate_in;
struct xlate_out;

/* A megaflow that is being revalidated.  All-zero if only its statistics are
 * being credited. */
struct translation_megaflow {
    const struct nlattr *key, *mask;
    size_t key_len, mask_len;
    const struct ofpbuf *actions;
    uint64_t reval_seq;         /* When it was last translated. */
};

/* In place of xlate_actions(). */
int translation_for_upcall(struct xlate_in *, struct xlate_out *);
void translation_for_megaflow(struct xlate_in *, struct xlate_out *,
                              const struct translation_megaflow *);

/* Around them. */
bool translation_forbids_install(void);
void translation_note_deletion(const struct translation_megaflow *,
                               struct flow *, struct flow_wildcards *,
                               const struct xlate_cache *);
void translation_round_start(void);
void translation_round_end(size_t n_flows, unsigned int flow_limit,
                           unsigned int max_idle);
void translation_purged(void);
void translation_request_remask(void);

/* Within them. */
const struct flow *translation_unmark(const struct flow *, struct flow *copy);
void translation_in_init(struct xlate_in *);
void translation_wc_init(struct flow_wildcards *);
void translation_before_lookup(const struct ofpbuf *odp_actions,
                               bool conntracked, bool with_ct_orig,
                               bool pending_headers);
bool translation_lookup(struct ofproto_dpif *, ovs_version_t, uint8_t table_id,
                        struct flow *, struct flow_wildcards *,
                        struct rule_dpif **);

#endif /* bridge/translation.h */
