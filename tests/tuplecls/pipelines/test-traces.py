# SPDX-License-Identifier: Apache-2.0
"""Gives the megaflows of random live pipelines to the tools that read them."""
import re
import sys
from collections import Counter

from dummy import run_case
from player import Player
from script import Script

# What stock prints for any megaflow, but cannot read back in 3.1.
NOT_FOR_TRACE = re.compile(r"(src|dst)_port=")
NOT_FOR_PYTHON = re.compile(r"(meter|ct_tuple6)\(.*?\),?| dp-extra-info:.*")


def split(line):
    """Returns the match and the actions in a line of a dump."""
    return re.fullmatch(r"(?:ufid:\S+ )?(.*?), packets:.* actions:(\S+)"
                        r"(?:, dp-extra-info:.*)?", line).groups()


class Tracer(Player):
    """Traces the live megaflows that a script leaves."""

    def __init__(self, ovs, parse):
        super().__init__(ovs)
        self.parse = parse
        self.totals = Counter()

    def play(self, script, settings):
        # Few megaflows go, so the last inspection has nearly all.
        self.last = script.events[-1]
        super().play(script, settings)

    def inspect(self, event):
        for options in ((), ("-m",)) if event is self.last else ():
            dump = self.call("dpctl/dump-flows", "--no-names", *options)
            lines = re.findall(r".*recirc_id\(0x8\w{7}\).*", dump)

            # A plain dump may hide the target of neighbor discovery, and so
            # show two megaflows with one match.
            self.dumped = set(map(split, lines))
            for line in lines:
                self.check(line)

    def check(self, line):
        match, actions = split(line)
        trace = self.call("ofproto/trace",
                          NOT_FOR_TRACE.sub(r"tp_\1=", match))
        traced = re.search(r"^Datapath actions: (.*)", trace, re.M)[1]
        assert (match, traced) in self.dumped, f"{line}\n{trace}"
        assert "leaves path" not in trace, f"{line}\n{trace}"
        self.parse(NOT_FOR_PYTHON.sub("", line).rstrip(","))
        self.totals.update({
            "question" if actions.startswith("recirc(0x8") else
            "drop" if actions == "drop" else "final": 1,
            "tunnel": "tunnel(" in match, "thawed": "thaw" in trace})


def megaflows(ovs, first, last):
    sys.path.append(re.search(r"^abs_srcdir = (.*)",
                              (ovs / "Makefile").read_text(), re.M)[1]
                    + "/python")
    from ovs.flow.odp import ODPFlow

    with Tracer(ovs, ODPFlow) as switch:
        for seed in range(int(first), int(last) + 1):
            print("seed", seed, flush=True)
            switch.play(Script(seed), {
                "classifier-engine": "tupletree",
                "live-tables": "auto" if seed % 3 == 0 else "always"})
        assert not switch.complaints(), switch.complaints()
    print(dict(switch.totals))
    assert len(+switch.totals) == 5, switch.totals


if __name__ == "__main__":
    run_case({"megaflows": megaflows})
