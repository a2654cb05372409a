/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DPIF_NETDEV_COMPAT_H
#define DPIF_NETDEV_COMPAT_H 1

/* The userspace datapath's own headers, whatever a release calls them. */

#include "tuplecls/ovs-features.h"

#ifdef TCLS_HAVE_PRIVATE_HEADERS
#include "dpif-netdev-private-dpcls.h"
#include "dpif-netdev-private-flow.h"
#include "dpif-netdev-private-thread.h"
#else
#include "dpif-netdev-dpcls.h"
#include "dpif-netdev-flow.h"
#include "dpif-netdev-thread.h"
#endif

#endif /* datapath/dpif-netdev-compat.h */
