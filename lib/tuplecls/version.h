/* SPDX-License-Identifier: Apache-2.0 */

#ifndef TUPLECLS_VERSION_H
#define TUPLECLS_VERSION_H 1

/* configure.ac and the manual read the version from here. */
#define TUPLECLS_VERSION "1.3.0"

#endif /* tuplecls/version.h */
