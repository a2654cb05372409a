# SPDX-License-Identifier: Apache-2.0
"""Follows howto/install.rst from stock to an old package, to this one and back
to stock.  A kernel and a userspace bridge are there side by side throughout.
"""
from __future__ import annotations

import re
import sys
from pathlib import Path

from guest import (ACL_TABLE, CLIENT, OURS, STOCK, Firewall, Host,
                   audit_the_service, check_flows_are_kept, converse, expect,
                   expect_daemon, ok, sh)
from manual import scripts
from tuplecls.netns import Namespace

SERVER = "10.0.0.2"


def veth_host(bridge: str, name: str, address: str) -> Host:
    sh(f"ip link add {name} up type veth peer {name}-host\n"
       f"ovs-vsctl add-port {bridge} {name}")
    return Host(f"{name}-host", address)


def tunnelled_host(bridge: str, address: str, node: Namespace) -> Host:
    """The far end is Linux's own Geneve device, whose socket is in 'node'."""
    sh(f"ip link add wire up mtu 1600 type veth peer far netns {node.path}\n"
       "ip address add 192.168.0.1/24 dev wire\n"
       f"ovs-vsctl add-port {bridge} tunnel -- set Interface tunnel "
       "type=geneve options:remote_ip=192.168.0.2 options:key=5")
    node.ip("address add 192.168.0.2/24 dev far", "link set far up mtu 1600",
            "link add inner mtu 1500 type geneve id 5 remote 192.168.0.1",
            "link set inner netns 1")
    return Host("inner", address)


def expect_engine(firewall: Firewall, pattern: str) -> None:
    expect(f"ovs-appctl ofproto/classifier-show {firewall.bridge} {ACL_TABLE}",
           f"engine: +{pattern}")


def copies_narrow_megaflows(kernel: Firewall) -> bool:
    sh("ovs-appctl revalidator/purge")
    with kernel.connect():
        dump = sh("ovs-appctl dpctl/dump-flows system@ovs-system")
    established = re.findall(r".*ct_state\([^)]*\+est.*", dump)
    assert established, dump
    return any("tcp(src=" in megaflow for megaflow in established)


def main() -> None:
    old_tree, = sys.argv[1:]
    _build, install, reload, ovs_ctl, show = scripts("install",
                                                     "The Debian package")
    turn_off, remove, _for_dpdk = scripts("install", "Rolling back")
    version, = re.findall(r'VERSION "(.*)"',
                          Path("lib/tuplecls/version.h").read_text())

    audit_the_service()
    sh("ovs-vsctl add-br kernel\n"
       "ovs-vsctl add-br user -- set Bridge user datapath_type=netdev")
    node = Namespace()
    both = kernel, user = (
        Firewall("kernel", veth_host("kernel", "k1", CLIENT),
                 tunnelled_host("kernel", SERVER, node)),
        Firewall("user", veth_host("user", "u1", CLIENT),
                 veth_host("user", "u2", SERVER)))

    def load_and_check() -> None:
        for firewall in both:
            firewall.load()
            firewall.check()

    expect_daemon(STOCK)
    load_and_check()
    ok("stock filters TCP on both bridges")

    sh(install, old_tree)
    expect_daemon(OURS)
    assert version not in sh("ovs-appctl version")
    assert len(kernel.flows()) == 1
    load_and_check()
    ok("the old package takes over")

    sh(install.splitlines()[0])
    with kernel.connect() as link:
        check_flows_are_kept(reload, *both)
        converse(link)
    expect_daemon(OURS)
    expect(show, rf"(?s)tuplecls {version}.*tupletree")
    ok("an upgrade and a reload keep the flows and the kernel's connections")

    expect_engine(kernel, r"tss \(auto: kernel datapath")
    expect_engine(user, "(?!tss)[a-z]")
    assert not copies_narrow_megaflows(kernel)
    kernel.check_revalidation("system")
    user.check_revalidation("netdev")
    ok("both datapaths revalidate only what a change affects")

    sh("ovs-vsctl set Bridge kernel other_config:classifier-engine=tupletree")
    expect_engine(kernel, "tupletree")
    kernel.check()
    sh("ovs-vsctl clear Bridge kernel other_config")
    ok("the kernel takes an engine's megaflows")

    expect("cd /tmp\n"
           "ovs-clsbench generate --rules=100 --packets=100 acl flows pcap\n"
           "tuplecls-demo --seconds=0.2 flows pcap", r"\nauto +[1-9]")
    ok("the demo runs")

    sh(turn_off)
    assert sh("ovs-appctl tuplecls/revalidation").count(": full") == 2
    assert copies_narrow_megaflows(kernel)
    expect_engine(user, "tss")
    user.check()
    ok("the settings bring stock's classifiers back")

    sh("systemctl stop openvswitch-switch ovs-vswitchd ovsdb-server\n"
       + ovs_ctl.replace("restart", "start"))
    kernel.load()
    check_flows_are_kept(ovs_ctl, kernel)
    sh(ovs_ctl.replace("restart", "stop"))
    ok("ovs-ctl keeps the flows without systemd")

    sh("systemctl start openvswitch-switch")
    sh(remove)
    expect_daemon(STOCK)
    load_and_check()
    ok("stock takes over again")


if __name__ == "__main__":
    main()
