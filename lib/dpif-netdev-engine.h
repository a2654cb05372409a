/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DPIF_NETDEV_ENGINE_H
#define DPIF_NETDEV_ENGINE_H 1

/* The "dpcls-engine" setting and the "dpif-netdev/dpcls-show" command.  For
 * the main thread only. */

#include <stddef.h>

#include "openvswitch/types.h"

struct cmap;
struct dp_netdev_pmd_thread;
struct smap;
struct unixctl_conn;

void dpif_netdev_engine_configure(const struct smap *other_config,
                                  const struct cmap *poll_threads);

/* Returns the name of a port in the datapath of a PMD thread, or NULL. */
typedef const char *dpif_netdev_port_namer(const struct dp_netdev_pmd_thread *,
                                           odp_port_t);

void dpif_netdev_engine_show(struct unixctl_conn *,
                             struct dp_netdev_pmd_thread *pmds[], size_t n,
                             dpif_netdev_port_namer *);

#endif /* dpif-netdev-engine.h */
