# SPDX-License-Identifier: Apache-2.0
"""Takes the figures and draws the plots of the performance page.

"switch" compares whole DPDK switches, stock and ours, on cached traffic, and
"new" on new and mixed traffic.  "engines" compares the engines in
ovs-clsbench.  "scaling" plots their lookup cost against masks and against
rules.  All workloads are generated.  The tables are printed in
reStructuredText.
"""
from __future__ import annotations

import argparse
import importlib.util
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuplecls import rates
from tuplecls.plot import Point, log_log_plot
from tuplecls.switch import Switch, SwitchError, exit_on_signals

KINDS = ("acl", "firewall", "ipv6", "fields", "routes", "explosion")
# Stock takes too long to fill its cache for some of the others.
SWITCH_KINDS = ("acl", "routes", "explosion")
PACKETS = 32768

NEW_PACKETS = 2000000
NEW_SHARES = (0.001, 0.01, 0.1, 0.3, 1)

RATE_SECONDS = 0.8
FILL_TIMEOUT = 300

# Keeps the revalidators from evicting megaflows during a measurement.
IDLE_REVALIDATORS = {"max-idle": "600000", "max-revalidator": "600000"}

# Packets of the explosion, nearly each of which brings a new mask at first.
MASK_SWEEP = (1, 4, 16, 128, 1024, 16384)
# Rules of the access list, and packets for them.
RULE_SWEEP = ((100, 300), (1000, 3000), (10000, 30000), (100000, 300000))

# What ovs-clsbench reports, by engine.
Results = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Workload:
    name: str
    flows: Path
    pcap: Path


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    rule = "  ".join("=" * width for width in widths)
    head, *body = ("  ".join([row[0].ljust(widths[0]),
                              *map(str.rjust, row[1:], widths[1:])])
                   for row in rows)
    print("", title, "", rule, head, rule, *body, rule, sep="\n", flush=True)


def figure(value: float) -> str:
    """Formats about three significant digits."""
    decimals = sum(value < limit for limit in (99.95, 9.995, 0.1))
    return f"{value:,.{decimals}f}"


class Clsbench:
    def __init__(self, ovs: Path, scratch: Path) -> None:
        self.program = ovs / "utilities" / "ovs-clsbench"
        self.scratch = scratch

    def generate(self, kind: str, *options: str, name: str = "") -> Workload:
        """The files last until the next call."""
        flows, pcap = self.scratch / "flows", self.scratch / "pcap"
        subprocess.run([str(self.program), "generate", f"--packets={PACKETS}",
                        *options, kind, str(flows), str(pcap)], check=True)
        return Workload(name or kind, flows, pcap)

    def run(self, workload: Workload, *options: str) -> Results:
        output = subprocess.run(
            [str(self.program), "run", "--format=json", "--rounds=3", *options,
             str(workload.flows), str(workload.pcap)],
            check=True, stdout=subprocess.PIPE).stdout
        return {result["engine"]: result for result in json.loads(output)}


@contextmanager
def loaded_switch(ovs: Path, workload: Workload,
                  settings: Mapping[str, str] = IDLE_REVALIDATORS
                  ) -> Iterator[Switch]:
    with Switch(ovs, settings) as switch:
        switch.add_null_port("out", 2)
        switch.add_flows(workload.flows)
        yield switch


def fill_cache(switch: Switch, workload: Workload) -> float:
    """Starts the traffic, and returns the seconds until the last upcall."""
    seconds = rates.start_cached(switch, workload.pcap, FILL_TIMEOUT)
    if seconds is None:
        raise SwitchError(f"{workload.name}: upcalls did not stop")
    return seconds


def steady_mpps(switch: Switch) -> float:
    time.sleep(rates.SETTLE_SECONDS)
    return switch.packet_rate(RATE_SECONDS) / 1e6


def measure_defaults(ovs: Path, workload: Workload) -> tuple[float, list[str]]:
    """Returns the rate, and table cells about the filling of the cache."""
    with loaded_switch(ovs, workload) as switch:
        seconds = fill_cache(switch, workload)
        return steady_mpps(switch), [f"{seconds:.1f}",
                                     f"{switch.megaflows():,}"]


def measure_tuned_stock(args: argparse.Namespace,
                        workload: Workload) -> dict[str, float]:
    """Tries the SMC, and AVX-512 if there is any, both without the EMC."""
    with loaded_switch(args.stock, workload) as switch:
        switch.configure({"emc-insert-inv-prob": "0", "smc-enable": "true"})
        fill_cache(switch, workload)
        switch.wait_for_packets(3 * PACKETS)
        mpps = {"stock, SMC": steady_mpps(switch)}

        if ("avx512f" in Path("/proc/cpuinfo").read_text()
                and "lookup-prio-set" in switch.appctl("list-commands")):
            switch.appctl("dpif-netdev/subtable-lookup-prio-set",
                          "avx512_gather", "5")
            switch.configure({"smc-enable": "false"})
            mpps["stock, AVX-512"] = steady_mpps(switch)
        return mpps


def compare_switches(clsbench: Clsbench, args: argparse.Namespace) -> None:
    warm, cold = [], []
    for kind in (*SWITCH_KINDS, "one flow"):
        progress(f"{kind}: switches")
        workload = (clsbench.generate(kind) if kind in KINDS
                    else clsbench.generate("routes", "--rules=1", name=kind))
        stock, stock_fill = measure_defaults(args.stock, workload)
        ours, our_fill = measure_defaults(args.ovs, workload)
        tuned = measure_tuned_stock(args, workload)

        warm.append([kind, *map(figure, [
            stock, *tuned.values(), ours, ours / stock,
            ours / max(stock, *tuned.values())])])
        if kind in KINDS:
            cold.append([kind, *stock_fill, *our_fill])

    print_table("Million packets a second:", [
        ["workload", "stock", *tuned, "tuplecls", "vs. stock", "vs. best"],
        *warm])
    print_table("Seconds to fill the megaflow cache:", [
        ["workload", "stock", "megaflows", "tuplecls", "megaflows"],
        *cold])


def new_mpps(ovs: Path, workload: Workload) -> float:
    with loaded_switch(ovs, workload, {}) as switch:
        return rates.new_rate(switch, workload.pcap, NEW_PACKETS) / 1e6


def compare_new_traffic(clsbench: Clsbench, args: argparse.Namespace) -> None:
    builds = {"stock": args.stock, "tuplecls": args.ovs}
    packets = f"--packets={NEW_PACKETS}"
    rows = []
    for kind in (*SWITCH_KINDS, "firewall", "ipv6", "one flow"):
        progress(f"{kind}: new traffic")
        workload = (clsbench.generate(kind, packets) if kind in KINDS else
                    clsbench.generate("routes", packets, "--rules=1"))
        stock, ours = (new_mpps(ovs, workload) for ovs in builds.values())
        rows.append([kind, *map(figure, [stock, ours, ours / stock])])
    print_table("Million packets a second, none like an earlier one:",
                [["workload", *builds, "vs. stock"], *rows])

    series: dict[str, list[Point]] = {name: [] for name in builds}
    workload = clsbench.generate("acl", packets)
    mixed = Workload("mixed", workload.flows, clsbench.scratch / "mixed")
    for share in NEW_SHARES:
        progress(f"acl: {share:.1%} new")
        rates.mix(workload.pcap, mixed.pcap, share)
        for name, ovs in builds.items():
            series[name].append((100 * share, new_mpps(ovs, mixed)))
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "new-traffic.svg").write_text(log_log_plot(
        "A 10,000-rule access list, from a cold cache",
        "% of packets that start a connection", "million packets a second",
        series))
    progress(f"Wrote {args.output}/new-traffic.svg")


def print_by_engine(title: str, runs: Mapping[str, Results], key: str) -> None:
    """Prints a column for each of the 'runs' and a row for each engine."""
    print_table(title, [
        ["engine", *runs],
        *([engine, *(figure(run[engine][key]) for run in runs.values())]
          for engine in next(iter(runs.values())))])


def compare_engines(clsbench: Clsbench, args: argparse.Namespace) -> None:
    dpcls, openflow = {}, {}
    for kind in KINDS:
        progress(f"{kind}: engines")
        workload = clsbench.generate(kind)
        dpcls[kind] = clsbench.run(workload)
        openflow[kind] = clsbench.run(workload, "--classifier=openflow")

    print_by_engine("Datapath lookups, ns:", dpcls, "lookup_ns")
    print_table("Datapath updates and memory, acl:", [
        ["engine", "insert, us", "remove, us", "worst, us", "build, ms",
         "bytes a rule"],
        *([engine, *map(figure, [
            r["insert_ns"] / 1000, r["remove_ns"] / 1000,
            max(r["insert_max_ns"], r["remove_max_ns"]) / 1000, r["build_ms"],
            r["bytes"] / r["rules"]])]
          for engine, r in dpcls["acl"].items())])
    print_by_engine("OpenFlow lookups with wildcards, ns:", openflow,
                    "lookup_ns")
    print_by_engine("OpenFlow lookups in a batch, ns:", openflow,
                    "batch_lookup_ns")
    print_table("Megaflows and their masks, by OpenFlow engine:", [
        ["workload", "tss", "masks", "auto", "masks"],
        *([kind, *(f"{run[engine][key]:,}" for engine in ("tss", "auto")
                   for key in ("megaflows", "megaflow_masks"))]
          for kind, run in openflow.items())])


def plot_sweep(path: Path, title: str, x_label: str, key: str,
               runs: Sequence[Results]) -> None:
    engines = sorted(runs[0], key=lambda engine: engine != "tss")
    path.write_text(log_log_plot(title, x_label, "ns per lookup", {
        engine: [(run[engine][key], run[engine]["lookup_ns"]) for run in runs]
        for engine in engines}))
    progress(f"Wrote {path}")


def plot_scaling(clsbench: Clsbench, args: argparse.Namespace) -> None:
    args.output.mkdir(parents=True, exist_ok=True)
    progress("explosion: more and more masks")
    runs = [clsbench.run(clsbench.generate("explosion", f"--packets={n}"))
            for n in MASK_SWEEP]
    plot_sweep(args.output / "lookup-masks.svg",
               "Datapath lookups during a mask explosion", "masks", "masks",
               runs)

    progress("acl: more and more rules")
    runs = [clsbench.run(clsbench.generate("acl", f"--rules={rules}",
                                           f"--packets={packets}"))
            for rules, packets in RULE_SWEEP]
    plot_sweep(args.output / "lookup-rules.svg",
               "Datapath lookups for a growing access list", "megaflows",
               "rules", runs)

    small, large = runs[-2:]
    sizes = [f"{run['tss']['rules']:,}" for run in (small, large)]
    print_table(f"From {sizes[0]} to {sizes[1]} megaflows:", [
        ["engine", "ns", "ns", "growth", "bytes a rule", "bytes a rule",
         "growth"],
        *([engine, *growth(small[engine], large[engine])]
          for engine in small)])


def growth(small: dict[str, Any], large: dict[str, Any]) -> list[str]:
    times = [r["lookup_ns"] for r in (small, large)]
    sizes = [r["bytes"] / r["rules"] for r in (small, large)]
    return [figure(value) for before, after in (times, sizes)
            for value in (before, after, after / before)]


PARTS = {"switch": compare_switches, "new": compare_new_traffic,
         "engines": compare_engines, "scaling": plot_scaling}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tuplecls-bench",
                                     description=__doc__)
    parser.add_argument("parts", metavar="PART", nargs="*",
                        help=f"any of {', '.join(PARTS)} (default: all)")
    for option, meaning in (("ovs", "our build tree"),
                            ("stock", "stock's build tree"),
                            ("output", "where the plots go")):
        parser.add_argument(f"--{option}", metavar="DIR", type=Path,
                            required=True, help=meaning)
    args = parser.parse_args()
    for part in set(args.parts) - set(PARTS):
        parser.error(f"unknown part {part} (choose from {', '.join(PARTS)})")
    if ({"new", "scaling"} & set(args.parts or PARTS)
            and not importlib.util.find_spec("matplotlib")):
        parser.error("the plots need matplotlib (python3-matplotlib)")

    exit_on_signals()
    try:
        with tempfile.TemporaryDirectory(prefix="tuplecls-") as scratch:
            for part in args.parts or PARTS:
                PARTS[part](Clsbench(args.ovs, Path(scratch)), args)
    except (OSError, SwitchError, subprocess.CalledProcessError) as error:
        sys.exit(f"tuplecls-bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
