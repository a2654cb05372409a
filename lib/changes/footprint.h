/* SPDX-License-Identifier: Apache-2.0 */

#ifndef CHANGES_FOOTPRINT_H
#define CHANGES_FOOTPRINT_H 1

/* What a megaflow's translation has looked up.
 *
 * For each lookup, a footprint has the table, the priority of the flow that
 * won, and the bits of the key that are the same for all of the megaflow's
 * packets: the registers, "metadata", the input port, and the header bits in
 * the megaflow's mask.  A changed flow can affect the megaflow only if it is
 * in such a table, agrees with those bits, and does not rank below the winner.
 *
 * Documentation/topics/revalidation.rst has an example. */

#include "changes/log.h"
#include "openvswitch/ofpbuf.h"

/* What is known of a lookup's key. */
enum footprint_sight {
    FOOTPRINT_ALL,
    FOOTPRINT_NO_HEADERS,       /* They are not the packet's own. */
    FOOTPRINT_NOTHING,
};

/* Only 'serial' ever changes. */
struct footprint {
    atomic_ullong serial;       /* No change up to this one affects it. */
    struct change_summary summary;
    uint64_t macs;              /* A bit for each that "normal" looked up. */

    /* For footprint.c. */
    uint64_t masked_words;
    uint16_t varying_regs;
    uint16_t n_steps, n_deltas;
    uint64_t data[];
};

/* Collects a footprint during a translation. */
struct footprint_recorder {
    uint64_t words[CHANGE_N_WORDS];     /* At the last lookup. */
    struct ofpbuf steps, deltas;
    uint64_t macs;
    uint16_t varying_regs;      /* Registers that differ between packets. */
    uint64_t steps_stub[64], deltas_stub[256];
};

void footprint_recorder_init(struct footprint_recorder *);
void footprint_recorder_destroy(struct footprint_recorder *);
void footprint_record(struct footprint_recorder *, change_table,
                      const struct flow *, enum footprint_sight,
                      int min_priority);
struct footprint *footprint_create(const struct footprint_recorder *,
                                   const struct flow_wildcards *,
                                   uint64_t serial);

bool footprint_is_touched(const struct footprint *, const struct change *);
bool footprint_catch_up(struct footprint *, const struct change_log *,
                        uint64_t serial);

#endif /* changes/footprint.h */
