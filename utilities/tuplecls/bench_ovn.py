# SPDX-License-Identifier: Apache-2.0
"""Compares whole switches on the flows that OVN gives a compute node.

"lasting" repeats the packets of open connections, once they are cached.
"churn" does so while machines start and stop on other nodes.  "short" opens
and closes connections, and "scan" sends SYNs from anywhere, both from a cold
cache.  The tables are printed in reStructuredText.
"""
from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from tuplecls.bench import figure, print_table, progress
from tuplecls.cloud import Cloud
from tuplecls.cloud_node import (MACHINES_PORT, WIRE_PORT, Node, apply_flows,
                                 running_node, saved_node)
from tuplecls.cloud_traffic import Streams, Traffic
from tuplecls.pcap_files import write_pcap
from tuplecls.rates import SMC
from tuplecls.switch import (BRIDGE, Switch, SwitchError, exit_on_signals,
                             off_pmd_core, parse_setting)

PARTS = ("lasting", "churn", "short", "scan")

N_LASTING = 16384
N_SHORT = 200000
N_SCANS = 1000000
CHANGES_PER_SECOND = 2
WARM_UP_SECONDS = 10
POLL_SECONDS = 0.02

# Of the packets received.  The counters are read while packets pass.
FORWARDING_TOLERANCE = 0.005
PACKETS_IN_FLIGHT = 256

PortPackets = Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class Figures:
    mpps: float
    side_cores: float
    megaflows: float
    forwarded: float


class Replay:
    """Traffic, saved in 'folder'."""

    def __init__(self, streams: Streams, folder: Path, repeat: bool) -> None:
        self.streams = streams
        self.folder = folder
        self.repeat = repeat
        self.n_packets = len(streams.wire.frames + streams.machines.frames)
        write_pcap(folder / "wire", streams.wire.frames)
        write_pcap(folder / "machines", streams.machines.frames)

    def start(self, switch: Switch) -> None:
        """The first pass has both ports in step, so that it is the requests
        that open the connections."""
        for name, number, bridge in (("wire", WIRE_PORT, "br-phy"),
                                     ("machines", MACHINES_PORT, BRIDGE)):
            switch.add_pcap_port(name, number, rx=self.folder / name,
                                 bridge=bridge)
        switch.start_pmds()
        switch.wait_for_packets(self.n_packets if self.repeat else 1)
        if self.repeat:
            switch.repeat_pcap_port("wire")
            switch.repeat_pcap_port("machines")
            if switch.warm_up(WARM_UP_SECONDS) is None:
                progress(f"Upcalls go on after {WARM_UP_SECONDS} seconds")

    def check_forwarding(self, before: PortPackets,
                         after: PortPackets) -> float:
        """A switch that drops everything would be the fastest.  Returns the
        share of the packets that were forwarded."""
        all_received = all_sent = 0
        for source, target, stream in (
                ("wire", "machines", self.streams.wire),
                ("machines", "wire", self.streams.machines)):
            received = after[source][0] - before[source][0]
            sent = after[target][1] - before[target][1]
            expected = (stream.count_allowed(after[source][0])
                        - stream.count_allowed(before[source][0]))
            if (abs(sent - expected)
                    > FORWARDING_TOLERANCE * received + PACKETS_IN_FLIGHT):
                raise SwitchError(f"{sent} of {received} packets from the "
                                  f"{source} were forwarded, and the policy "
                                  f"allows {expected}")
            all_received += received
            all_sent += sent
        return all_sent / all_received

    def measure(self, switch: Switch, seconds: float,
                changes: list[list[str]]) -> Figures:
        """Ends early if the packets do.  Makes any 'changes' in turn."""
        upcoming = cycle(changes)
        n_changes = 0
        ports_before = switch.port_packets()
        side_before = switch.side_seconds()
        first = last = switch.pmd_stats()
        while (elapsed := last.time - first.time) < seconds:
            if changes and n_changes <= elapsed * CHANGES_PER_SECOND:
                apply_flows(switch, "\n".join(next(upcoming)))
                n_changes += 1
            time.sleep(POLL_SECONDS)
            now = switch.pmd_stats()
            if not self.repeat and now.packets >= self.n_packets:
                break
            last = now
        if last.packets == first.packets:
            raise SwitchError("the packets were over too soon to be timed")
        return Figures((last.packets - first.packets) / elapsed / 1e6,
                       (switch.side_seconds() - side_before) / elapsed,
                       switch.megaflows(),
                       self.check_forwarding(ports_before,
                                             switch.port_packets()))


@contextmanager
def replaying(ovs: Path, settings: Mapping[str, str], node: Node, plan: Cloud,
              replay: Replay) -> Iterator[Switch]:
    with running_node(ovs, settings, node, plan) as switch, off_pmd_core():
        replay.start(switch)
        yield switch


# The figures of each round, by the part and the switch.
Results = dict[str, dict[str, list[Figures]]]


def run_all(args: argparse.Namespace, folder: Path) -> Results:
    plan = Cloud()
    node = saved_node(args.stock, args.ovn, plan, args.cache)
    progress(f"The node has {len(node.flows):,} flows")
    switches = {"stock": (args.stock, {}), "stock, SMC": (args.stock, SMC),
                "tuplecls": (args.ovs, dict(args.set))}
    results: Results = {part: {name: [] for name in switches}
                        for part in PARTS if part in (args.parts or PARTS)}

    for group, make, size in ((("lasting", "churn"), Traffic.lasting,
                               N_LASTING),
                              (("short",), Traffic.short, N_SHORT),
                              (("scan",), Traffic.scan, N_SCANS)):
        if not (parts := [part for part in group if part in results]):
            continue
        replay = Replay(make(Traffic(plan, node), size), folder,
                        repeat=make is Traffic.lasting)
        for name, (ovs, settings) in args.rounds * list(switches.items()):
            with replaying(ovs, settings, node, plan, replay) as switch:
                for part in parts:
                    found = replay.measure(
                        switch, args.seconds,
                        node.changes if part == "churn" else [])
                    results[part][name].append(found)
                    progress(f"{part}, {name}: {figure(found.mpps)} Mpps, "
                             f"{found.forwarded:.1%} forwarded")
    return results


def print_results(results: Results) -> None:
    for title, key in (("Million packets a second:", "mpps"),
                       ("Cores that the other threads take:", "side_cores"),
                       ("Megaflows at the end:", "megaflows")):
        rows = [["traffic", "stock", "stock, SMC", "tuplecls", "vs. stock",
                 "vs. SMC"]]
        for part, rounds in results.items():
            stock, smc, ours = (
                statistics.median(getattr(found, key) for found in figures)
                for figures in rounds.values())
            rows.append([part, *map(figure, (stock, smc, ours)),
                         *(figure(ours / other) if other else "-"
                           for other in (stock, smc))])
        print_table(title, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench-ovn", description=__doc__)
    for name, meaning in (("ovs", "our build tree"),
                          ("stock", "stock's build tree"),
                          ("ovn", "OVN's packages, unpacked"),
                          ("cache", "where OVN's flows are kept")):
        parser.add_argument(name, type=Path, help=meaning)
    parser.add_argument("parts", metavar="PART", nargs="*",
                        help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--seconds", type=float, default=4,
                        help="for each measurement (default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=1,
                        help="report the medians of so many measurements")
    parser.add_argument("--set", metavar="KEY=VALUE", type=parse_setting,
                        action="append", default=[],
                        help="an other_config setting for our switch")
    args = parser.parse_args()
    for part in set(args.parts) - set(PARTS):
        parser.error(f"unknown part {part} (choose from {', '.join(PARTS)})")
    if args.rounds < 1 or args.seconds <= 0:
        parser.error("--rounds and --seconds must be positive")

    exit_on_signals()
    try:
        with tempfile.TemporaryDirectory(prefix="tuplecls-") as folder:
            print_results(run_all(args, Path(folder)))
    except (OSError, SwitchError) as error:
        sys.exit(f"bench-ovn: {error}")


if __name__ == "__main__":
    main()
