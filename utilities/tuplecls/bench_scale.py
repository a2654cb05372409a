# SPDX-License-Identifier: Apache-2.0
"""Loads large OpenFlow tables into stock Open vSwitch and into ours.

Prints, for each step, its time, the CPU time of ovs-vswitchd, and the longest
that its main loop kept a command waiting.  Fails if the two switches classify
differently or if memory grows faster than the table.
"""
from __future__ import annotations

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from tuplecls.pcap_files import read_pcap
from tuplecls.switch import BRIDGE, Switch, exit_on_signals

# The last flows are added one by one, and the others in one bundle.
N_SINGLE_FLOWS = 10000
N_PACKETS = 200
REST_SECONDS = 0.4
MAX_BYTES_PER_FLOW_GROWTH = 1.25

# Stock scans a subtable whenever its best flow goes, which is quadratic.
MAX_FLOWS_TO_DELETE = 100000

# A step on a smaller table is over too soon for one run to tell much.
MAX_FLOWS_TO_REPEAT = 100000
N_ROUNDS = 5


@dataclass
class Result:
    steps: dict[str, dict[str, float]] = field(default_factory=dict)
    bytes_per_flow: float = 0
    verdicts: list[list[str]] = field(default_factory=list)


class Console:
    """Watches ovs-vswitchd."""

    def __init__(self, switch: Switch) -> None:
        self.pid = switch.daemons["ovs-vswitchd"].pid
        self.call = switch.call

    def cpu_seconds(self) -> float:
        return sum(int(path.read_text().split()[0]) for path in
                   Path(f"/proc/{self.pid}/task").glob("*/schedstat")) / 1e9

    def wait_for_rest(self) -> None:
        """Removals and rebuilds go on after a command has returned."""
        before = -1.0
        while (now := self.cpu_seconds()) - before > REST_SECONDS / 5:
            before = now
            time.sleep(REST_SECONDS)

    def watch(self, action: Callable[[], object]) -> dict[str, float]:
        def act() -> float:
            start = time.monotonic()
            action()
            elapsed = time.monotonic() - start
            self.wait_for_rest()
            return elapsed

        longest, cpu = 0.0, self.cpu_seconds()
        with ThreadPoolExecutor(1) as pool:
            done = pool.submit(act)
            while not done.done():
                asked = time.monotonic()
                self.call("version")
                longest = max(longest, time.monotonic() - asked)
                time.sleep(0.01)
        return {"seconds": done.result(),
                "CPU seconds": self.cpu_seconds() - cpu,
                "longest hold": longest}

    def resident_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.findall(r"RssAnon:\s+(\d+)", status)[0])


def generate(ovs: Path, n_flows: int, directory: Path) -> None:
    subprocess.run([ovs / "utilities/ovs-clsbench", "generate",
                    f"--rules={n_flows}", f"--packets={N_PACKETS}", "acl",
                    directory / "all", directory / "pcap"],
                   check=True, stdout=subprocess.DEVNULL)
    with open(directory / "all") as file:
        flows = [line for line, _ in zip(file, range(n_flows))]
    split = n_flows - min(N_SINGLE_FLOWS, n_flows // 2)
    (directory / "bundle").write_text("".join(flows[:split]))
    (directory / "singles").write_text("".join(flows[split:]))


def measure(ovs: Path, n_flows: int, directory: Path) -> Result:
    result = Result()
    with Switch(ovs, dpdk=False) as switch:
        console = Console(switch)
        switch.add_port("in", 1, "type=dummy")
        empty = console.resident_bytes()
        result.steps["bundle"] = console.watch(
            lambda: switch.add_flows(directory / "bundle"))
        result.steps["singles"] = console.watch(lambda: switch.ofctl(
            "add-flows", BRIDGE, str(directory / "singles")))
        result.bytes_per_flow = (console.resident_bytes() - empty) / n_flows
        result.verdicts = [
            re.findall(r"priority \d+|No match", console.call(
                "ofproto/trace", BRIDGE, "in_port=1", packet.hex()))
            for packet in read_pcap(directory / "pcap")]
        if n_flows <= MAX_FLOWS_TO_DELETE:
            result.steps["delete all"] = console.watch(
                lambda: switch.ofctl("del-flows", BRIDGE))
    return result


def print_row(label: str, stock: float, ours: float) -> None:
    print(f"  {label:<24} stock {stock:>9.3f}  tuplecls {ours:>9.3f}  "
          f"{ours / stock:.2f}x", flush=True)


def medians(results: list[Result]) -> Result:
    steps = {step: {name: median(r.steps[step][name] for r in results)
                    for name in figures}
             for step, figures in results[0].steps.items()}
    return Result(steps, median(r.bytes_per_flow for r in results),
                  [verdict for r in results for verdict in r.verdicts])


def compare(ovs: Path, stock_ovs: Path, n_flows: int) -> Result:
    n_rounds = N_ROUNDS if n_flows <= MAX_FLOWS_TO_REPEAT else 1
    with tempfile.TemporaryDirectory() as name:
        generate(ovs, n_flows, Path(name))
        runs = [measure(build, n_flows, Path(name))
                for build in (stock_ovs, ovs) * n_rounds]
    stock, ours = medians(runs[::2]), medians(runs[1::2])

    print(f"{n_flows:,} flows")
    for step in ours.steps:
        for figure, value in ours.steps[step].items():
            print_row(f"{step}, {figure}", stock.steps[step][figure], value)
    print_row("kB per flow", stock.bytes_per_flow / 1000,
              ours.bytes_per_flow / 1000)
    if ours.verdicts != stock.verdicts or not all(ours.verdicts):
        sys.exit("error: packets hit other flows than on stock")
    return ours


def main() -> None:
    if len(sys.argv) < 4:
        sys.exit(f"usage: {sys.argv[0]} OVS STOCK N_FLOWS...")
    exit_on_signals()
    results = [compare(Path(sys.argv[1]), Path(sys.argv[2]), n_flows)
               for n_flows in sorted(map(int, sys.argv[3:]))]
    if (results[-1].bytes_per_flow
            > MAX_BYTES_PER_FLOW_GROWTH * results[0].bytes_per_flow):
        sys.exit("error: memory grows faster than the table")


if __name__ == "__main__":
    main()
