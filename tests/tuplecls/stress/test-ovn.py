# SPDX-License-Identifier: Apache-2.0
"""Connects between VMs, which are network namespaces, through OVN.

Stock Open vSwitch and then each engine must pass what the ACLs allow and
nothing else.  Between rounds the ACLs and address sets are replaced and the
setting for live tables changes, while the megaflows stay.
"""
from __future__ import annotations

import random
import re
import select
import socket
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path

from tuplecls.netns import Namespace
from tuplecls.ovn_cluster import (FAMILIES, PROTOCOLS, VMS, Cluster, Policy,
                                  Vm, address, running_cluster, with_length)
from tuplecls.switch import SwitchError, exit_on_signals

N_PROBES = 200
N_SERVICES = 6

# Polls without news until a probe counts as failed, or as denied.
POLL_MS = 100
POLLS_FOR_ALLOWED = 300
POLLS_FOR_DENIED = 12

source_ports = count(30000)


@dataclass(frozen=True)
class Endpoint:
    vm: Vm
    address: str
    port: int


@dataclass(frozen=True)
class Probe:
    protocol: str
    client: Endpoint
    server: Endpoint
    dialed: tuple[str, int]


def service(family: int, n: int) -> tuple[tuple[str, int], Endpoint]:
    """Returns a load balancer's address, and the backend behind it."""
    vm = VMS[2 + n % 2]
    return ((address(family, 7, 0, 1), 80 + n),
            Endpoint(vm, vm.addresses(family)[n], 3000 * (n + 1)))


def add_load_balancers(cluster: Cluster) -> None:
    def pair(host: str, port: int) -> str:
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    for protocol, family in product(PROTOCOLS, FAMILIES):
        name = f"{protocol}{family}"
        services = [service(family, n) for n in range(N_SERVICES)]
        cluster.nbctl(*(["lb-add", name, pair(*front),
                         pair(back.address, back.port), protocol]
                        for front, back in services),
                      ["ls-lb-add", "ls1", name])


def plug_everything(cluster: Cluster) -> dict[Vm, Namespace]:
    first, second = cluster.chassis
    first.namespace.ip("link add wire type veth peer wire netns "
                       + second.namespace.path)
    for chassis in cluster.chassis:
        # Keeps the kernel from answering ARP on the wire itself.
        chassis.namespace.ip("link set wire arp off addrgenmode none up")
        chassis.vsctl("add-port", "br-phy", "wire")

    namespaces = {vm: Namespace() for vm in VMS}
    for vm, namespace in namespaces.items():
        chassis = cluster.chassis[vm.chassis - 1]
        chassis.plug(vm, "type=internal", f'mac="{vm.mac}"')
        chassis.namespace.ip(f"link set {vm.name} netns {namespace.path}")
        namespace.ip(f"link set {vm.name} up", *(
            f"address add {with_length(text)} dev {vm.name}"
            + " nodad" * (family == 6)
            for family in FAMILIES for text in vm.addresses(family)), *(
            f"route add default via {address(family, vm.net, 0, 1)}"
            for family in FAMILIES))
    cluster.sync(*VMS)
    return namespaces


def random_probe(policy: Policy, rng: random.Random) -> Probe:
    """Aims at an end of some ACL's port range, or at a load balancer."""
    acl = rng.choice(policy.acls)
    client, vm = rng.sample(VMS, 2)
    server = Endpoint(vm, rng.choice(vm.addresses(acl.family)),
                      rng.choice((acl.ports[0] - 1, acl.ports[0],
                                  acl.ports[-1], acl.ports[-1] + 1)))
    dialed = (server.address, server.port)
    if client.net == 1 and rng.random() < 0.4:
        dialed, server = service(acl.family, rng.randrange(N_SERVICES))
    return Probe(acl.protocol,
                 Endpoint(client, rng.choice(client.addresses(acl.family)),
                          next(source_ports)), server, dialed)


class Round(ExitStack):
    """Finds out which probes reach their server, and which get an answer."""

    def __init__(self, namespaces: dict[Vm, Namespace]) -> None:
        super().__init__()
        self.namespaces = namespaces
        self.poll = select.poll()
        self.servers: dict[tuple[str, Endpoint], socket.socket] = {}
        self.clients: dict[Probe, socket.socket] = {}
        self.reached: set[Probe] = set()
        self.answered: set[Probe] = set()

    def bind(self, protocol: str, end: Endpoint) -> socket.socket:
        with self.namespaces[end.vm].entered():
            bound = self.enter_context(socket.socket(
                socket.AF_INET6 if ":" in end.address else socket.AF_INET,
                socket.SOCK_NONBLOCK | (socket.SOCK_STREAM if protocol == "tcp"
                                        else socket.SOCK_DGRAM)))
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((end.address, end.port))
        self.poll.register(bound, select.POLLIN)
        return bound

    def start(self, probe: Probe) -> None:
        key = (probe.protocol, probe.server)
        if key not in self.servers:
            self.servers[key] = self.bind(*key)
            if probe.protocol == "tcp":
                self.servers[key].listen()
        self.clients[probe] = self.bind(probe.protocol, probe.client)
        self.clients[probe].connect_ex(probe.dialed)

    def serve(self, protocol: str, server: socket.socket) -> None:
        if protocol == "tcp":
            connection, peer = server.accept()
            self.enter_context(connection).send(b"answer")
        else:
            peer = server.recvfrom(16)[1]
            server.sendto(b"answer", peer)
        self.reached.update(probe for probe in self.clients
                            if probe.client.port == peer[1])

    def step(self) -> None:
        """Repeats the datagrams that have no answer, and serves the rest."""
        for probe, client in self.clients.items():
            if probe.protocol == "udp" and probe not in self.answered:
                client.send(b"question")
        while ready := dict(self.poll.poll(POLL_MS)):
            for (protocol, _), server in self.servers.items():
                if server.fileno() in ready:
                    self.serve(protocol, server)
            for probe, client in self.clients.items():
                if client.fileno() in ready and client.recv(16) == b"answer":
                    self.answered.add(probe)


def check_round(cluster: Cluster, namespaces: dict[Vm, Namespace],
                seed: int) -> list[tuple[Probe, bool]]:
    policy = Policy(seed)
    cluster.nbctl(*policy.commands())
    cluster.sync()
    probes = [random_probe(policy, policy.rng) for _ in range(N_PROBES)]
    allowed = {p for p in probes
               if policy.allows(p.protocol, p.client.address, p.server.port)}

    with Round(namespaces) as traffic:
        for probe in probes:
            traffic.start(probe)
        for _ in range(POLLS_FOR_ALLOWED):
            if traffic.answered < allowed:
                traffic.step()
        for _ in range(POLLS_FOR_DENIED):
            traffic.step()

    wrong = [f"got through: {p}" for p in traffic.reached - allowed]
    wrong += [f"no answer: {p}" for p in allowed - traffic.answered]
    if wrong:
        raise SwitchError("\n".join([f"{len(wrong)} wrong:", *wrong[:10]]))
    return [(probe, probe in allowed) for probe in probes]


def check_coverage(outcomes: list[tuple[Probe, bool]]) -> Counter[bool]:
    """Each kind of probe must have been both allowed and denied."""
    kinds = {(p.protocol, ":" in p.dialed[0], p.dialed[1] != p.server.port,
              p.client.vm.chassis == p.server.vm.chassis, allowed)
             for p, allowed in outcomes}
    if len(kinds) < 2 ** 5:
        raise SwitchError(f"only {len(kinds)} kinds of probe")
    return Counter(allowed for _, allowed in outcomes)


def check_engine_in_use(cluster: Cluster, engine: str) -> None:
    for command in (["dpif-netdev/dpcls-show"],
                    ["ofproto/classifier-show", "br-int"]):
        shown = cluster.central.appctl(*command)
        in_use = set(re.findall(r"engine: (\w+)", shown))
        if not (in_use - {"tss"} if engine == "auto" else engine in in_use):
            raise SwitchError(f"{engine} is not in use:\n{shown}")
    if not re.search(r"live packets: [1-9]", shown):
        raise SwitchError(f"no packet went through a live table:\n{shown}")


def check_build(ovs: Path, ovn: Path, is_stock: bool) -> None:
    with running_cluster(ovs, ovn, {"max-revalidator": "100"}) as cluster:
        add_load_balancers(cluster)
        namespaces = plug_everything(cluster)
        for engine in ["stock"] if is_stock else cluster.central.engines():
            outcomes = []
            for seed, live in enumerate(("always", "auto", "never"), 1):
                for chassis in [] if is_stock else cluster.chassis:
                    chassis.configure({"dpcls-engine": engine,
                                       "classifier-engine": engine,
                                       "live-tables": live})
                outcomes += check_round(cluster, namespaces, seed)
            totals = check_coverage(outcomes)
            if not is_stock:
                check_engine_in_use(cluster, engine)
            print(f"{engine}: {totals[True]} connections allowed and "
                  f"{totals[False]} denied, as the ACLs say", flush=True)


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(f"usage: {sys.argv[0]} OVS STOCK OVN")
    ours, stock, ovn = map(Path, sys.argv[1:])
    exit_on_signals()
    check_build(stock, ovn, is_stock=True)
    check_build(ours, ovn, is_stock=False)


if __name__ == "__main__":
    main()
