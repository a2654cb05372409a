/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_POLICY_H
#define LIVE_POLICY_H 1

/* Decides, for one thread, which traffic goes live and which gets an ordinary
 * megaflow.
 *
 * There is one rule: switch to the other way only once its cost is small
 * beside what the present way has cost so far.  "Small" is one part in
 * LIVE_MARGIN.  All costs are measured, in the processor's cycles.  The rule
 * applies in both directions.
 *
 * Making a live megaflow takes one or two translations.  The thread does that,
 * or "buys" it, once the upcalls that it would have saved have cost
 * LIVE_MARGIN times as much.
 *
 * A live packet pays for its searches each time, so we call their cost "rent".
 * When a connection's rent has added up to one part in LIVE_MARGIN of an
 * upcall, it takes the upcall and gets the megaflow that stock would have
 * given it at once.  A search that alone costs more than that is not made.
 *
 * Each direction thus adds at most a tenth to what the traffic costs without
 * live tables.  Documentation/topics/live-policy.rst has the reasons. */

#include "live/fields.h"

#define LIVE_MARGIN 10

/* Building an index for a small table costs about as much as this many
 * translations.  The same rule decides when that is done. */
#define LIVE_INDEX_PRICE 20

/* The self-check and the trial purchases each get one part in so many of the
 * time that the searches take. */
#define LIVE_SAMPLE_SHARE 200

/* The sizes of the hash tables below, which take about 750 kB for a thread.
 * When two names or tenants need one slot, the busier tends to keep it. */
#define LIVE_N_NAMES 2048
#define LIVE_N_TENANTS 65536
#define LIVE_N_PRICES 256

/* Counts the upcalls with one "name", which is a hash of the final megaflow
 * that could have served them all. */
struct live_name {
    uint32_t name;
    int credit;
    struct live_bits first;     /* The first one's packet. */
    struct live_bits varied;    /* Where the others have differed from it. */
};

/* A "tenant" is the live packets that agree on all the bits that their
 * searches read, and so could share an ordinary megaflow.  Typically those are
 * the packets of one connection. */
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

/* Adds 'rent', from live_policy_rent(), to what the tenant with the hash
 * 'tenant' has paid.  Returns true if that is now enough for a megaflow.
 *
 * If another tenant has the slot, this takes a quarter of 'rent' off that
 * one's sum instead, and takes over the slot when nothing is left.  A tenant
 * that keeps sending thus keeps its slot among four times as many packets that
 * never repeat. */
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
