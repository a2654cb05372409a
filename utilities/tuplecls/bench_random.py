# SPDX-License-Identifier: Apache-2.0
"""Looks for pipelines and traffic on which our defaults cost more than stock.

Each seed gives a pipeline and packets, which both switches take once from a
cold cache.  The figures are ours over stock's, so lower is better.  Exits with
status 1 if one is over the limit.
"""
from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from tuplecls.controller import Controller
from tuplecls.pcap_files import write_pcap
from tuplecls.random_case import UNUSED_NETWORK, Case
from tuplecls.switch import (BRIDGE, Switch, SwitchError, exit_on_signals,
                             off_pmd_core, parse_setting)

LIMIT = 1.1

# A case is measured again until most of its runs are within the limit, or
# this many are over it.
MAX_RUNS_OVER = 4

N_WORST = 5

# What a case is given for each second that stock may take.
PACKETS_PER_SECOND = 600000
NEW_FRAMES_PER_SECOND = 150000

BATCH = 32
POLL_SECONDS = 0.004
TIMEOUT_SECONDS = 120

# The switches may differ on whether a packet finds its connection open, if
# the one that opens it is in the same batch.
FORWARDING_TOLERANCE = 0.01


@dataclass(frozen=True)
class Run:
    packets: int
    forwarded: range                    # Not exact if the run was cut short.
    cycles: int
    megaflows: int

    def agrees_with(self, other: Run) -> bool:
        gap = max(self.forwarded.start - other.forwarded.stop,
                  other.forwarded.start - self.forwarded.stop)
        return (self.packets == other.packets
                and gap < FORWARDING_TOLERANCE * self.packets)


@dataclass(frozen=True)
class Result:
    case: str
    seed: int
    runs: list[tuple[Run, Run]]         # Stock's and ours.

    @property
    def time(self) -> float:
        return statistics.median(ours.cycles / stock.cycles
                                 for stock, ours in self.runs)

    @property
    def megaflows(self) -> float:
        return statistics.median(ours.megaflows / max(stock.megaflows, 1)
                                 for stock, ours in self.runs)

    @property
    def is_over(self) -> bool:
        return max(self.time, self.megaflows) > LIMIT

    HEADING = ("seed  PMD time  megaflows  runs   packets  forwarded  "
               "stock's megaflows  stock's cycles a packet")

    def __str__(self) -> str:
        stock, ours = self.runs[0]
        return (f"{self.seed:4} {self.time:9.2f} {self.megaflows:10.2f} "
                f"{len(self.runs):5} {stock.packets:9,} "
                f"{ours.forwarded.start / ours.packets:10.0%} "
                f"{stock.megaflows:18,} {stock.cycles // stock.packets:24,}"
                + "  OVER" * self.is_over)


def prepare(switch: Switch, folder: Path) -> None:
    """Gives 'switch' a new datapath, which remembers nothing of the last."""
    switch.vsctl("del-br", BRIDGE)
    switch.add_bridge(BRIDGE)
    switch.add_null_port("out", 2)
    switch.ofctl("-O", "OpenFlow15", "bundle", BRIDGE, str(folder / "flows"))


def play(switch: Switch, case: Case, pcap: Path, n_packets: int,
         seconds: float) -> Run:
    """Runs until all packets have passed, or for 'seconds'.  The flow changes
    keep pace with the packets, so that each switch gets as many."""
    switch.add_pcap_port("in", 1, rx=pcap)
    n_changes = 0
    with Controller(switch) as controller, off_pmd_core():
        switch.start_pmds()
        stats = switch.wait_for_packets(1)
        deadline = stats.time + seconds
        while stats.packets < n_packets and stats.time < deadline:
            while n_changes * n_packets < len(case.changes) * stats.packets:
                n_changes += 1
                controller.add_drop(case.changes[n_changes - 1],
                                    UNUSED_NETWORK + n_changes)
            time.sleep(POLL_SECONDS)
            stats = switch.pmd_stats()
        megaflows = switch.megaflows()
        stats = switch.pmd_stats()
        ports = switch.port_packets()
        switch.stop_pmds()
        controller.barrier()
    received, sent = ports["in"][0], ports["out"][1]
    return Run(stats.packets,
               range(sent - (received - stats.packets), sent + BATCH + 1),
               stats.busy_cycles, megaflows)


def measure(switches: list[Switch], case: Case, folder: Path,
            seconds: float) -> Result:
    stock, ours = switches
    pcap = folder / "pcap"
    frames = case.mix.frames(int(seconds * PACKETS_PER_SECOND),
                             int(seconds * NEW_FRAMES_PER_SECOND))
    write_pcap(pcap, frames)
    (folder / "flows").write_text("".join(
        [f"group add {group}\n" for group in case.pipeline.groups]
        + [f"flow add {flow}\n" for flow in case.pipeline.flows]))

    result = Result(str(case), case.seed, [])
    runs = result.runs
    n_over = 0
    while len(runs) <= 2 * n_over < 2 * MAX_RUNS_OVER:
        with ThreadPoolExecutor() as pool:
            list(pool.map(prepare, switches, 2 * [folder]))
        first = play(stock, case, pcap, len(frames),
                     TIMEOUT_SECONDS if runs else seconds)
        if first.packets < len(frames):
            del case.changes[len(case.changes) * first.packets
                             // len(frames):]
            del frames[first.packets:]
            write_pcap(pcap, frames)
        second = play(ours, case, pcap, len(frames), TIMEOUT_SECONDS)
        if not first.agrees_with(second):
            raise SwitchError(f"seed {case.seed}: stock made {first}, and we "
                              f"made {second}")
        runs.append((first, second))
        n_over += Result(result.case, case.seed, runs[-1:]).is_over
    return result


def summarize(results: list[Result]) -> None:
    for title, figure in (("PMD time", "time"), ("megaflows", "megaflows")):
        ranked = sorted(results, key=attrgetter(figure), reverse=True)
        ratios = [getattr(result, figure) for result in ranked]
        print(f"\n{title}: median {statistics.median(ratios):.2f}, best "
              f"{ratios[-1]:.2f}, over {LIMIT} in "
              f"{sum(ratio > LIMIT for ratio in ratios)} of {len(ratios)} "
              "cases.  The worst:")
        for ratio, result in zip(ratios, ranked[:N_WORST]):
            print(textwrap.fill(f"{ratio:6.2f}  seed {result.seed}: "
                                + result.case, 79, subsequent_indent=8 * " "))


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    if not seeds:
        raise ValueError(text)
    return seeds


def run_all(args: argparse.Namespace) -> list[Result]:
    results = []
    with ExitStack() as stack:
        folder = args.keep or Path(stack.enter_context(
            tempfile.TemporaryDirectory(prefix="tuplecls-")))
        folder.mkdir(parents=True, exist_ok=True)
        switches = [stack.enter_context(Switch(ovs, settings, memory_mb=512))
                    for ovs, settings in ((args.stock, {}),
                                          (args.ovs, dict(args.set)))]
        for switch in switches:
            switch.stop_pmds()

        print(Result.HEADING)
        for seed in (seed for seeds in args.seeds for seed in seeds):
            results.append(measure(switches, Case(seed), folder, args.seconds))
            print(results[-1], flush=True)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench-random", description=__doc__)
    parser.add_argument("ovs", type=Path, help="our build tree")
    parser.add_argument("stock", type=Path, help="stock's build tree")
    parser.add_argument("seeds", type=seed_range, nargs="+",
                        help="a seed, or a range such as 1-200")
    parser.add_argument("--seconds", type=float, default=0.25,
                        help="a case ends with the packets that stock takes "
                        "in this time (default: %(default)s)")
    parser.add_argument("--set", metavar="KEY=VALUE", type=parse_setting,
                        action="append", default=[],
                        help="an other_config setting for our switch")
    parser.add_argument("--keep", metavar="DIR", type=Path,
                        help="leave the last case's flows and packets here")
    args = parser.parse_args()

    exit_on_signals()
    try:
        results = run_all(args)
    except (OSError, SwitchError) as error:
        sys.exit(f"bench-random: {error}")
    summarize(results)
    sys.exit(any(result.is_over for result in results))


if __name__ == "__main__":
    main()
