# SPDX-License-Identifier: Apache-2.0

AC_PREREQ([2.69])
AC_INIT([tuplecls],
        m4_esyscmd_s([sed -n 's/.*TUPLECLS_VERSION "\(.*\)"/\1/p' \
                      lib/tuplecls/version.h]))
dnl Autoconf's cache notices a change only in a file that is included.
m4_divert_text([KILL], [m4_include([lib/tuplecls/version.h])])
AC_CONFIG_SRCDIR([lib/tuplecls/version.h])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([foreign tar-pax -Wno-portability])

dnl With ccache, _build/stock and _build/ovs share most of their objects.
AC_CHECK_PROG([CCACHE], [ccache], [ccache])
AS_IF([test -z "$CC" && test -n "$CCACHE" && test "$cross_compiling" = no],
      [CC="$CCACHE gcc"])
AC_PROG_CC

dnl The distribution's Python comes first: its packages are the ones that
dnl boot.sh installs.
AC_ARG_VAR([PYTHON3], [Python 3 interpreter])
AC_PATH_PROG([PYTHON3], [python3], [], [/usr/bin$PATH_SEPARATOR$PATH])
AS_IF([test -z "$PYTHON3"], [AC_MSG_ERROR([Python 3 is required])])

AC_ARG_WITH([ovs-source],
  [AS_HELP_STRING([--with-ovs-source=DIR|TARBALL],
     [Open vSwitch source to build on (default: that of the
      openvswitch-source package)])],
  [OVS_SOURCE=$withval],
  [OVS_SOURCE=/usr/src/openvswitch/openvswitch.tar.gz
   test -e "$OVS_SOURCE" || OVS_SOURCE=/usr/src/openvswitch])
AS_CASE([$OVS_SOURCE], [/*], [], [OVS_SOURCE=$PWD/$OVS_SOURCE])
AS_IF([test ! -e "$OVS_SOURCE"],
      [AC_MSG_ERROR([$OVS_SOURCE does not exist; install openvswitch-source
or use --with-ovs-source])])
AC_SUBST([OVS_SOURCE])

AC_MSG_CHECKING([for the Open vSwitch version])
found=$("$PYTHON3" -B "$srcdir/utilities/build/overlay.py" version \
        "$OVS_SOURCE") || AC_MSG_ERROR([unusable Open vSwitch source])
read -r OVS_VERSION OVS_SERIES wanted <<EOF
$found
EOF
AC_MSG_RESULT([$OVS_VERSION])
AC_SUBST([OVS_VERSION])
AC_SUBST([OVS_SERIES])

AC_ARG_WITH([dpdk],
  [AS_HELP_STRING([--without-dpdk], [build Open vSwitch without DPDK])],
  [], [with_dpdk=shared])
AS_CASE([$with_dpdk],
        [yes], [with_dpdk=shared],
        [no|shared|static], [],
        [AC_MSG_ERROR([--with-dpdk takes shared, static or no])])
AS_IF([test "$with_dpdk" != no],
      [AC_CHECK_TOOL([PKG_CONFIG], [pkg-config], [false])
       AC_MSG_CHECKING([for DPDK])
       found=$($PKG_CONFIG --modversion libdpdk 2>/dev/null) ||
         AC_MSG_ERROR([DPDK not found; install libdpdk-dev or use \
--without-dpdk])
       AC_MSG_RESULT([$found])
       AS_CASE([$found], ["$wanted"*], [],
               [AC_MSG_ERROR([Open vSwitch $OVS_SERIES needs DPDK $wanted, \
not $found; install it or use --without-dpdk])])])
AC_SUBST([with_dpdk])

dnl DPDK runs only on x86 CPUs with SSE4.2.  Open vSwitch needs to be told, or
dnl it hashes in software and leaves out its own vector code.
AS_IF([test "$with_dpdk" != no],
      [AC_CHECK_DECL([__x86_64__], [CPU_CFLAGS="-msse4.2 -mpopcnt"])])
AC_SUBST([CPU_CFLAGS])

AC_ARG_VAR([OVS_CONFIGURE_FLAGS],
           [further arguments for Open vSwitch's configure])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
