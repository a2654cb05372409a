# SPDX-License-Identifier: Apache-2.0
"""OVN on two chassis, each an Open vSwitch in a network namespace.

    a1, a2 -- ls1 -- lr1 -- lr2 -- ls2 -- b1, b2

a1 and b1 are on the first chassis, a2 and b2 on the second.  A veth pair
carries the Geneve tunnel between them.
"""
from __future__ import annotations

import os
import random
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path

from tuplecls.netns import Namespace
from tuplecls.switch import BRIDGE, Switch, SwitchError, program_path

FAMILIES = (4, 6)
PROTOCOLS = ("tcp", "udp")
Network = IPv4Network | IPv6Network

N_ADDRESS_SETS = 12
PREFIXES_PER_SET = 40
N_ACLS = 80


def address(family: int, net: int, vm: int, host: int) -> str:
    return (f"10.{net}.{vm}.{host}" if family == 4
            else f"fd00:{net}::{vm}:{host:x}")


def with_length(text: str) -> str:
    return text + ("/64" if ":" in text else "/16")


def router_mac(net: int) -> str:
    return f"02:00:00:00:{net:02x}:00"


@dataclass(frozen=True)
class Vm:
    name: str
    net: int
    chassis: int

    @property
    def mac(self) -> str:
        return f"02:00:00:00:{self.net:02x}:{self.chassis:02x}"

    def addresses(self, family: int) -> list[str]:
        return [address(family, self.net, self.chassis, host)
                for host in (1, 2, 3, 64, 129, 200)]


VMS = (Vm("a1", 1, 1), Vm("a2", 1, 2), Vm("b1", 2, 1), Vm("b2", 2, 2))


@dataclass(frozen=True)
class Acl:
    family: int
    protocol: str
    sources: int
    ports: range
    allows: bool


class Policy:
    """Random ACLs on what reaches a VM, best first.  The rest is dropped."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = random.Random(seed)
        self.sets = {(family, n): self.random_set(family)
                     for family in FAMILIES for n in range(N_ADDRESS_SETS)}
        self.acls = [
            Acl(rng.choice(FAMILIES), rng.choice(PROTOCOLS),
                rng.randrange(N_ADDRESS_SETS),
                range(first := rng.randint(1025, 15000),
                      first + rng.randint(1, 6000)), rng.random() < 0.7)
            for _ in range(N_ACLS)]

    def random_set(self, family: int) -> set[Network]:
        """Some of the VMs' addresses, and prefixes from far away."""
        rng = self.rng
        width = 32 if family == 4 else 128
        near = [text for vm in VMS for text in vm.addresses(family)]
        found = {ip_network((text, width - rng.choice((0, 0, 1, 6))), False)
                 for text in rng.sample(near, 6)}
        while len(found) < PREFIXES_PER_SET:
            far = address(family, *(rng.randint(16, 250) for _ in range(3)))
            found.add(ip_network((far, width - rng.randint(0, 12)), False))
        return found

    def allows(self, protocol: str, source: str, port: int) -> bool:
        host = ip_address(source)
        return next((acl.allows for acl in self.acls
                     if acl.protocol == protocol and port in acl.ports
                     and any(host in network for network
                             in self.sets[acl.family, acl.sources])), False)

    def commands(self) -> Iterator[list[str]]:
        for (family, n), networks in self.sets.items():
            yield ["set", "Address_Set", f"set{family}_{n}", "addresses="
                   + ",".join(sorted(f'"{net}"' for net in networks))]
        yield ["acl-del", "vms"]
        yield ["acl-add", "vms", "to-lport", "1", "outport == @vms && ip",
               "drop"]
        for n, acl in enumerate(self.acls):
            yield ["acl-add", "vms", "to-lport", str(1000 - n),
                   f"outport == @vms && ip{acl.family}.src == "
                   f"$set{acl.family}_{acl.sources} && {acl.ports[0]} <= "
                   f"{acl.protocol}.dst <= {acl.ports[-1]}",
                   "allow-related" if acl.allows else "drop"]


def network_commands() -> Iterator[list[str]]:
    for net, other in ((1, 2), (2, 1)):
        switch, router = f"ls{net}", f"lr{net}"
        yield ["ls-add", switch]
        yield ["lr-add", router]
        yield ["lrp-add", router, f"gateway{net}", router_mac(net),
               *(with_length(address(f, net, 0, 1)) for f in FAMILIES)]
        yield ["lsp-add", switch, f"uplink{net}"]
        yield ["set", "Logical_Switch_Port", f"uplink{net}", "type=router",
               "addresses=router", f"options:router-port=gateway{net}"]
        yield ["lrp-add", router, f"transit{net}", router_mac(8 + net),
               *(with_length(address(f, 9, 0, net)) for f in FAMILIES),
               f"peer=transit{other}"]
    for family, everything in zip(FAMILIES, ("0.0.0.0/0", "::/0")):
        yield ["lr-route-add", "lr1", everything, address(family, 9, 0, 2)]
        yield ["lr-route-add", "lr2", everything, VMS[3].addresses(family)[0]]
        yield ["lr-route-add", "lr2", with_length(address(family, 1, 0, 0)),
               address(family, 9, 0, 1)]
        for n in range(N_ADDRESS_SETS):
            yield ["create", "Address_Set", f"name=set{family}_{n}"]
    for vm in VMS:
        yield ["lsp-add", f"ls{vm.net}", vm.name]
        yield ["lsp-set-addresses", vm.name,
               " ".join([vm.mac, *vm.addresses(4), *vm.addresses(6)])]
    yield ["pg-add", "vms", *(vm.name for vm in VMS)]


class Chassis(Switch):
    def __init__(self, number: int, ovs: Path, ovn: Path,
                 other_config: Mapping[str, str]) -> None:
        libraries = (str(path.resolve()) for path in ovn.glob("usr/lib/*-*"))
        super().__init__(ovs, other_config, dpdk=False, env={
            "PATH": f"{ovn.resolve()}/usr/bin:{program_path(ovs)}",
            "LD_LIBRARY_PATH": os.pathsep.join(libraries)})
        self.number = number
        self.namespace = Namespace()
        self.tunnel_address = f"192.0.2.{number}"
        self.mac = f"02:00:00:00:ff:{number:02x}"

    def join(self, southbound: str) -> None:
        self.env["OVN_RUNDIR"] = str(self.directory)
        self.vsctl("del-br", BRIDGE)
        self.vsctl("add-br", "br-phy", "--", "set", "Bridge", "br-phy",
                   "datapath_type=netdev", f'other_config:hwaddr="{self.mac}"',
                   "--", "add-br", "br-int", "--", "set", "Bridge", "br-int",
                   "datapath_type=netdev", "fail_mode=secure")
        self.namespace.ip(f"address add {self.tunnel_address}/24 dev br-phy",
                          "link set br-phy addrgenmode none up")
        self.appctl("ovs/route/add", f"{self.tunnel_address}/24", "br-phy")
        self.vsctl("set", "Open_vSwitch", ".", *(
            f'external_ids:{key}="{value}"' for key, value in {
                "system-id": f"chassis{self.number}",
                "ovn-remote": southbound,
                "ovn-bridge-datapath-type": "netdev",
                "ovn-encap-type": "geneve",
                "ovn-encap-ip": self.tunnel_address}.items()))
        self.spawn("ovn-controller", f"unix:{self.directory}/db.sock")

    def plug(self, vm: Vm, *settings: str) -> None:
        self.vsctl("add-port", "br-int", vm.name, "--", "set", "Interface",
                   vm.name, f"external_ids:iface-id={vm.name}", *settings)


class Cluster:
    def __init__(self, chassis: list[Chassis]) -> None:
        self.chassis = chassis
        self.central = chassis[0]

    def socket(self, database: str) -> str:
        return f"unix:{self.central.directory}/{database}.sock"

    def start_central(self, ovn: Path) -> None:
        if not (ovn / "usr/bin/ovn-northd").exists():
            raise SwitchError(f"{ovn} does not hold OVN's packages, unpacked")
        central = self.central
        central.env["OVN_RUNDIR"] = str(central.directory)
        for name in ("nb", "sb"):
            database = str(central.directory / f"{name}.db")
            central.run("ovsdb-tool", "create", database,
                        f"{ovn}/usr/share/ovn/ovn-{name}.ovsschema")
            central.spawn("ovsdb-server", database,
                          f"--remote=p{self.socket(name)}", name=name)
        while not all((central.directory / f"{name}.sock").exists()
                      for name in ("nb", "sb")):
            central.check_daemons()
            time.sleep(0.01)
        central.spawn("ovn-northd", f"--ovnnb-db={self.socket('nb')}",
                      f"--ovnsb-db={self.socket('sb')}")

    def nbctl(self, *commands: list[str]) -> str:
        return self.central.run(
            "ovn-nbctl", f"--db={self.socket('nb')}", "--wait=hv",
            *(word for command in commands for word in ["--", *command]),
            timeout=120)

    def sbctl(self, *args: str) -> str:
        return self.central.run("ovn-sbctl", f"--db={self.socket('sb')}",
                                *args, timeout=120).strip()

    def sync(self, *vms: Vm) -> None:
        """Waits until 'vms' are up and no megaflow is out of date."""
        for vm in vms:
            self.nbctl(["wait-until", "Logical_Switch_Port", vm.name,
                        "up=true"])
        self.nbctl(["sync"])
        for chassis in 2 * self.chassis:
            chassis.appctl("revalidator/wait")


@contextmanager
def running_cluster(ovs: Path, ovn: Path, other_config: Mapping[str, str]
                    ) -> Iterator[Cluster]:
    """Yields the logical network, with no VM plugged in and no wire between
    the chassis."""
    cluster = Cluster([Chassis(number, ovs, ovn, other_config)
                       for number in (1, 2)])
    with ExitStack() as stack:
        for chassis in cluster.chassis:
            with chassis.namespace.entered():
                stack.enter_context(chassis)
                if chassis is cluster.central:
                    cluster.start_central(ovn)
                chassis.join(cluster.socket("sb"))
        for chassis in cluster.chassis:
            cluster.sbctl("wait-until", "Chassis", f"chassis{chassis.number}")
        cluster.nbctl(*network_commands())
        yield cluster
