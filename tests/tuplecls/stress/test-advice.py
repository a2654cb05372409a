# SPDX-License-Identifier: Apache-2.0
"""Holds "ovs-clsbench advise" against what a change of daemon really gains.

Each situation runs on stock Open vSwitch, whose outputs go to "advise", and
then on ours.  One set of situations gives the model's factors, and another
judges them.  This measures, so nothing else should run.
"""
import argparse
import itertools
import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from situations import FITTING, JUDGING, Rig
from tuplecls.cloud import Cloud
from tuplecls.cloud_node import saved_node
from tuplecls.switch import BRIDGE, exit_on_signals, off_pmd_core

# Advice that only gave wide ranges could never be wrong.
MIN_NARROW = 8
MAX_SPAN = 3

# A fit leaves this much room beyond the furthest of its situations.  Upcalls
# get more, since their cost varies with that of page faults.
MARGINS = {"worst_case": 1.2, "best_case": 1.3}
UPCALL_MARGIN = 1.5

TERMS = ("kept_ns", "scatter_ns", "searches_ns", "upcalls_ns")
RATIOS = [2 ** (n / 4) for n in range(-10, 11)]

# A switch that has run for long seldom asks the kernel for memory.
WARM_HEAP = ":".join(f"glibc.malloc.{name}={1 << bits}" for name, bits in (
    ("trim_threshold", 32), ("top_pad", 26), ("mmap_threshold", 25)))


def save_dumps(switch, folder):
    for command in "upcall/show", "coverage/show", "dpctl/dump-flows":
        (folder / command.replace("/", ".")).write_text(switch.appctl(command))
    (folder / BRIDGE).write_text(switch.ofctl("dump-flows", BRIDGE))


def run(situation, switch, files, evidence, figures):
    """Is suspended, with the switch, after each spell.  Keeps in 'figures'
    those of the fastest, which the machine has disturbed least.  Saves in
    'evidence', if any, what an operator would."""
    daemon = switch.daemons["ovs-vswitchd"]
    for side_cores in situation.spells(switch, files):
        counters = switch.call("dpif-netdev/pmd-perf-show")
        stats = switch.pmd_stats()
        cycles = stats.busy_cycles / stats.packets
        if evidence and not figures:
            save_dumps(switch, evidence)
        if cycles < figures.get("cycles", math.inf):
            figures.update(cycles=cycles, side_cores=side_cores)
            if evidence:
                (evidence / "counters").write_text(counters)
        daemon.send_signal(signal.SIGSTOP)
        yield
        daemon.send_signal(signal.SIGCONT)
    switch.stop_pmds()


def measure(situation, stock, ours, folder):
    """The switches take turns, so that both meet the machine's fast times."""
    switches = stock.switch_for(situation), ours.switch_for(situation)
    evidence = folder / "evidence"
    evidence.mkdir(parents=True, exist_ok=True)
    (folder / "measured").unlink(missing_ok=True)
    figures = [{}, {}]
    with tempfile.TemporaryDirectory() as name, off_pmd_core():
        files = Path(name)
        situation.prepare(ours, files)
        list(itertools.zip_longest(
            run(situation, switches[0], files, evidence, figures[0]),
            run(situation, switches[1], files, None, figures[1])))
    (folder / "measured").write_text(json.dumps(figures))


class Result:
    def __init__(self, ovs, folder):
        self.name = folder.name
        self.stock, self.ours = json.loads((folder / "measured").read_text())
        self.gain = self.stock["cycles"] / self.ours["cycles"]
        self.advice = json.loads(subprocess.check_output(
            [ovs / "utilities/ovs-clsbench", "advise", "--format=json",
             folder / "evidence"], stderr=subprocess.DEVNULL))
        self.low, self.high = self.advice["gain_low"], self.advice["gain_high"]
        if self.low is None:
            sys.exit(f"{self.name}: no range, since {self.advice['reason']}")
        self.stock_ns = sum(value for key, value
                            in self.advice["per_packet"].items()
                            if key.endswith("_ns"))

    def forecast(self, case, factors):
        """Returns the gain that "advise" would give with 'factors'."""
        return self.stock_ns / sum(factor * self.advice[case][term]
                                   for factor, term in zip(factors, TERMS))


def fit(results, case):
    """Returns the factors whose forecasts are nearest to the measured gains,
    among those that err to one side only, by the margin or more.  No factor
    is below 1 in the worst case, or above 1 in the best."""
    side, bound = (1, max) if case == "worst_case" else (-1, min)

    def rooms(factors):
        return [(result.gain / result.forecast(case, factors)) ** side
                for result in results]

    def scaled(ratios):
        scale = (MARGINS[case] / min(rooms(ratios))) ** side
        return [bound(ratio * scale, 1) for ratio in ratios]

    factors = min(map(scaled, itertools.product([1], *[RATIOS] * 3)),
                  key=lambda factors: math.prod(rooms(factors)))
    factors[TERMS.index("upcalls_ns")] *= UPCALL_MARGIN ** side
    return factors


def judge(result, worst):
    """Returns the ways in which the advice was wrong."""
    faults = {
        "UNDER": result.gain < result.low,
        "ABOVE": result.gain > result.high,
        "UNDER THIS FIT": result.gain < result.forecast("worst_case", worst)}
    return [fault for fault, is_so in faults.items() if is_so]


def judge_revalidators(result):
    """The switches have one revalidator, so its share is one of a core."""
    advice = result.advice["revalidators"]
    saved = result.stock["side_cores"] - result.ours["side_cores"]
    print(f"{result.name}: advised that {advice['share']:.2f} of a "
          f"revalidator goes to flow changes, and {saved:.2f} was saved")
    return advice["gain"] and (advice["share"] / MAX_SPAN <= saved
                               <= advice["share"] * MAX_SPAN)


def print_table(title, results, worst, best):
    print(f"\n{title:<18} {'advised':>16} {'measured':>9} {'this fit':>16}  "
          "verdict")
    for r in results:
        print(f"{r.name:<18} {r.low:7.2f} {r.high:8.2f} {r.gain:9.2f} "
              f"{r.forecast('worst_case', worst):7.2f} "
              f"{r.forecast('best_case', best):8.2f} ",
              r.advice["verdict"], *judge(r, worst))


def report(ovs, folder):
    """Returns true if the advice passes."""
    fitting, judging = ([Result(ovs, folder / name) for name in names]
                        for names in (FITTING, JUDGING))
    worst, best = fit(fitting, "worst_case"), fit(fitting, "best_case")
    print_table("Fitting", fitting, worst, best)
    print("\nThis fit, for utilities/clsbench/advise/model.c:")
    for name, factors in ("WORST", worst), ("BEST", best):
        numbers = ", ".join(f"{factor:.3g}" for factor in factors)
        print(f"    [{name}] = {{ {numbers} }},")

    print_table("Judging", judging, worst, best)
    n_narrow = sum(r.high <= MAX_SPAN * r.low for r in judging)
    n_wrong = sum(bool(judge(r, worst)) for r in judging)
    print(f"\nOf {len(judging)} ranges, {n_wrong} were wrong, and {n_narrow} "
          f"span at most a factor of {MAX_SPAN}, where {MIN_NARROW} must")
    return (judge_revalidators(judging[list(JUDGING).index("ovn-churn")])
            and not n_wrong and n_narrow >= MIN_NARROW)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("ovs", "stock", "ovn", "cache", "folder"):
        parser.add_argument(name, type=Path)
    parser.add_argument("pattern", help="measure again the situations whose "
                        "names match, and take the rest from the folder")
    args = parser.parse_args()

    exit_on_signals()
    os.environ["GLIBC_TUNABLES"] = WARM_HEAP
    node = saved_node(args.stock, args.ovn, Cloud(), args.cache)
    with Rig(args.stock, node) as stock, Rig(args.ovs, node) as ours:
        for name, situation in (*FITTING.items(), *JUDGING.items()):
            if (re.search(args.pattern, name)
                    or not (args.folder / name / "measured").exists()):
                print("Measuring", name, file=sys.stderr, flush=True)
                measure(situation, stock, ours, args.folder / name)
    sys.exit(not report(args.ovs, args.folder))


if __name__ == "__main__":
    main()
