/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tuplecls/key/gather.h"

#include "tuplecls/key/kernels.h"

static void
plan_gather(const struct tcls_layout *layout, size_t n_lanes,
            const struct miniflow *flow, struct tcls_gather_plan *plan)
{
    const map_t *maps = flow->map.bits;
    size_t n_low = count_1bits(maps[0]);

    BUILD_ASSERT(FLOWMAP_UNITS == 2);
    plan->map = flow->map;
    plan->n_words = 2 * (n_low + count_1bits(maps[1]));
    plan->n_lanes = tcls_key_lanes(n_lanes);
    for (size_t i = 0; i < n_lanes; i++) {
        size_t word = layout->words[i];
        size_t unit = word / 2 / MAP_T_BITS;
        map_t bit = MAP_1 << (word / 2 % MAP_T_BITS);
        size_t before = count_1bits(maps[unit] & (bit - 1)) + unit * n_low;
        bool present = maps[unit] & bit;

        plan->sources[i] = present ? before * 2 + word % 2 : 0;
        plan->present[i] = present ? UINT32_MAX : 0;
        plan->network_order[i] = layout->network_order[i] ? UINT32_MAX : 0;
    }
    for (size_t i = n_lanes; i < plan->n_lanes; i++) {
        plan->sources[i] = plan->present[i] = plan->network_order[i] = 0;
    }
}

/* Makes a key out of each of 'flows', and stores them back to back in 'keys'.
 *
 * Where a lane lies in a miniflow depends only on the miniflow's map, and a
 * batch has few different maps, so all flows with one map are done at once. */
void
tcls_layout_gather_batch(const struct tcls_layout *layout, size_t n_lanes,
                         const struct miniflow *const flows[], size_t n_flows,
                         uint32_t keys[])
{
    uint32_t todo = tcls_batch_map(n_flows);

    while (todo) {
        struct tcls_gather_plan plan;
        uint32_t alike = 0;
        size_t i;

        plan_gather(layout, n_lanes, flows[raw_ctz(todo)], &plan);
        ULLONG_FOR_EACH_1 (i, todo) {
            const map_t *maps = flows[i]->map.bits;

            alike |= (uint32_t) !((maps[0] ^ plan.map.bits[0])
                                  | (maps[1] ^ plan.map.bits[1])) << i;
        }
        tcls_kernels->gather(&plan, flows, alike, keys);
        todo &= ~alike;
    }
}
