/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_POLICY_H
#define LIVE_POLICY_H 1

/* Decides, for one thread, which traffic goes live and which gets a megaflow.
 *
 * There is one rule: pay a price only once it is small beside what the other
 * way has cost.  "Small" is one part in LIVE_MARGIN, and all costs are
 * measured, in the processor's cycles.
 *
 *   - A live megaflow costs translations.  It is bought once upcalls that
 *     would have shared it have cost LIVE_MARGIN times as many.
 *
 *   - A live search is rent.  Traffic gets an ordinary megaflow, as it would
 *     have at once without live tables, when its rent has come to one part in
 *     LIVE_MARGIN of an upcall.  A search that costs more is not made.
 *
 * Each thus adds at most a tenth to what the traffic costs without live
 * tables.  Documentation/topics/live-policy.rst has the reasons. */

#include "live/fields.h"

#define LIVE_MARGIN 10

/* An index for a small table costs about as much as so many translations.
 * It is bought by the same rule. */
#define LIVE_INDEX_PRICE 20

/* The self-check and the trial purchases each get one part in so many of the
 * time that the searches take. */
#define LIVE_SAMPLE_SHARE 200

/* These bound the memory, at about 750 kB for a thread.  With more names or
 * tenants than slots, the busiest come first. */
#define LIVE_N_NAMES 2048
#define LIVE_N_TENANTS 65536
#define LIVE_N_PRICES 256

/* Upcalls that would have shared a final megaflow. */
struct live_name {
    uint32_t name;
    int credit;
    struct live_bits first;     /* The first one's packet. */
    struct live_bits varied;    /* Where the others have differed from it. */
};

/* Live packets that agree on all the bits that their searches read, and so
 * would share an ordinary megaflow. */
struct live_tenant {
    uint8_t tag;
    uint8_t rent;               /* LIVE_RENT_DUE buys the megaflow. */
};
#define LIVE_RENT_DUE 128

/* All-zero at first. */
struct live_policy {
    uint32_t upcall_cost;
    uint64_t spent;             /* On all searches so far. */
    uint64_t last_check, last_trial;     /* As 'spent' was then. */

    struct {
        uint32_t question, cost;        /* For each packet. */
        bool was_refused;
    } prices[LIVE_N_PRICES];
    struct live_tenant tenants[LIVE_N_TENANTS];
    struct live_name names[LIVE_N_NAMES];
};

/* Costs. */
void live_policy_note_upcall(struct live_policy *, uint64_t cost);
void live_policy_note_search(struct live_policy *, uint32_t question,
                             uint64_t cost, size_t n_packets);

/* Buying live megaflows. */
struct live_name *live_policy_count_upcall(struct live_policy *, uint32_t name,
                                           const struct live_bits *packet);
unsigned int live_name_spend(struct live_name *, unsigned int n_translations);

/* Renting searches, and buying ordinary megaflows. */
bool live_policy_may_search(struct live_policy *, uint32_t question,
                            uint32_t cost_so_far, uint32_t *cost);
unsigned int live_policy_rent(const struct live_policy *, uint32_t cost);
void live_policy_note_purchase(struct live_policy *, uint32_t tenant);

/* Samples. */
bool live_policy_take_check(struct live_policy *);
bool live_policy_wants_trial(const struct live_policy *);
void live_policy_note_trial(struct live_policy *);

static inline struct live_tenant *
live_policy_tenant(struct live_policy *p, uint32_t tenant)
{
    return &p->tenants[tenant % LIVE_N_TENANTS];
}

/* Charges 'rent', from live_policy_rent(), to the 'tenant' with that hash.
 * Returns true if it has paid for a megaflow.
 *
 * A packet of another tenant wears down the one in its slot, at a quarter of
 * the rate at which that pays.  So one that keeps sending keeps its slot among
 * four times as many packets that never repeat. */
static inline bool
live_policy_charge(struct live_policy *p, uint32_t tenant, unsigned int rent)
{
    struct live_tenant *t = live_policy_tenant(p, tenant);
    unsigned int wear = DIV_ROUND_UP(rent, 4);
    uint8_t tag = tenant >> 24;
    bool is_same = t->tag == tag;
    bool stays = !is_same & (t->rent > wear);
    unsigned int sum = (is_same ? t->rent : 0) + rent;

    /* Without a branch, which no processor could predict. */
    t->rent = stays ? t->rent - wear : MIN(sum, LIVE_RENT_DUE);
    t->tag = stays ? t->tag : tag;
    return is_same & (sum >= LIVE_RENT_DUE);
}

#endif /* live/policy.h */
