/* SPDX-License-Identifier: Apache-2.0 */

#ifndef OFPROTO_ENGINE_H
#define OFPROTO_ENGINE_H 1

/* The "classifier-engine" setting and the "ofproto/classifier-show" and
 * "tuplecls/engines" commands.  For the main thread only. */

struct ofproto;
struct smap;

void ofproto_engine_init(void);
void ofproto_engine_set_default(const struct smap *other_config);
void ofproto_engine_configure(struct ofproto *,
                              const struct smap *other_config);
void ofproto_engine_destroy(struct ofproto *);

#endif /* ofproto-engine.h */
