/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_OFPROTO_SHOW_H
#define BRIDGE_OFPROTO_SHOW_H 1

/* Registers "ofproto/classifier-show" and "tuplecls/engines". */
void ofproto_show_init(void);

#endif /* bridge/ofproto-show.h */
