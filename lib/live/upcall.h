/* SPDX-License-Identifier: Apache-2.0 */

#ifndef LIVE_UPCALL_H
#define LIVE_UPCALL_H 1

/* What the userspace datapath and ofproto tell each other. */

#include <stdbool.h>

#include "live/path.h"

/* An upcall runs on the datapath's thread.  If this is set, that thread's
 * next upcall clears it and leaves no megaflow. */
void live_upcall_set_no_install(bool);
bool live_upcall_no_install(void);

/* LIVE_ALWAYS if any table is so, or else LIVE_AUTO if any is that. */
void live_set_overall_mode(enum live_mode);
enum live_mode live_overall_mode(void);

#endif /* live/upcall.h */
