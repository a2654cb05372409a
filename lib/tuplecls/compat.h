/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_COMPAT_H
#define TUPLECLS_COMPAT_H 1

/* What differs between the releases of Open vSwitch. */

#include "openvswitch/json.h"
#include "unixctl.h"

/* Replies with 'text', or with 'json' if the client asked for that.  Takes
 * ownership of 'json'. */
static inline void
tcls_unixctl_reply(struct unixctl_conn *conn, const char *text,
                   struct json *json)
{
    unixctl_command_reply(conn, text);
    json_destroy(json);
}

#endif /* tuplecls/compat.h */
