/* SPDX-License-Identifier: Apache-2.0 */

#ifndef OFPROTO_SHOW_H
#define OFPROTO_SHOW_H 1

/* Registers "ofproto/classifier-show" and "tuplecls/engines". */
void ofproto_show_init(void);

#endif /* openflow/ofproto-show.h */
