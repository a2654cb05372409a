/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_XLATE_COMPARE_H
#define BRIDGE_XLATE_COMPARE_H 1

#include <stdbool.h>
#include <stddef.h>

struct flow;
struct nlattr;

/* Compares datapath actions by their effect, for the self-checks. */
bool odp_actions_agree(const struct flow *,
                       const struct nlattr *a, size_t a_len,
                       const struct nlattr *b, size_t b_len);

#endif /* bridge/xlate/compare.h */
