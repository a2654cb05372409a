# SPDX-License-Identifier: Apache-2.0
"""A pipeline and its traffic, drawn from a seed.

Packets enter at OpenFlow port 1 and pass the tables in order.  Those that no
table drops leave by port 2."""
from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable, Iterator

from tuplecls import traffic
from tuplecls.frames import MACS, ethernet
from tuplecls.traffic import CLIENT_PORTS, Connection, dotted

MAX_TABLES = 60
MAX_FLOWS = 20000
MAX_HOSTS = 30000

# The datapath drops a packet that recirculates much more often.
MAX_RECIRCULATIONS = 3

# No packet goes to this /16, so changes to its flows touch none.
UNUSED_NETWORK = 0xc6120000

ETHERNET = ethernet(MACS, b"")


def log_uniform(rng: random.Random, low: int, high: int) -> int:
    """Returns a number for which each order of magnitude is as likely."""
    return int(low * ((high + 1) / low) ** rng.random())


def prefix(address: int, length: int) -> str:
    return f"{dotted(address & -1 << 32 - length)}/{length}"


class Hosts:
    """The clients, servers and services that flows and packets both name."""

    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.clients = self.draw(10 << 24)
        self.servers = self.draw(100 << 24)
        self.ports = rng.sample(range(1, CLIENT_PORTS[0]),
                                log_uniform(rng, 1, 300))

    def draw(self, network: int) -> list[int]:
        n = log_uniform(self.rng, 2, MAX_HOSTS)
        span = log_uniform(self.rng, n, 1 << 24)
        return self.rng.sample(range(network, network + span), n)

    def near(self, hosts: list[int], n: int) -> list[int]:
        """Returns 'n' addresses: of 'hosts' while they last, then others."""
        known = self.rng.sample(hosts, min(n, len(hosts)))
        return known + [hosts[0] ^ self.rng.getrandbits(24)
                        for _ in range(n - len(known))]

    def connections(self, n: int) -> list[Connection]:
        return list(map(Connection, *(
            self.rng.choices(values, k=n) for values
            in (self.clients, CLIENT_PORTS, self.servers, self.ports))))


class Pipeline:
    """Each kind of table is a method that yields the table's flows."""

    def __init__(self, rng: random.Random, hosts: Hosts) -> None:
        self.rng = rng
        self.hosts = hosts
        self.n_tables = log_uniform(rng, 1, MAX_TABLES)
        self.flows: list[str] = []
        self.groups: list[str] = []
        self.kinds: Counter[str] = Counter()
        self.n_recirculations = 0
        self.large_tables = rng.sample(range(self.n_tables), min(
            self.n_tables, rng.choice((0, 1, 1, 1, 2, 2, 3, 5, 10, 20))))

        # Some pipelines have none of these, and others several.
        special = [kind for kind, chance in ((self.conntrack, 0.35),
                                             (self.tuple_reader, 0.25))
                   if rng.random() < chance]
        lookups = (self.acl, self.acl, self.routes, self.host_table,
                   self.conjunctions, self.registers)
        for self.table in range(self.n_tables):
            if self.table in self.large_tables:
                self.add(rng.choice(lookups), log_uniform(
                    rng, 200, MAX_FLOWS // len(self.large_tables)))
            elif special and rng.random() < max(0.1, 2 / self.n_tables):
                self.add(rng.choice(special), 1)
            else:
                self.add(rng.choice((*lookups, *6 * [self.protocols])),
                         log_uniform(rng, 1, 100))

    def add(self, kind: Callable[[int], Iterator[str]], size: int) -> None:
        self.kinds[kind.__name__.replace("_", " ")] += 1
        self.flows += (f"table={self.table},{flow}" for flow in (
            f"priority=0,actions={self.onward()}", *kind(size)))

    def onward(self, skip: int = 0) -> str:
        table = self.table + 1 + skip
        return f"resubmit(,{table})" if table < self.n_tables else "output:2"

    def outcomes(self, size: int) -> Callable[[], str]:
        """Returns a source of actions, of which few or many differ."""
        rng = self.rng
        n = rng.choice((1, log_uniform(rng, 1, 16), log_uniform(rng, 1, size),
                        size))
        form = rng.choice(("set_field:{0}->reg1", "set_field:{0}->reg2",
                           "mod_dl_dst:02:00:00:01:{1:02x}:{2:02x}"))
        actions = [f"{form.format(i, *divmod(i, 256))},{self.onward()}"
                   for i in range(n)]
        return lambda: rng.choice(actions)

    def port_range(self) -> str:
        mask = 0xffff & -1 << self.rng.choice((0, 0, 0, 2, 5, 8, 10))
        return f"tp_dst={self.rng.choice(self.hosts.ports) & mask}/{mask}"

    def protocols(self, size: int) -> Iterator[str]:
        for n, match in enumerate(("arp", "ip", "ipv6", "icmp", "udp",
                                   "tcp,ip_frag=no")[:size], 1):
            yield f"priority={n},{match},actions={self.onward()}"

    def acl(self, size: int) -> Iterator[str]:
        rng, hosts = self.rng, self.hosts
        shapes = [(rng.choice((0, rng.randint(12, 32), 32)),
                   rng.choice((0, rng.randint(12, 32), 32)),
                   rng.random() < 0.6)
                  for _ in range(log_uniform(rng, 1, 60))]
        allow = self.outcomes(size)
        for n, (client, server) in enumerate(zip(
                hosts.near(hosts.clients, size),
                hosts.near(hosts.servers, size)), 1):
            source, target, has_port = rng.choice(shapes)
            # Wider or more denials would leave later tables without packets.
            denies = (32 in (source, target)
                      and rng.random() < 0.5 / self.n_tables)
            yield (f"priority={n},tcp,nw_src={prefix(client, source)},"
                   f"nw_dst={prefix(server, target)},"
                   f"{self.port_range() if has_port else ''} "
                   f"actions={'drop' if denies else allow()}")

    def routes(self, size: int) -> Iterator[str]:
        next_hop = self.outcomes(size)
        for server in self.hosts.near(self.hosts.servers, size):
            length = self.rng.choice((16, 20, 22, 23, 24, 24, 24, 28, 32))
            yield (f"priority={length},ip,nw_dst={prefix(server, length)},"
                   f"actions=dec_ttl,{next_hop()}")

    def host_table(self, size: int) -> Iterator[str]:
        field, hosts = self.rng.choice((("nw_src", self.hosts.clients),
                                        ("nw_dst", self.hosts.servers)))
        action = self.outcomes(size)
        for host in self.hosts.near(hosts, size):
            yield f"priority=1,ip,{field}={dotted(host)},actions={action()}"

    def conjunctions(self, size: int) -> Iterator[str]:
        """Each policy has a set of clients, of servers and of ports."""
        hosts = self.hosts
        n_policies = log_uniform(self.rng, 1, 1 + min(size // 8, 300))
        members = 1 + size // n_policies // 2
        action = self.outcomes(n_policies)
        for n in range(1, n_policies + 1):
            length = self.rng.choice((8, 24, 32, 32))
            clauses = (
                [f"nw_src={prefix(host, length)}"
                 for host in hosts.near(hosts.clients, members)],
                [f"nw_dst={dotted(host)}"
                 for host in hosts.near(hosts.servers, members)],
                [self.port_range() for _ in range(3)])
            yield f"priority={n},tcp,conj_id={n},actions={action()}"
            for k, matches in enumerate(clauses, 1):
                yield from (f"priority={n},tcp,{match},"
                            f"actions=conjunction({n},{k}/3)"
                            for match in dict.fromkeys(matches))

    def registers(self, size: int) -> Iterator[str]:
        """Acts on what earlier tables have found."""
        action = self.outcomes(size)
        for n in range(size):
            shape = self.rng.randrange(4)
            match = ("", "ip,", "tcp,", "reg2=0/1,")[shape]
            yield f"priority={1 + shape},{match}reg1={n},actions={action()}"

    def may_recirculate(self) -> bool:
        self.n_recirculations += 1
        return self.n_recirculations <= MAX_RECIRCULATIONS

    def conntrack(self, size: int) -> Iterator[str]:
        """Known connections skip up to two tables."""
        if self.may_recirculate():
            zone = self.table + 1
            tracked = f"priority=2,ip,ct_zone={zone},ct_state=+trk"
            yield f"priority=1,ip,actions=ct(zone={zone},table={self.table})"
            yield (f"{tracked}+new,actions=ct(commit,zone={zone}),"
                   + self.onward())
            yield f"{tracked}-new,actions={self.onward(self.rng.randrange(3))}"

    def tuple_reader(self, size: int) -> Iterator[str]:
        """Has an action whose result depends on the connection."""
        actions = self.rng.choice((
            "move:tcp_src->reg3[0..15]", "move:ip_src->reg3",
            "multipath(symmetric_l4,0,modulo_n,4,0,reg1[0..7])",
            "hash,fields(ip_src,ip_dst,tcp_src,tcp_dst)", "dp_hash"))
        if "hash" not in actions:
            yield f"priority=1,tcp,actions={actions},{self.onward()}"
        elif actions != "dp_hash" or self.may_recirculate():
            self.groups.append(
                f"group_id={self.table},type=select,selection_method={actions}"
                + "".join(f",bucket=actions=set_field:{n}->reg1,"
                          + self.onward() for n in range(4)))
            yield f"priority=1,tcp,actions=group:{self.table}"


class Mix:
    """Traffic.  Each kind of it is a method that yields frames for ever."""

    def __init__(self, rng: random.Random, hosts: Hosts) -> None:
        self.rng = rng
        self.hosts = hosts
        self.n_lasting = log_uniform(rng, 16, 4096)
        self.n_concurrent = log_uniform(rng, 32, 512)
        self.steps = traffic.conversation(log_uniform(rng, 4, 200))
        self.scanned = rng.sample(range(4), rng.randint(1, 4))
        kinds = rng.sample((self.scan, self.short, self.lasting),
                           rng.randint(1, 3))
        weights = [log_uniform(rng, 1, 100) for _ in kinds]
        self.shares = {kind: weight / sum(weights)
                       for kind, weight in zip(kinds, weights)}

    def scan(self) -> Iterator[bytes]:
        """Each packet is a SYN in which some fields are random."""
        bits = self.rng.getrandbits
        while True:
            for connection in self.hosts.connections(1000):
                fields = list(connection)
                for i in self.scanned:
                    fields[i] ^= bits(16 if i % 2 else 24)
                yield ETHERNET + Connection(*fields).packet(traffic.OPEN)

    def short(self) -> Iterator[bytes]:
        while True:
            connections = self.hosts.connections(self.n_concurrent)
            frames = {step: [ETHERNET + c.packet(step) for c in connections]
                      for step in set(self.steps)}
            for step in self.steps:
                yield from frames[step]

    def lasting(self) -> Iterator[bytes]:
        frames = [ETHERNET + connection.packet(step)
                  for connection in self.hosts.connections(self.n_lasting)
                  for step in (traffic.ASK, traffic.ANSWER)]
        while True:
            yield from self.rng.choices(frames, k=1000)

    def frames(self, max_packets: int, max_new: int) -> list[bytes]:
        """Stops short of 'max_packets' where the scan and the short
        connections would have over 'max_new' different frames."""
        new_share = (self.shares.get(self.scan, 0)
                     + self.shares.get(self.short, 0)
                     * len(set(self.steps)) / len(self.steps))
        n = int(max_packets / max(1, new_share * max_packets / max_new))
        sources = [kind() for kind in self.shares]
        return [next(source) for source in self.rng.choices(
            sources, list(self.shares.values()), k=n)]

    def __str__(self) -> str:
        details = {"scan": "", "short": f" of {len(self.steps)} packets",
                   "lasting": f" in {self.n_lasting} connections"}
        return ", ".join(f"{share:.0%} {kind.__name__}{details[kind.__name__]}"
                         for kind, share in self.shares.items())


class Case:
    def __init__(self, seed: int) -> None:
        rng = random.Random(seed)
        self.seed = seed
        self.hosts = Hosts(rng)
        self.pipeline = pipeline = Pipeline(rng, self.hosts)
        self.mix = Mix(rng, self.hosts)

        # The table of each flow that is added while the packets pass.
        self.changes = rng.choices(
            pipeline.large_tables or [0],
            k=log_uniform(rng, 3, 100) if rng.random() < 0.25 else 0)
        # With one such flow from the start, the changes bring no new mask.
        pipeline.flows += (
            f"table={table},priority=1,ip,nw_dst={dotted(UNUSED_NETWORK)},"
            "actions=drop" for table in sorted(set(self.changes)))

    def __str__(self) -> str:
        pipeline = self.pipeline
        kinds = ", ".join(f"{n} {kind}"
                          for kind, n in pipeline.kinds.most_common())
        return (f"{len(pipeline.flows)} flows in {pipeline.n_tables} tables, "
                f"{len(pipeline.large_tables)} of them large ({kinds}); "
                f"{len(self.hosts.clients)} clients, "
                f"{len(self.hosts.servers)} servers; {self.mix}; "
                f"{len(self.changes)} flow changes")
