/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DPIF_NETDEV_ENGINE_H
#define DPIF_NETDEV_ENGINE_H 1

/* The "dpcls-engine" setting and the "dpif-netdev/dpcls-show" command.  For
 * the main thread only. */

#include <stddef.h>

#include "openvswitch/types.h"

struct cmap;
struct dp_netdev_pmd_thread;
struct ds;
struct smap;
struct unixctl_conn;

void dpif_netdev_engine_set_default(const struct smap *other_config);
void dpif_netdev_engine_configure(const struct smap *other_config,
                                  const struct cmap *poll_threads);
size_t dpif_netdev_engine_count(const struct cmap *poll_threads);
void dpif_netdev_engine_warn(size_t n, struct ds *reply);

/* Returns the name of a port in the datapath of a PMD thread, or NULL. */
typedef const char *dpif_netdev_port_namer(const struct dp_netdev_pmd_thread *,
                                           odp_port_t);

void dpif_netdev_engine_show(struct unixctl_conn *,
                             struct dp_netdev_pmd_thread *pmds[], size_t n,
                             dpif_netdev_port_namer *);

#endif /* dpif-netdev-engine.h */
