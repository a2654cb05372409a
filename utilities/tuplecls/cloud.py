# SPDX-License-Identifier: Apache-2.0
"""A made-up cloud in the style of OpenStack, as commands for ovn-nbctl.

Each tenant has a router and three tiers of machines, each with a network and
a security group of its own:

    anyone --> web --> load balancer --> app --> db
"""
from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_network

from tuplecls.traffic import dotted

N_NODES = 40
N_TENANTS = 20
N_MACHINES = 2000
N_LOCAL = 120
N_SPARE = 8
N_SERVICES = 6
N_OFFICES = 12

LOCAL_NODE = 0
WEB, APP, DB = TIERS = range(3)

# For each tier, the tiers that may open connections to it, and on what ports.
# Besides, anyone may reach WEB_PORTS, a tenant's offices may reach SSH, and
# machines may open any connection but to SMTP.
WEB_PORTS = range(80, 81), range(443, 444)
OPENINGS = {
    WEB: [(WEB, range(7946, 7947))],
    APP: [(WEB, range(8000, 8100)), (APP, range(9000, 9500))],
    DB: [(APP, range(3306, 3307)), (APP, range(5432, 5433)),
         (DB, range(4567, 4569))],
}
SSH, SMTP = 22, 25

Command = list[str]


def mac(address: int) -> str:
    return "02:00:" + address.to_bytes(4).hex(":")


def node_address(node: int) -> int:
    return 0xc0000201 + node


@dataclass(frozen=True)
class Network:
    tenant: int
    tier: int

    @property
    def name(self) -> str:
        return f"net{self.tenant}_{self.tier}"

    @property
    def group(self) -> str:
        return f"group{self.tenant}_{self.tier}"

    @property
    def uplink(self) -> str:
        return f"uplink{self.tenant}_{self.tier}"

    @property
    def gateway(self) -> int:
        return 10 << 24 | self.tenant << 16 | self.tier << 8 | 1


@dataclass(frozen=True)
class Machine:
    network: Network
    address: int
    node: int

    @property
    def name(self) -> str:
        return f"vm{self.address:x}"

    def commands(self) -> Iterator[Command]:
        addresses = f"{mac(self.address)} {dotted(self.address)}"
        reference = f"@{self.name}"
        yield [f"--id={reference}", "create", "Logical_Switch_Port",
               f"name={self.name}", f'addresses="{addresses}"',
               f'port_security="{addresses}"']
        yield ["add", "Logical_Switch", self.network.name, "ports", reference]
        for group in ("everyone", self.network.group):
            yield ["add", "Port_Group", group, "ports", reference]


@dataclass(frozen=True)
class Service:
    """An address of a load balancer.  It has one backend, so that packets
    that are made ahead of time can have the right answers."""
    address: int
    backend: Machine
    PORT = 80
    BACKEND_PORT = 8080


def ports_match(ports: range) -> str:
    return f"{ports[0]} <= tcp.dst <= {ports[-1]}"


class Cloud:
    def __init__(self) -> None:
        rng = random.Random(1)
        self.networks = [Network(tenant, tier) for tenant in range(N_TENANTS)
                         for tier in TIERS]
        machines = []
        for n in range(N_MACHINES + N_SPARE):
            index, place = divmod(n, len(self.networks))
            network = self.networks[place]
            machines.append(Machine(
                network, network.gateway + 1 + index,
                LOCAL_NODE if n < N_LOCAL else rng.randrange(1, N_NODES)))
        self.local = machines[:N_LOCAL]
        self.remote = machines[N_LOCAL:N_MACHINES]
        # These start and stop, on other nodes.
        self.spare = machines[N_MACHINES:]

        self.remote_on: dict[Network, list[Machine]] = {}
        for machine in self.remote:
            self.remote_on.setdefault(machine.network, []).append(machine)
        self.services = [
            [Service(10 << 24 | tenant << 16 | 0xff01 + n, backend)
             for n, backend in enumerate(rng.sample(
                 self.remote_on[Network(tenant, APP)], N_SERVICES))]
            for tenant in range(N_TENANTS)]
        self.offices = [
            sorted({ip_network((rng.randrange(11 << 24, 224 << 24),
                                rng.randint(20, 32)), False)
                    for _ in range(N_OFFICES)}, key=str)
            for _ in range(N_TENANTS)]

    def group_commands(self, network: Network) -> Iterator[Command]:
        group = network.group
        sources = [
            f"ip4.src == ${Network(network.tenant, tier).group}_ip4 && "
            + ports_match(ports) for tier, ports in OPENINGS[network.tier]]
        sources.append(f"ip4.src == $offices{network.tenant} && "
                       f"tcp.dst == {SSH}")
        if network.tier == WEB:
            sources += map(ports_match, WEB_PORTS)
        yield ["pg-add", group]
        yield ["acl-add", group, "from-lport", "1002",
               f"inport == @{group} && ip4", "allow-related"]
        for match in (*sources, "icmp4"):
            yield ["acl-add", group, "to-lport", "1002",
                   f"outport == @{group} && ip4 && {match}", "allow-related"]

    def tenant_commands(self, tenant: int) -> Iterator[Command]:
        router = f"router{tenant}"
        yield ["lr-add", router]
        yield ["create", "Address_Set", f"name=offices{tenant}", "addresses="
               + ",".join(f'"{office}"' for office in self.offices[tenant])]
        for service in self.services[tenant]:
            yield ["lb-add", f"balancer{tenant}",
                   f"{dotted(service.address)}:{service.PORT}",
                   f"{dotted(service.backend.address)}:{service.BACKEND_PORT}",
                   "tcp"]
        for network in (Network(tenant, tier) for tier in TIERS):
            port = f"gateway{tenant}_{network.tier}"
            yield ["ls-add", network.name]
            yield ["lrp-add", router, port, mac(network.gateway),
                   f"{dotted(network.gateway)}/24"]
            yield ["lsp-add", network.name, network.uplink]
            yield ["set", "Logical_Switch_Port", network.uplink, "type=router",
                   "addresses=router", f"options:router-port={port}"]
            yield from self.group_commands(network)
        yield ["ls-lb-add", Network(tenant, WEB).name, f"balancer{tenant}"]

    def commands(self) -> Iterator[Command]:
        """Makes all but the machines."""
        yield ["pg-add", "everyone"]
        for direction, port in (("from", "inport"), ("to", "outport")):
            yield ["acl-add", "everyone", f"{direction}-lport", "1001",
                   f"{port} == @everyone && ip", "drop"]
        yield ["acl-add", "everyone", "from-lport", "1003",
               f"inport == @everyone && tcp.dst == {SMTP}", "drop"]
        for tenant in range(N_TENANTS):
            yield from self.tenant_commands(tenant)
