/* SPDX-License-Identifier: Apache-2.0 */

#ifndef BRIDGE_OFPROTO_ENGINE_H
#define BRIDGE_OFPROTO_ENGINE_H 1

/* Applies the "classifier-engine", "live-tables" and "revalidation" settings,
 * and what the traffic calls for, to each bridge's tables.  For the main
 * thread only, except as noted. */

struct ofproto;
struct smap;
struct tcls_engine;

void ofproto_engine_set_default(const struct smap *other_config);
const struct tcls_engine *ofproto_engine_get_default(void);
const char *ofproto_engine_get_default_live_mode(void);

void ofproto_engine_create(struct ofproto *);
void ofproto_engine_configure(struct ofproto *,
                              const struct smap *other_config);
void ofproto_engine_note_setting(struct ofproto *);
void ofproto_engine_run(struct ofproto *);
void ofproto_engine_stop(struct ofproto *);
void ofproto_engine_destroy(struct ofproto *);

#endif /* bridge/ofproto-engine.h */
