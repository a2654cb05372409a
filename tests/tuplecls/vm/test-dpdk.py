# SPDX-License-Identifier: Apache-2.0
"""Follows howto/dpdk.rst, on two ports of a NIC and a vhost-user port."""
from __future__ import annotations

import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from guest import (ACL_TABLE, CLIENT, OURS, STOCK_DPDK, Firewall, Host,
                   audit_the_service, check_flows_are_kept, converse, expect,
                   expect_daemon, ok, sh)
from manual import scripts
from tuplecls.switch import BRIDGE, Switch

# An emulator pays dearly for a thread that polls without a pause.
NAP_USEC = "10000"


def wired_host(port: int, address: str) -> Host:
    """Has the NIC at the other end of a port's wire."""
    device, = Path(f"/sys/bus/pci/devices/0000:00:1{port}.0").glob("net/*")
    return Host(device.name, address)


def virtual_host(driver: Switch, path: str, address: str) -> Host:
    """A second switch stands in for QEMU and a guest's driver.  It owns the
    socket, and passes packets between a virtio device and the host."""
    sh("ip link add vm up type veth peer vm-host")
    driver.add_port("veth", 1, "type=dpdk",
                    'options:dpdk-devargs="net_af_packet0,iface=vm"')
    driver.add_port("virtio", 2, "type=dpdk", "options:dpdk-devargs="
                    f'"net_virtio_user0,path={path},server=1"')
    driver.ofctl("add-flow", BRIDGE, "actions=flood")
    return Host("vm-host", address)


def compare_under_traffic(script: str, firewall: Firewall) -> None:
    with ThreadPoolExecutor() as pool, firewall.connect() as link:
        comparison = pool.submit(sh, script)
        while not comparison.done():
            converse(link)
            time.sleep(2)
    assert re.search(r"Rx packets: +[1-9].*cycles/pkt", comparison.result())


def main() -> None:
    _build, install, reload, *_ = scripts("install", "The Debian package")
    _turn_off, remove, for_dpdk = scripts("install", "Rolling back")
    prepare, add_ports, add_machine, compare = (
        "\n".join(scripts("dpdk", title)) for title in (
            "Prepare the host", "Add the ports", "Add a virtual machine",
            "Compare under your traffic"))

    audit_the_service()
    sh(install)
    expect_daemon(OURS)
    sh(f"ovs-vsctl set Open_vSwitch . other_config:pmd-maxsleep={NAP_USEC}")
    sh(prepare)
    sh(re.sub(r"(pmd-cpu-mask)=\w+", r"\1=1", add_ports))  # The only core.
    expect("ovs-appctl dpif-netdev/pmd-rxq-show",
           r"(?s)core_id 0:.*port: p0 .*port: p1 ")
    expect("cat /var/log/openvswitch/ovs-vswitchd.log", "IOMMU type 1")
    expect("cat /proc/meminfo", r"HugePages_Free: +(?!2048)\d")
    ok("the NIC is bound to vfio-pci, and its buffers are in huge pages")

    client = wired_host(0, CLIENT)
    wire = Firewall("br0", client, wired_host(1, "10.0.0.2"))
    wire.load()
    wire.check()
    wire.check_revalidation("netdev")
    ok("TCP is filtered between the NIC's ports")

    sh("ovs-vsctl set Bridge br0 other_config:live-tables=always")
    wire.check()
    expect(f"ovs-appctl ofproto/classifier-show br0 {ACL_TABLE}",
           r"live packets: +[1-9]")
    sh("ovs-vsctl remove Bridge br0 other_config live-tables")
    ok("a live table filters it too")

    for engine in ("tss", "auto"):
        compare_under_traffic(compare.replace("=tss", f"={engine}"), wire)
    ok("the engines can be compared under traffic")

    sh(add_machine)
    path, = re.findall(r"vhost-server-path=(\S+)", add_machine)
    with Switch(None, {"pmd-maxsleep": NAP_USEC}, memory_mb=512) as driver:
        vhost = Firewall("br0", client, virtual_host(driver, path, "10.0.0.3"))
        vhost.check()
        ok("TCP is filtered between the NIC and the vhost-user port")

        check_flows_are_kept(reload, wire, vhost)
        ok("a reload keeps the flows, and all ports come back")

        sh(for_dpdk)
        sh(remove)
        expect_daemon(STOCK_DPDK)
        wire.load()
        wire.check()
        vhost.check()
        ok("stock takes the ports over")


if __name__ == "__main__":
    main()
