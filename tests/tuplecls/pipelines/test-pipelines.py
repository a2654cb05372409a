# SPDX-License-Identifier: Apache-2.0
"""Plays random pipelines on stock's code and on ours, and compares.

    test-pipelines.py OVS compare FIRST LAST [OPTION...]

runs the seeds from FIRST to LAST.  Documentation/topics/testing.rst has the
options.
"""
import random
import re
import signal
import sys
import time
from collections import Counter
from contextlib import nullcontext

from dummy import BURST, CHUNK, DummySwitch, run_case, wait_until
from player import Player
from script import Script
from tuplecls.switch import SwitchError
from unmet import unmet_actions

# The daemons serve this many seeds, since they take longer to start than one.
SEEDS_PER_START = 50

# A daemon that loops must not hold up the run.
SECONDS_PER_SEED = 300

MAX_SHOWN = 4

# These show that a run has reached our code.
COUNTERS = ("live_check", "lookahead_hit", "lookahead_ct")


def settings_for(seed, engines):
    """Any ten seeds in a row have each kind of setting."""
    choice = random.Random(seed).choice
    engine = engines[(seed + seed // 10) % len(engines)]
    classifier, live = (
        ("tss", "auto") if seed % 10 == 0 else
        (engine, "never") if seed % 10 == 5 else
        ("auto", "auto") if seed % 10 in (2, 4, 8) else (engine, "always"))
    return {"classifier-engine": classifier, "live-tables": live,
            "dpcls-engine": choice(("auto", "auto", engine)),
            "emc-insert-inv-prob": choice((100, 100, 1, 0)),
            "smc-enable": choice(("false", "false", "true"))}


def describe(switch, key):
    step, kind, place, thing = key
    if kind == "message":
        thing = " ".join(switch.ofctl("ofp-print", thing.hex()).split()[3:])
    elif isinstance(thing, bytes):
        thing = (thing.hex() if len(thing) < 110
                 else f"{thing[:100].hex()}...{thing[-8:].hex()}")
    return f"step {step}, {kind} at {place}: {thing}"


def differences(switch, expected, seen):
    """Shows the earliest, with the frames of one packet side by side."""
    wrong = [key for key in expected | seen
             if expected.get(key) != seen.get(key)]
    step = min(key[0] for key in wrong)
    first = sorted((key for key in wrong if key[0] == step), key=lambda key: (
        key[1], key[3][-8:] if isinstance(key[3], bytes) else b"", repr(key)))
    return [f"{len(wrong)} differences, first "
            f"{dict(Counter(key[1] for key in first))}",
            *(f"{describe(switch, key)}\n"
              f"    stock: {expected.get(key)}, ours: {seen.get(key)}"
              for key in first[:MAX_SHOWN])]


class Comparison:
    def __init__(self, options):
        self.options = options
        self.overrides = dict(o.split("=") for o in options if "=" in o)
        self.totals = Counter()
        self.reached = Counter()
        self.hit_flows = set()
        self.failed = []

    def faults(self, reference, switch, seed, settings):
        has_tss = settings["classifier-engine"] == "tss"
        script = Script(seed, has_tss and not self.overrides)
        seen = switch.play(script, settings)
        expected = reference.play(script, {}) if reference else seen
        self.totals.update(key[1] for key in expected)
        self.totals.update({"seed": 1, "live packet": switch.n_live})
        self.hit_flows |= switch.hit_flows
        # It is no fault to keep an order that stock's megaflows lose.
        expected |= {key: serials for key, serials in seen.items()
                     if key[1] == "order"
                     and serials == sorted(expected.get(key, ()))}
        if seen != expected:
            return differences(switch, expected, seen)
        if settings["live-tables"] == "always" and not (switch.n_live
                                                        or has_tss):
            return ["no packet went live"]
        if settings["live-tables"] == "auto" and not has_tss:
            self.totals.update({"auto seed": 1,
                                "auto seed gone live": bool(switch.n_live)})
        return switch.complaints()

    def run(self, reference, switch, seeds):
        """Takes seeds off the list, up to the first that fails."""
        engines = [e for e in switch.engines() if e not in ("auto", "tss")]
        first = seeds[0]
        while seeds and seeds[0] < first + SEEDS_PER_START:
            seed = seeds.pop(0)
            settings = settings_for(seed, engines) | self.overrides
            signal.alarm(SECONDS_PER_SEED)
            try:
                faults = self.faults(reference, switch, seed, settings)
            except (SwitchError, OSError, AssertionError) as error:
                time.sleep(0.5)         # For a daemon to finish dying.
                faults = [f"{type(error).__name__}: {error}",
                          *switch.complaints(),
                          *(f"stock: {line}" for line in (
                              reference.complaints() if reference else ()))]
            if faults:
                print(f"seed {seed}, on daemons that began with {first}: "
                      + " ".join(f"{k}={v}" for k, v in settings.items()),
                      *faults, sep="\n  ", flush=True)
                self.failed.append(seed)
                return
        self.reached.update({name: switch.coverage(name) for name in COUNTERS})


def time_out(number, frame):
    raise TimeoutError(f"no end after {SECONDS_PER_SEED} s")


def compare(ovs, first, last, *options):
    signal.signal(signal.SIGALRM, time_out)
    seeds = list(range(int(first), int(last) + 1))
    comparison = Comparison(options)
    pmds, is_racing = "pmds" in options, "racing" in options
    while seeds:
        with (nullcontext() if is_racing else Player(ovs, True, pmds)
              ) as reference, Player(ovs, False, pmds, is_racing) as switch:
            comparison.run(reference, switch, seeds)
    totals = comparison.totals + comparison.reached
    print(", ".join(f"{kind} {totals[kind]}" for kind in sorted(totals)))
    if comparison.failed:
        sys.exit(f"These seeds failed: {comparison.failed}")
    if comparison.totals["seed"] >= 10 and not comparison.overrides:
        assert all(comparison.reached.values()), comparison.reached
        # "auto" goes by the costs that it measures, which sanitizers distort.
        assert is_racing or (2 * totals["auto seed gone live"]
                             > totals["auto seed"])
    if "actions" in options:
        unmet = unmet_actions(ovs, comparison.hit_flows)
        assert not unmet, f"no packet met these actions: {unmet}"


def full_batches(ovs):
    """A batch that one megaflow sends to one port leaves in one piece."""
    for pmds, burst in ((False, 1), (False, BURST), (True, BURST)):
        with DummySwitch(ovs, {"dpcls-engine": "tss"}, pmds, burst) as switch:
            switch.load(["actions=3"])
            switch.send([bytes(60)])
            wait_until(lambda: switch.output(3), "there is a megaflow")
            switch.call("dpif-netdev/pmd-stats-clear")
            switch.send([bytes(60)] * CHUNK)
            wait_until(lambda: re.search(
                rf"output batch: {burst}.00|\({burst}.00 pkts/batch",
                switch.call("dpif-netdev/pmd-stats-show")),
                f"batches have {burst} packets", 10)


if __name__ == "__main__":
    run_case({"compare": compare, "full_batches": full_batches})
