# SPDX-License-Identifier: Apache-2.0
"""Random connections, and the frames that they send.

A switch may take the connections of a batch in any order, and may learn from a
packet as late as the next revalidation.  Three rules keep that from showing:

- A connection's client has a port and an address of its own, so connections
  share nothing in conntrack.

- Traffic comes in steps, and its sources are on one of two sides in turn.  No
  packet goes to a MAC or a multicast group that is learned in its own step.

- Only packets that conntrack can keep no state for come in bursts.
"""
import struct
from collections import defaultdict
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

import network
from dummy import UNDERLAY, UNDERLAY_MACS
from tuplecls import frames
from tuplecls.frames import (ACK, FIN, ICMP, ICMP6, IGMP, RST, SCTP, SYN, TCP,
                             UDP)

# Where packets come in: at a port, or in a tunnel from a peer.
ENTRIES = ("p1", "p2", "p1", "p2", f"p{network.BACKUP_BOND[0]}",
           *network.PEERS)

# The MACs of each side.  Rewrites of their second byte keep them apart.
STATIONS = tuple(
    [first, *(f"02:00:00:0{side}:0{n % 3}:{n * 37 % 256:02x}"
              for n in range(1, len(ENTRIES)))]
    for side, first in enumerate(("00:00:00:00:00:00", "03:00:00:00:00:09")))
SCANNERS = ("02:00:00:0a:00:00", "02:00:00:0a:00:01")
RESERVED_MACS = ("01:80:c2:00:00:00", "01:80:c2:00:00:0e", "01:00:0c:cc:cc:cc",
                 "00:e0:2b:00:00:04", "01:00:5e:00:00:05", "33:33:00:00:00:01",
                 "ff:ff:ff:ff:ff:ff")
RESERVED_HOSTS = {32: ("0.0.0.0", "255.255.255.255", "224.0.0.5", "127.0.0.1"),
                  128: ("::", "ff02::1", "::1", "fe80::1")}
GROUPS = ("239.1.1.1", "239.1.1.2")

# What NAT makes of a client and of a server.
SNAT = {32: "10.99.0.1", 128: "fd99::1"}
DNAT = {32: "10.99.0.2", 128: "fd99::2"}

SERVER_PORTS = (22, 53, 80, 81, 443, 8080)
CLIENT_BITS = 9
SCANNED = 172 << 24 | 16 << 16

KINDS = (*["tcp", "udp"] * 5, "icmp", "icmp", "tcp6", "tcp6", "udp6", "udp6",
         "icmp6", "ftp", "tftp", "unreachable", "sctp", "sctp6", "zero",
         "zero", "zero6", "gre", "igmp", "multicast", "nd", "arp", "rarp",
         "mpls", "mpls", "nsh", "lldp", "llc")
STATELESS_KINDS = ("backscatter", "backscatter6", "nd", "arp", "lldp")


def address(width, number):
    return str((IPv4Address if width == 32 else IPv6Address)(number))


def trailer(number, serial):
    """Ends a frame, to show the order of a connection's packets."""
    return struct.pack("!2I", number, serial)


@dataclass
class Connection:
    number: int
    kind: str
    hosts: tuple                # The client and the server.
    server_port: int = 80
    reply_hosts: tuple = ()     # The same in replies, if they expect NAT.
    stations: tuple = (1, 2)
    reserved_mac: str = ""
    vlans: tuple = ()
    ttl: int = 64
    tos: int = 0
    fragment: int = 0
    padding: int = 10
    option: int = 1

    @property
    def client_port(self):
        # NAT takes the next port if one is in use.
        return 16384 + self.number * 16 % 49152

    def tcp_segment(self, ports, turn):
        if self.kind.startswith("backscatter"):
            return frames.tcp(*ports, SYN | ACK)
        if self.kind == "ftp" and turn == 2:
            place = frames.packed(self.hosts[0]) + (ports[0] + 8).to_bytes(2)
            command = f"PORT {','.join(map(str, place))}\r\n"
            return frames.tcp(*ports, ACK, command.encode(), 1)
        if self.kind == "ftp" and turn == 3:
            return frames.tcp(20, ports[1] + 8, SYN)
        last = (ACK, ACK, FIN | ACK, RST | ACK)[self.number % 4]
        flags = (SYN, SYN | ACK, ACK, ACK, last)[min(turn, 4)]
        return frames.tcp(*ports, flags, sequence=int(turn > 1))

    def segment(self, hosts, turn):
        """Returns an IP protocol, and what it carries."""
        kind, is_reply = self.kind.rstrip("6"), turn % 2
        ports = (self.client_port, self.server_port)[::-1 if is_reply else 1]
        if kind in ("tcp", "ftp", "backscatter"):
            return TCP, self.tcp_segment(ports, turn)
        if kind == "icmp":
            protocol, types = ((ICMP, (8, 0)) if self.kind == kind
                               else (ICMP6, (128, 129)))
            return protocol, struct.pack("!2B3H", types[is_reply], 0, 0,
                                         self.client_port, turn)
        if kind == "unreachable" and is_reply:
            cause = frames.ip(*hosts[::-1], UDP, frames.udp(*ports[::-1], b""))
            return ICMP, b"\3\3" + bytes(6) + cause[2:]
        if kind == "nd":
            return ICMP6, (bytes([135 + is_reply]) + bytes(7)
                           + frames.packed(hosts[1]))
        if kind == "igmp":
            return IGMP, b"\x16" + bytes(3) + frames.packed(GROUPS[is_reply])
        if kind in ("sctp", "zero", "gre"):
            return ({"sctp": SCTP, "zero": 0, "gre": 47}[kind],
                    struct.pack("!2H8x", *ports))
        if kind == "tftp" and is_reply:
            ports = (5000, ports[1])
        return UDP, frames.udp(*ports, b"")

    def packet(self, turn):
        """The client has the even turns, and the server the odd ones."""
        hosts = ((self.reply_hosts or self.hosts)[::-1] if turn % 2
                 else self.hosts)
        if self.kind in ("arp", "rarp"):
            arp = frames.arp(*hosts, 1 + turn % 2)
            return arp if self.kind == "arp" else b"\x80\x35" + arp[2:]
        if self.kind in ("lldp", "llc"):
            return (b"\x88\xcc" if self.kind == "lldp" else b"\0\x26") * 16
        if self.kind == "multicast":
            hosts = (self.hosts[0], GROUPS[1 - turn % 2])
        protocol, segment = self.segment(hosts, turn)
        if protocol in (SCTP, 0, 47):
            return frames.ip_header(*hosts, protocol, len(segment),
                                    ttl=self.ttl, tos=self.tos) + segment
        return frames.ip(*hosts, protocol, segment, ttl=self.ttl, tos=self.tos,
                         fragment=self.fragment)

    def frame(self, macs, turn, serial):
        packet = self.packet(turn)
        if self.kind == "mpls":
            labels = [16 + self.option % 2, 20][:1 + (self.option > 7)]
            packet = frames.mpls(labels, self.ttl, packet)
        elif self.kind == "nsh":
            packet = frames.nsh(self.option % 2, min(self.ttl, 63),
                                frames.ethernet(macs, packet))
        tags = b"".join(struct.pack("!2H", 0x8100, tag) for tag in self.vlans)
        return (frames.ethernet(macs, tags + packet) + bytes(self.padding)
                + trailer(self.number, serial))


def arrival(entry, frame, option=1):
    """Returns the port that 'frame' comes to, and how it looks there."""
    if entry not in network.PEERS:
        return entry, frame
    return f"p{network.UNDERLAY_PORT}", frames.udp_frame(
        (entry, 999), (UNDERLAY[1], 6081),
        frames.geneve(option % 3, option, frame),
        (network.PEER_MACS[entry], UNDERLAY_MACS[1]))


class Traffic:
    def __init__(self, rng):
        self.rng = rng
        self.networks = {32: [10 << 24 | rng.getrandbits(20)
                              for _ in range(6)],
                         128: [0xfd << 120 | rng.getrandbits(100)
                               for _ in range(6)]}
        self.targets = [SCANNED | rng.getrandbits(20) for _ in range(300)]
        self.n_connections = self.n_frames = self.n_steps = self.n_moves = 0

    def host(self, width):
        noise = self.rng.getrandbits(self.rng.choice((1, 1, 4, 12, 20)))
        return self.rng.choice(self.networks[width]) ^ noise

    def connection(self, kinds=KINDS):
        choice, random = self.rng.choice, self.rng.random
        self.n_connections += 1
        number, kind = self.n_connections, choice(kinds)
        width = 128 if kind[-1] == "6" or kind == "nd" else 32
        client = address(width, self.host(width) >> CLIENT_BITS << CLIENT_BITS
                         | number % (1 << CLIENT_BITS))
        server = (address(width, self.host(width) | 1 << 21)
                  if random() < 0.95 else choice(RESERVED_HOSTS[width]))
        has_ports = kind[:3] in ("tcp", "udp", "ftp")
        return Connection(
            # Not FTP's port or TFTP's: 3.1 looks for those in the packet that
            # made the megaflow.  The flows name their helpers.
            number, kind, (client, server), choice(SERVER_PORTS),
            choice(((), (), (), (SNAT[width], server), (client, DNAT[width])))
            if has_ports else (),
            (self.rng.randrange(len(ENTRIES)),
             self.rng.randrange(len(ENTRIES))),
            "01:00:5e:01:01:01" if kind in ("igmp", "multicast")
            else choice(RESERVED_MACS) * (random() < 0.1),
            # Stock's counters have a cached IGMP report flooded, as to br1.
            choice(((), (), (), (), (5,), (6,), (0x6005,),
                    (5 if kind == "igmp" else 900, 5))),
            255 if kind == "nd" else choice((1, 2, *[64] * 6)),
            choice((0, 0, 0x20, 0x03)),
            # Conntrack refuses these as too short, and does not hold them.
            frames.FIRST_FRAGMENT | choice((0, frames.LATER_FRAGMENT))
            if has_ports and random() < 0.08 else 0,
            choice((10, 10, 200)), self.rng.randint(1, 9))

    def move_stations(self):
        self.n_moves += self.rng.choice((0, 1, -1))

    def arrival(self, connection, turn):
        self.n_frames += 1
        side = self.n_steps % 2
        source, destination = connection.stations[::-1 if side else 1]
        macs = (STATIONS[side][source],
                connection.reserved_mac or STATIONS[1 - side][destination])
        return arrival(ENTRIES[(source + self.n_moves) % len(ENTRIES)],
                       connection.frame(macs, turn, self.n_frames),
                       connection.option)

    def in_bursts(self, connections):
        """Repeats the connections, with their neighbors in between."""
        return [connection for i in range(0, len(connections), 6)
                for connection in self.rng.choices(connections[i:i + 6], k=12)]

    def scan(self, n, entry):
        """Returns packets that differ only in what an access list reads."""
        def probe():
            self.n_connections += 1
            return Connection(
                self.n_connections, "backscatter",
                (address(32, self.rng.choice(self.targets) ^ bits(4)),
                 address(32, self.rng.choice(self.targets) ^ bits(4))),
                bits(10), option=2 + (not bits(3)))

        bits = self.rng.getrandbits
        macs = (SCANNERS[self.n_steps % 2], STATIONS[1 - self.n_steps % 2][1])
        probes = [probe() for _ in range(n)]
        arrivals = []
        for connection in probes[18:] + self.in_bursts(probes[:18]):
            self.n_frames += 1
            arrivals.append(arrival(
                entry, connection.frame(macs, 0, self.n_frames),
                connection.option))
        return arrivals

    def end_step(self, arrivals):
        """Returns the frames for each port."""
        self.n_steps += 1
        by_port = defaultdict(list)
        for port, frame in arrivals:
            by_port[port].append(frame)
        return by_port
