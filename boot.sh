#!/bin/sh
# SPDX-License-Identifier: Apache-2.0
#
# Does all the set-up on Debian, then builds, runs the demo or runs the tests.

set -eu

usage() {
    cat <<EOF
usage: $0 build [CONFIGURE-OPTION...]   build in _build/ovs
       $0 demo [DEMO-OPTION...]         compare the engines' packet rates
       $0 check [CONFIGURE-OPTION...]   run the tests and the linters

Each installs the packages that it needs.  Configure options are remembered.
What the build prints goes to $log.
EOF
}

build_packages="autoconf automake build-essential ccache libcap-ng-dev
    libnuma-dev libpcap-dev libssl-dev libtool libunbound-dev openssl pkgconf
    python3"
dpdk_packages="libbpf-dev libdpdk-dev libxdp-dev"
check_packages="clang-tidy flake8 git iproute2 mypy netcat-openbsd procps
    python3-netaddr python3-pyparsing python3-sortedcontainers python3-sphinx
    shellcheck util-linux"

log=_build/boot.log

step() {
    printf '==> %s\n' "$*"
}

# Says now and then how long the step has run, and the log's last line.
show_progress() {
    seconds=0
    while sleep 1; do
        seconds=$((seconds + 1))
        if test $((seconds % 30)) = 0; then
            printf '    %d s: %.64s\n' $seconds "$(tail -n 1 $log)"
        fi
    done
}

# Runs a command with its output in the log, whose end is shown if it fails.
logged() {
    show_progress &
    progress=$!
    trap 'kill $progress' EXIT
    trap 'exit 130' HUP INT TERM
    status=0
    "$@" >>$log 2>&1 || status=$?
    trap - EXIT HUP INT TERM
    kill $progress
    wait $progress 2>/dev/null || true
    if test $status != 0; then
        tail -n 25 $log >&2
        echo "$0: \"$1\" failed; the rest is in $PWD/$log" >&2
        exit $status
    fi
}

install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        step "Not Debian: assuming the equivalents of $*"
        return
    fi

    missing=
    for package; do
        if ! dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null \
                | grep -qx installed; then
            missing="$missing $package"
        fi
    done
    test -n "$missing" || return 0

    sudo=
    if test "$(id -u)" != 0; then
        if ! command -v sudo >/dev/null; then
            echo "$0: no sudo; as root, run: apt-get install$missing" >&2
            exit 1
        fi
        sudo=sudo
    fi
    step "Installing${sudo:+ with sudo}:$missing"
    test -z "$sudo" || sudo -v
    logged $sudo apt-get update -q
    # shellcheck disable=SC2086 # One word for each package.
    logged $sudo env DEBIAN_FRONTEND=noninteractive \
        apt-get install -q -y --no-install-recommends $missing
}

# Installs what the configure options in $1 call for, and the packages in $2.
install_needed() {
    packages="$build_packages $2"
    case $1 in
        *--with-ovs-source*) ;;
        *) packages="$packages openvswitch-source" ;;
    esac
    case $1 in
        *--without-dpdk* | *--with-dpdk=no*) ;;
        *) packages="$packages $dpdk_packages" ;;
    esac
    # shellcheck disable=SC2086 # One word for each package.
    install_packages $packages
}

# Builds with the packages in $1 and the configure options that follow.
build() {
    mkdir -p _build
    : >$log
    extra_packages=$1
    shift
    options=$*
    if test $# = 0 && test -x config.status; then
        options=$(./config.status --config)
    fi
    install_needed "$options" "$extra_packages"

    if test ! -x configure; then
        step "Generating configure"
        logged autoreconf --install
    fi
    if test $# != 0 || test ! -f Makefile; then
        step "Configuring"
        logged ./configure "$@"
    fi
    step "Building Open vSwitch with tuplecls in _build/ovs"
    logged run_make
}

run_make() {
    make --no-print-directory -j"$(nproc)" "$@"
}

command=${1-}
test $# = 0 || shift
caller_dir=$PWD
cd "$(dirname "$0")"

case $command in
    build)
        build "" "$@"
        ;;
    demo)
        build ""
        step "Running the demo"
        top=$PWD
        cd "$caller_dir"
        export PYTHONPATH="$top/utilities"
        exec /usr/bin/python3 -B "$top/utilities/tuplecls/demo.py" \
            --ovs "$top/_build/ovs" "$@"
        ;;
    check)
        build "$check_packages" "$@"
        step "Running the tests and the linters"
        run_make check
        ;;
    -h | --help | help)
        usage
        ;;
    *)
        usage >&2
        exit 2
        ;;
esac
