# SPDX-License-Identifier: Apache-2.0
"""The packets that reach the compute node of cloud.py.

They come on two ports: by Geneve on the wire, and from the node's machines.
The PMD thread takes a batch from each in turn.  So that no answer overtakes
its request, both ports have as many packets: connections come in pairs, one
in each direction, and many take each step together."""
from __future__ import annotations

import random
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from tuplecls import frames, traffic
from tuplecls.cloud import (LOCAL_NODE, OPENINGS, SMTP, SSH, WEB, WEB_PORTS,
                            Cloud, Machine, Network, mac, node_address)
from tuplecls.cloud_node import Node
from tuplecls.traffic import CLIENT_PORTS, Connection, Step, dotted

CONCURRENT_PAIRS = 1024
SHORT_PACKETS = 8
DENIED_SHARE = 0.05
BALANCED_SHARE = 0.3            # Of the connections that web machines open.
CLOSED_PORTS = range(10000, CLIENT_PORTS[0])

# A scan tries these as often as all other ports together.
COMMON_PORTS = (SSH, 23, 80, 443, 445, 3306, 3389, 5432, 8080)

INNER_BYTES = 54


@dataclass
class Stream:
    """The frames for one port, and whether the node should forward each."""
    frames: list[bytes] = field(default_factory=list)
    allowed: list[bool] = field(default_factory=list)

    def add(self, frame: bytes, allowed: bool) -> None:
        self.frames.append(frame)
        self.allowed.append(allowed)

    def count_allowed(self, n_received: int) -> int:
        passes, rest = divmod(n_received, len(self.frames) or 1)
        return passes * sum(self.allowed) + sum(self.allowed[:rest])


@dataclass(frozen=True)
class Streams:
    wire: Stream = field(default_factory=Stream)
    machines: Stream = field(default_factory=Stream)


@dataclass(frozen=True)
class Side:
    """How one end of a connection sends its packets to the node."""
    stream: Stream
    headers: bytes
    connection: Connection


# The client and the server, or None if the node should deny the connection.
Talk = tuple[Side, Side | None]


class Traffic:
    def __init__(self, plan: Cloud, node: Node) -> None:
        self.plan = plan
        self.keys = node.keys
        self.rng = random.Random(1)
        self.streams = Streams()
        self.known_headers: dict[tuple[int, int], tuple[bytes, bytes]] = {}
        self.used: set[tuple[int, int]] = set()

    def headers(self, local: Machine, peer: Machine) -> tuple[bytes, bytes]:
        """Returns what comes before the Ethertype in a packet from 'local'
        to 'peer', and in one that comes back."""
        network = local.network
        is_routed = peer.network != network
        macs = (mac(local.address),
                mac(network.gateway if is_routed else peer.address))
        ends = node_address(peer.node), node_address(LOCAL_NODE)
        geneve = struct.pack(
            "!BBHIHBBHH", 2, 0x40, 0x6558, self.keys[network.name] << 8,
            0x0102, 0x80, 1,
            self.keys[network.uplink if is_routed else peer.name],
            self.keys[local.name])
        datagram = frames.udp(self.rng.choice(CLIENT_PORTS), 6081,
                              geneve + bytes(INNER_BYTES))
        outer = frames.ethernet((mac(ends[0]), mac(ends[1])), frames.ip(
            dotted(ends[0]), dotted(ends[1]), frames.UDP, datagram))
        # The UDP header goes in as it was, without a checksum.
        return (frames.ethernet(macs, b""),
                outer[:-len(datagram)] + datagram[:-INNER_BYTES]
                + frames.ethernet((macs[1], macs[0]), b""))

    def sides(self, local: Machine, peer: Machine, at_home: Connection,
              on_wire: Connection) -> tuple[Side, Side]:
        key = local.address, peer.address
        if key not in self.known_headers:
            self.known_headers[key] = self.headers(local, peer)
        out, back = self.known_headers[key]
        return (Side(self.streams.machines, out, at_home),
                Side(self.streams.wire, back, on_wire))

    def connect(self, client: Machine, server: int, port: int) -> Connection:
        while (source := (client.address,
                          self.rng.choice(CLIENT_PORTS))) in self.used:
            pass
        self.used.add(source)
        return Connection(*source, server, port)

    def remote(self, tenant: int, tier: int) -> Machine:
        return self.rng.choice(self.plan.remote_on[Network(tenant, tier)])

    def inbound(self, denied: bool) -> Talk:
        rng = self.rng
        local = rng.choice(self.plan.local)
        tier, ports = rng.choice(OPENINGS[local.network.tier])
        peer = self.remote(local.network.tenant, tier)
        connection = self.connect(peer, local.address,
                                  rng.choice(CLOSED_PORTS if denied
                                             else ports))
        server, client = self.sides(local, peer, connection, connection)
        return client, None if denied else server

    def outbound(self, denied: bool) -> Talk:
        rng = self.rng
        local = rng.choice(self.plan.local)
        tenant, own_tier = local.network.tenant, local.network.tier
        if own_tier == WEB and not denied and rng.random() < BALANCED_SHARE:
            service = rng.choice(self.plan.services[tenant])
            dialed = self.connect(local, service.address, service.PORT)
            return self.sides(local, service.backend, dialed, dialed._replace(
                server=service.backend.address,
                server_port=service.BACKEND_PORT))

        tier, ports = rng.choice([
            (tier, ports) for tier, openings in OPENINGS.items()
            for source, ports in openings if source == own_tier])
        peer = self.remote(tenant, tier)
        connection = self.connect(local, peer.address,
                                  SMTP if denied else rng.choice(ports))
        client, server = self.sides(local, peer, connection, connection)
        return client, None if denied else server

    def converse(self, n_connections: int, steps: Sequence[Step]) -> Streams:
        self.streams = Streams()
        for first in range(0, n_connections // 2, CONCURRENT_PAIRS):
            talks: list[Talk] = []
            for _ in range(min(CONCURRENT_PAIRS, n_connections // 2 - first)):
                denied = self.rng.random() < DENIED_SHARE
                talks += self.inbound(denied), self.outbound(denied)
            for step in steps:
                is_reply = step[0]
                for client, server in talks:
                    if side := server if is_reply else client:
                        side.stream.add(
                            side.headers + side.connection.packet(step),
                            server is not None)
        return self.streams

    def lasting(self, n_connections: int) -> Streams:
        """Is meant to be repeated.  Conntrack picks the connections up from
        their first packets."""
        return self.converse(n_connections, (traffic.ASK, traffic.ANSWER))

    def short(self, n_connections: int) -> Streams:
        return self.converse(n_connections,
                             traffic.conversation(SHORT_PACKETS))

    def scan(self, n_packets: int) -> Streams:
        """SYNs from outside the cloud, routed by some other node."""
        rng = self.rng
        streams = Streams()
        routes = [(local, self.headers(local, peer)[1])
                  for local in self.plan.local
                  for peer in [self.remote(local.network.tenant,
                                           (local.network.tier + 1) % 3)]]
        for local, headers in rng.choices(routes, k=n_packets):
            client = rng.randrange(11 << 24, 224 << 24)
            port = (rng.choice(COMMON_PORTS) if rng.getrandbits(1)
                    else rng.randrange(1, 65536))
            connection = Connection(client, rng.choice(CLIENT_PORTS),
                                    local.address, port)
            streams.wire.add(headers + connection.packet(traffic.OPEN),
                             self.is_open(local.network, client, port))
        return streams

    def is_open(self, network: Network, stranger: int, port: int) -> bool:
        if port == SSH:
            return any(int(office.network_address)
                       == stranger & int(office.netmask)
                       for office in self.plan.offices[network.tenant])
        return network.tier == WEB and any(port in ports
                                           for ports in WEB_PORTS)
