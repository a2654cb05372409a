/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "live/policy.h"

/* An upcall adds this much to its name's credit, and takes 1 from that of
 * another name in the same slot.  live_policy_charge() explains the ratio. */
#define UPCALL_CREDIT 4

/* The credit that buys a live megaflow.  One that asks a question is the most
 * expensive, at two translations. */
#define CREDIT_DUE (2 * LIVE_MARGIN * UPCALL_CREDIT)

/* The prices along a path must not overflow. */
#define MAX_PRICE (UINT32_MAX / 64)

/* Costs. */

/* Adds an upcall's 'cost' to a running mean.  The cost is capped, because it
 * includes any time for which the thread has lost its processor. */
void
live_policy_note_upcall(struct live_policy *p, uint64_t cost)
{
    uint64_t old = p->upcall_cost ? p->upcall_cost : cost;

    p->upcall_cost = MIN((7 * old + MIN(cost, 4 * old)) / 8, UINT32_MAX);
}

/* Notes that 'question' has taken 'cost' for 'n_packets'.
 *
 * The price that we expect for a packet falls at once but rises slowly, so
 * that one search with cold caches hardly counts.  After a refusal the new
 * measurement is taken as it is, since refusals lower the price on no
 * evidence. */
void
live_policy_note_search(struct live_policy *p, uint32_t question,
                        uint64_t cost, size_t n_packets)
{
    size_t i = question % LIVE_N_PRICES;
    uint64_t each = MIN(cost / n_packets, MAX_PRICE);
    uint64_t old = p->prices[i].cost;

    if (p->prices[i].question == question && !p->prices[i].was_refused) {
        each = MIN(each, old + old / 16 + 1);
    }
    p->prices[i].question = question;
    p->prices[i].cost = each;
    p->prices[i].was_refused = false;
    p->spent += each * n_packets;
}

/* Buying live megaflows. */

/* Counts an upcall of 'packet' under 'name'.  Returns the name's record if it
 * has earned a live megaflow, for live_name_spend(), otherwise NULL. */
struct live_name *
live_policy_count_upcall(struct live_policy *p, uint32_t name,
                         const struct live_bits *packet)
{
    struct live_name *n = &p->names[name % LIVE_N_NAMES];

    if (n->name != name || n->credit <= 0) {
        if (n->name != name && --n->credit > 0) {
            return NULL;
        }
        *n = (struct live_name) { .name = name, .first = *packet };
    }
    for (size_t i = 0; i < LIVE_N_WORDS; i++) {
        n->varied.words[i] |= n->first.words[i] ^ packet->words[i];
    }
    n->credit += UPCALL_CREDIT;
    return n->credit >= CREDIT_DUE ? n : NULL;
}

/* Takes the price of 'n_translations' off the credit of 'n', or all of the
 * credit if that is 0.  Returns the number of upcalls that had earned as
 * much. */
unsigned int
live_name_spend(struct live_name *n, unsigned int n_translations)
{
    int price = (n_translations
                 ? (int) n_translations * LIVE_MARGIN * UPCALL_CREDIT
                 : n->credit);

    /* Some credit stays, to keep 'varied' for the path's next megaflow. */
    n->credit = MAX(n->credit - price, 1);
    return price / UPCALL_CREDIT;
}

/* Renting. */

/* Returns true if a packet whose searches have had 'cost_so_far' may go on to
 * 'question', and stores in '*cost' what that is expected to add.
 *
 * Each refusal lowers the price a little, so that it is measured again after
 * some dozens of them. */
bool
live_policy_may_search(struct live_policy *p, uint32_t question,
                       uint32_t cost_so_far, uint32_t *cost)
{
    size_t i = question % LIVE_N_PRICES;

    /* If the slot is another question's, its price is still a fair guess. */
    *cost = p->prices[i].cost;
    if (cost_so_far + *cost <= p->upcall_cost / LIVE_MARGIN) {
        return true;
    }
    p->prices[i].cost -= DIV_ROUND_UP(*cost, 16);
    p->prices[i].was_refused = true;
    return false;
}

/* Returns the rent for a packet whose searches have had 'cost'. */
unsigned int
live_policy_rent(const struct live_policy *p, uint32_t cost)
{
    uint64_t rent = DIV_ROUND_UP((uint64_t) cost * LIVE_MARGIN * LIVE_RENT_DUE,
                                 MAX(p->upcall_cost, 1));

    return MIN(MAX(rent, 1), LIVE_RENT_DUE);
}

/* Call when 'tenant' takes the upcall that it has paid for. */
void
live_policy_note_purchase(struct live_policy *p, uint32_t tenant)
{
    live_policy_tenant(p, tenant)->rent = 0;
}

/* Samples. */

static bool
sample_is_due(const struct live_policy *p, uint64_t last)
{
    return p->spent - last >= (uint64_t) p->upcall_cost * LIVE_SAMPLE_SHARE;
}

/* Returns true if a live packet should be checked now. */
bool
live_policy_take_check(struct live_policy *p)
{
    if (!sample_is_due(p, p->last_check)) {
        return false;
    }
    p->last_check = p->spent;
    return true;
}

/* Returns true if it is time for a "trial purchase", in which a random live
 * packet gets an ordinary megaflow.
 *
 * One such megaflow may serve many tenants, none of which pays enough rent by
 * itself.  A random packet most likely belongs to the busiest of these
 * megaflows. */
bool
live_policy_wants_trial(const struct live_policy *p)
{
    return sample_is_due(p, p->last_trial);
}

void
live_policy_note_trial(struct live_policy *p)
{
    p->last_trial = p->spent;
}
