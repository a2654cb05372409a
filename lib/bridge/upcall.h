/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_UPCALL_H
#define BRIDGE_UPCALL_H 1

/* The translation of an upcall.  Thread-safe. */

struct live_upcall;
struct xlate_in;
struct xlate_out;

int upcall_translate(struct xlate_in *, struct xlate_out *,
                     struct live_upcall *);

#endif /* bridge/upcall.h */
