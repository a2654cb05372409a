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
EOF
}

build_packages="autoconf automake build-essential ccache libcap-ng-dev
    libnuma-dev libssl-dev libtool openssl patch pkgconf python3"
dpdk_packages="libbpf-dev libdpdk-dev libpcap-dev libxdp-dev"
dpdk_drivers="mempool-ring net-null net-pcap net-ring"
check_packages="clang-tidy flake8 git iproute2 mypy netcat-openbsd procps
    python3-sortedcontainers python3-sphinx shellcheck util-linux"

step() {
    printf '==> %s\n' "$*"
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
    $sudo apt-get update -q
    # shellcheck disable=SC2086 # One word for each package.
    $sudo env DEBIAN_FRONTEND=noninteractive \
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
        *)
            packages="$packages $dpdk_packages"
            # Driver packages are named for DPDK's ABI version.
            case $(cat /etc/debian_version 2>/dev/null) in
                12*) abi=23 ;;
                13*) abi=25 ;;
                *) abi= ;;
            esac
            for driver in ${abi:+$dpdk_drivers}; do
                packages="$packages librte-$driver$abi"
            done
            ;;
    esac
    # shellcheck disable=SC2086 # One word for each package.
    install_packages $packages
}

# Builds with the packages in $1 and the configure options that follow.
build() {
    extra_packages=$1
    shift
    options=$*
    if test $# = 0 && test -x config.status; then
        options=$(./config.status --config)
    fi
    install_needed "$options" "$extra_packages"

    if test ! -x configure; then
        step "Generating configure"
        autoreconf --install
    fi
    if test $# != 0 || test ! -f Makefile; then
        step "Configuring"
        ./configure --quiet "$@"
    fi
    step "Building Open vSwitch with tuplecls in _build/ovs"
    run_make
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
