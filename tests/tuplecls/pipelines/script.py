# SPDX-License-Identifier: Apache-2.0
"""Makes from a seed all that happens to a switch in one run."""
import random
from dataclasses import dataclass

import firewall
import network
from actions import LEARNED, LIMITED_ZONE
from dummy import SENTINEL
from tables import MODERN, Tables
from traffic import ENTRIES, STATELESS_KINDS, STATIONS, Traffic
from tuplecls import frames

N_ROUNDS = 3

# The reference takes an upcall for each packet, or caches as stock does.
EXACT, CACHED = False, True

SETUP_MAC, METER_TABLE = "02:00:00:0b:00:00", 20
FIXED_FLOWS = (
    f"add priority=65535,dl_type=0x{SENTINEL[12:14].hex()},"
    "dl_src=00:00:00:00:00:00,actions=controller",
    f"add priority=65534,in_port={network.PATCH},actions=6",
    f"add priority=65533,dl_src={SETUP_MAC},ip,"
    f"actions=ct(commit,zone={LIMITED_ZONE}),goto_table:{METER_TABLE}",
    f"add table={METER_TABLE},actions=meter:2",

    # Without these, one megaflow could serve both sides, and a revalidator
    # count its packets on a flow that the same step has learned.
    *(f"add table={LEARNED},priority=0,dl_dst={side},actions=drop"
      for side in (STATIONS[1][0], "00:00:00:01:00:00/00:00:00:01:00:00")))

# These drain the meter, and take one place in the limited zone.
SETUP_FRAMES = [frames.udp_frame(("10.98.0.1", 1), ("10.98.0.2", 1),
                                 macs=(SETUP_MAC, SETUP_MAC))] * 2


@dataclass
class Load:
    lines: dict                 # As from Tables.pipeline().
    is_bundle: bool = True


@dataclass
class Command:
    words: tuple


@dataclass
class Send:
    batches: list               # Each a port and its frames.
    reference: bool
    is_ordered: bool = True
    churn: tuple = ()           # As from Tables.idle_flows().


@dataclass
class Wait:
    seconds: int


@dataclass
class Inspect:
    pass


def limit(zone, n):
    return Command(("dpctl/ct-set-limits", f"zone={zone},limit={n}"))


FLUSH = Command(("dpctl/flush-conntrack",))


class Script:
    """With 'same_megaflows', both switches cache alike.  So any packets may
    share a batch, and still have just one right fate."""

    def __init__(self, seed, same_megaflows=False):
        self.rng = rng = random.Random(seed)
        self.same_megaflows = same_megaflows
        self.options = network.random_options(rng)
        self.traffic = Traffic(rng)
        self.tables = Tables(rng, self.traffic)
        if same_megaflows:
            # Changes leave megaflows that overlap, and either may be found.
            self.tables.actions.features -= {"learn", "normal"}
        self.firewall = firewall.Firewall(rng)
        self.scanner = rng.choice(ENTRIES)
        self.turns = []

        lines = self.tables.pipeline()
        lines[0, MODERN] += [*FIXED_FLOWS, *self.firewall.flows()]
        self.events = [Load(lines), limit(LIMITED_ZONE, 9000)]
        # Stock hashes packets otherwise while all of their port's megaflows
        # are "simple".  The sentinel's is not.
        self.events.append(Send([(port, []) for port in ENTRIES[2:5]],
                                same_megaflows))
        for number in range(N_ROUNDS):
            self.add_round(number)
        # This time all of the megaflows are there.
        self.events += [FLUSH, *self.events[-4:]]
        self.add_firewall()
        self.events += [Wait(4), Inspect()]

    def send(self, arrivals):
        churns = not self.same_megaflows and self.rng.random() < 0.3
        self.events.append(Send(
            list(self.traffic.end_step(arrivals).items()), self.same_megaflows,
            churn=self.tables.idle_flows() if churns else ()))

    def next_packets(self):
        """Each connection takes its next turn."""
        packets = []
        for state in self.turns:
            packets.append(tuple(state))
            state[1] += 1
        if self.same_megaflows:
            packets = [(connection, turn + extra)
                       for connection, turn in packets
                       for extra in self.rng.choice(([0], [0, 0], [0, 1]))]
        return [self.traffic.arrival(*packet) for packet in packets]

    def add_round(self, number):
        traffic = self.traffic
        if number:
            traffic.move_stations()
            is_bundle = self.rng.random() < 0.7
            self.events += [Wait(2),
                            Load(self.tables.changes(is_bundle), is_bundle),
                            limit(LIMITED_ZONE, self.rng.choice((1, 9000)))]
        if self.same_megaflows:
            self.events.append(Command(("revalidator/purge",)))
        self.events.append(Send([("p1", SETUP_FRAMES)], self.same_megaflows))
        self.turns = self.turns[-48:] + [[traffic.connection(), 0]
                                         for _ in range(16 if number else 64)]
        self.send(traffic.scan(32 if number else 192, self.scanner)
                  + self.next_packets())
        bursts = traffic.in_bursts([traffic.connection(STATELESS_KINDS)
                                    for _ in range(12)])
        self.send(self.next_packets()
                  + [traffic.arrival(connection, 1) for connection in bursts])
        self.events.append(Inspect())

    def add_firewall(self):
        def send(batches, is_ordered=False):
            return Send([(firewall.PORT, batch) for batch in batches], CACHED,
                        is_ordered)

        opening = send(self.firewall.opening())
        self.events += [opening, FLUSH, opening,
                        send(self.firewall.bursts(), True),
                        limit(firewall.ZONE, self.rng.randint(1, 15)),
                        send(self.firewall.crowd())]
