/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_REVALIDATE_MASKS_H
#define BRIDGE_REVALIDATE_MASKS_H 1

/* Keeps a megaflow whose mask still suffices, although a lookup would now
 * choose another.  Thread-safe. */

#include "bridge/xlate/translation.h"

struct nlattr;
struct xlate_cache;
struct xlate_in;
struct xlate_out;

/* What a ukey has of its megaflow. */
struct stored_megaflow {
    const struct nlattr *key, *mask;
    size_t key_len, mask_len;
    const struct ofpbuf *actions;
    uint64_t reval_seq;         /* When it was last translated. */
    bool is_unfit;              /* Does its key say too little to be cached? */
};

bool masks_get(const struct stored_megaflow *, const struct flow *,
               struct flow_wildcards *);
void masks_translate(struct translation *, struct xlate_in *,
                     struct xlate_out *, const struct stored_megaflow *,
                     const struct flow_wildcards *has);
void masks_note_deletion(struct datapath_state *,
                         const struct stored_megaflow *, struct flow *,
                         struct flow_wildcards *, const struct xlate_cache *);
void masks_request_new(struct datapath_state *);

#endif /* bridge/revalidate/masks.h */
