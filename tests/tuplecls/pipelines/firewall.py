# SPDX-License-Identifier: Apache-2.0
"""A stateful firewall, and batches whose packets depend on each other there.

In a random pipeline, stock's answer to such a batch depends on which of its
megaflows exist.  Here each direction has one, and the first packets make it.
"""
from dummy import BURST
from network import FIREWALL
from traffic import DNAT, SNAT, Connection
from tuplecls import frames

PORT = f"p{FIREWALL}"
TABLE, ZONE = 10, 20
CLIENTS = {32: "10.200.0.", 128: "fd20::"}
SERVERS = {32: "10.201.0.1", 128: "fd21::1"}
FTP_CLIENTS = "10.202.0."
KINDS = ("tcp", "udp", "icmp", "tcp6", "udp6")


class Firewall:
    def __init__(self, rng):
        self.rng = rng
        self.nat = rng.choice(("", "src", "dst"))
        self.n_connections = self.n_frames = 0

    def commit(self, width, *more):
        target = (SNAT if self.nat == "src" else DNAT)[width]
        return "ct({})".format(",".join([
            f"commit,zone={ZONE},exec(set_field:1->ct_mark)",
            *[f"nat({self.nat}={target})"] * bool(self.nat), *more]))

    def flows(self):
        look_up = f"ct(zone={ZONE},nat,table={TABLE})"
        commits_at_once = self.rng.random() < 0.3
        recirculates = self.rng.random() < 0.5
        flows = [f"table={TABLE},priority={5 - i},ct_state={state},"
                 f"actions={port}" for i, (state, port) in enumerate((
                     ("+rel", 6), ("+est+rpl", 5), ("+est", 4), ("+trk", 1)))]
        flows.append(f"table={TABLE + 1},actions=3")
        for width, source, clients, others in (
                (32, "ip,nw_src", "0/24", ("10.201.0.0/24", DNAT[32])),
                (128, "ipv6,ipv6_src", "/64", ("fd21::/64", DNAT[128]))):
            clients = f"{source}={CLIENTS[width]}{clients}"
            entry = f"priority=65000,in_port={FIREWALL}"
            flows += [
                f"{entry},{clients},actions=" + (
                    self.commit(width, f"table={TABLE}") if commits_at_once
                    else look_up),
                *(f"{entry},{source}={other},actions={look_up}"
                  for other in others),
                f"table={TABLE},priority=9,ct_state=+new-rel,{clients},"
                "actions=" + (self.commit(width, f"table={TABLE + 1}")
                              if recirculates else f"{self.commit(width)},3")]
        flows.append(f"{entry},tcp,nw_src={FTP_CLIENTS}0/24,actions="
                     + self.commit(32, "alg=ftp", f"table={TABLE}"))
        return [f"add {flow}" for flow in flows]

    def connection(self, kind):
        self.n_connections += 1
        width = 128 if kind[-1] == "6" else 32
        clients = FTP_CLIENTS if kind == "ftp" else CLIENTS[width]
        client, server = f"{clients}{self.n_connections}", SERVERS[width]
        return Connection(
            2048 + self.n_connections, kind, (client, server),
            21 if kind == "ftp" else 80,
            (SNAT[width] if self.nat == "src" else client,
             DNAT[width] if self.nat == "dst" else server))

    def frame(self, connection, turn):
        self.n_frames += 1
        return connection.frame(frames.MACS, turn, self.n_frames)

    def in_turn(self, connections, turns):
        return [[self.frame(c, turn) for c in connections] for turn in turns]

    def both_directions(self, connections):
        """A reply follows its request at once, or a few packets later."""
        places = [(i + delay, turn, i) for i in range(len(connections))
                  for turn, delay in enumerate((0, self.rng.randrange(4)))]
        return [self.frame(connections[i], turn)
                for _, turn, i in sorted(places)]

    def fragments(self, connections):
        """Returns the first fragments, and the last."""
        def pieces(connection):
            segment = frames.udp(connection.client_port, 80, bytes(1400))
            return [frames.ethernet(frames.MACS, piece) for piece
                    in frames.fragments(*connection.hosts, frames.UDP,
                                        segment,
                                        self.rng.getrandbits(16))]
        return map(list, zip(*map(pieces, connections)))

    def opening(self):
        """Returns lists of frames, each of which starts a batch."""
        def new(n, kinds=KINDS):
            return [self.connection(self.rng.choice(kinds)) for _ in range(n)]

        first = [self.connection(kind) for kind in (*KINDS, "ftp")]
        # A switch may give each protocol a megaflow of its own.
        crowds = [new(BURST // 2, [kind])
                  for kind in self.rng.sample(KINDS, 2)]
        self.known = [c for pair in zip(*crowds) for c in pair]
        fragmented = new(4, ("udp", "udp6"))
        heads, tails = self.fragments(fragmented)
        others = [self.frame(c, 2) for c in self.known[len(tails):]]
        return [*self.in_turn(first, range(4)),
                *map(self.both_directions, crowds),
                [frame for c in new(8) for frame in [self.frame(c, 0)] * 2],
                heads, others[:9] + tails + others[9:],
                *self.in_turn(fragmented, [1])]

    def bursts(self):
        return [[self.frame(c, 2 + c.number % 2)
                 for c in self.rng.choices(self.known[:8], k=BURST)]]

    def crowd(self):
        """More new connections than the zone has room for."""
        return self.in_turn([self.connection("udp") for _ in range(16)],
                            [0, 1])
