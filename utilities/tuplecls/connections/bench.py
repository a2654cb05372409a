# SPDX-License-Identifier: Apache-2.0
"""Compares conntrack under load, on the flows that OVN gives a compute node.

"threads" repeats the packets of open connections with one PMD thread, and with
two that each take one direction.  "sustained" opens and closes connections for
minutes, while those that have closed expire.
"""
from __future__ import annotations

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

from tuplecls import traffic
from tuplecls.bench import figure, print_table, progress
from tuplecls.bench_ovn import N_LASTING, Replay, replaying
from tuplecls.cloud import Cloud
from tuplecls.cloud_node import Node, saved_node
from tuplecls.cloud_traffic import Traffic
from tuplecls.connections.endless import Endless, SpacedTraffic
from tuplecls.frames import ACK
from tuplecls.rates import SETTLE_SECONDS, SMC
from tuplecls.switch import SwitchError, exit_on_signals

Switches = Mapping[str, tuple[Path, Mapping[str, str]]]

WHOLE_CONNECTION = (traffic.OPEN, traffic.ACCEPT, traffic.ASK, traffic.ASK,
                    traffic.ANSWER, traffic.CLOSE, traffic.CLOSE_TOO,
                    (False, ACK, 2, 2))

N_IN_ROUND = 4096

# Other work on the machine only ever slows a spell down, so the best counts.
N_SPELLS = 8

# A full table would drop replies, so the limit is lifted out of the way.
DEFAULT_LIMIT = 3_000_000
RAISED_LIMIT = 30_000_000


def threads(args: argparse.Namespace, switches: Switches, node: Node,
            plan: Cloud, folder: Path) -> None:
    cores = sorted(os.sched_getaffinity(0))[-2:]
    if len(cores) < 2:
        raise SwitchError("two threads need two cores")
    replay = Replay(Traffic(plan, node).lasting(N_LASTING), folder, True)

    def mpps(ovs: Path, settings: Mapping[str, str], n: int) -> float:
        mask = sum(1 << core for core in cores[-n:])
        with replaying(ovs, {**settings, "pmd-cpu-mask": f"{mask:x}",
                             "pmd-rxq-assign": "roundrobin"},
                       node, plan, replay) as switch:
            # On two cores, a revalidator would take a PMD thread's.
            switch.call("revalidator/pause")
            time.sleep(SETTLE_SECONDS)
            return max(replay.measure(switch, (args.seconds or 4) / N_SPELLS,
                                      []).mpps for _ in range(N_SPELLS))

    rows = [["switch", "1 thread", "2 threads", "speedup", "ns lost"]]
    for name, (ovs, settings) in switches.items():
        pairs = [(mpps(ovs, settings, 1), mpps(ovs, settings, 2))
                 for _ in range(args.rounds)]
        for one, two in pairs:
            progress(f"{name}: {figure(one)} Mpps with one thread, and "
                     f"{figure(two)} with two")
        one, two = (statistics.median(pair[i] for pair in pairs)
                    for i in (0, 1))
        rows.append([name, figure(one), figure(two), figure(two / one),
                     f"{2000 / two - 1000 / one:.0f}"])
    print_table("Million packets a second, and what a second thread adds to "
                "the CPU time of a packet:", rows)


def sustained(args: argparse.Namespace, switches: Switches, node: Node,
              plan: Cloud, folder: Path) -> None:
    streams = SpacedTraffic(plan, node).converse(N_IN_ROUND, WHOLE_CONNECTION)
    replay = Replay(streams, folder, False)
    Endless(folder / "wire", streams.wire.frames)
    Endless(folder / "machines", streams.machines.frames)

    rows = [["switch", "a second", "most entries", "with the default limit"]]
    for name, (ovs, settings) in switches.items():
        with replaying(ovs, settings, node, plan, replay) as switch:
            switch.call("dpctl/ct-set-maxconns", str(RAISED_LIMIT))
            ports = switch.port_packets()
            first = last = switch.pmd_stats()
            most = 0
            while last.time < first.time + (args.seconds or 120):
                time.sleep(1)
                most = max(most, int(switch.call("dpctl/ct-get-nconns")))
                last = switch.pmd_stats()
            forwarded = replay.check_forwarding(ports, switch.port_packets())
        rate = (forwarded * (last.packets - first.packets)
                / len(WHOLE_CONNECTION) / (last.time - first.time))
        rows.append([name, *(f"{n:,.0f}" for n in (
            rate, most, rate * min(1, DEFAULT_LIMIT / most)))])
        progress(f"{name}: {rows[-1][1]} connections a second, "
                 f"{last.upcalls - first.upcalls:,} upcalls")
    print_table("Whole connections:", rows)


def main() -> None:
    parts = {"threads": threads, "sustained": sustained}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    for name, meaning in (("ovs", "our build tree"),
                          ("stock", "stock's build tree"),
                          ("ovn", "OVN's packages, unpacked"),
                          ("cache", "where OVN's flows are kept")):
        parser.add_argument(name, type=Path, help=meaning)
    parser.add_argument("--seconds", type=float, help="for each measurement "
                        "(default: 4 for threads, 120 for sustained)")
    parser.add_argument("--rounds", type=int, default=1,
                        help="for threads, report the medians of so many")
    parser.add_argument("--only", action="append",
                        choices=("stock", "stock, SMC", "tuplecls"),
                        help="a switch to measure (default: all)")
    args = parser.parse_args()
    if args.rounds < 1 or (args.seconds is not None and args.seconds <= 0):
        parser.error("--rounds and --seconds must be positive")
    switches: Switches = {"stock": (args.stock, {}),
                          "stock, SMC": (args.stock, SMC),
                          "tuplecls": (args.ovs, {})}

    exit_on_signals()
    try:
        with tempfile.TemporaryDirectory(prefix="tuplecls-") as folder:
            plan = Cloud()
            parts[args.part](
                args, {name: switches[name] for name in args.only or switches},
                saved_node(args.stock, args.ovn, plan, args.cache), plan,
                Path(folder))
    except (OSError, SwitchError) as error:
        sys.exit(f"bench-{args.part}: {error}")


if __name__ == "__main__":
    main()
