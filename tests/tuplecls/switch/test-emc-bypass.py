# SPDX-License-Identifier: Apache-2.0
"""Checks that a thrashing EMC is bypassed, unless the operator asks for it.

The capture must have several times as many connections as the EMC has entries.
"""
from __future__ import annotations

import sys
from pathlib import Path

from tuplecls.switch import BRIDGE, Switch, exit_on_signals

# The lookups between two of a queue's verdicts on the EMC.
WINDOW = 1 << 20

# A bypass leaves the EMC one batch in 64.  Without one, a full EMC has a fifth
# or more of 32,768 connections.
MAX_BYPASSED_HITS = 0.05


def expect(switch: Switch, setting: str, bypassed: bool) -> None:
    before = switch.wait_for_packets(switch.pmd_stats().packets + 2 * WINDOW)
    after = switch.wait_for_packets(before.packets + WINDOW // 4)
    hits = ((after.emc_hits - before.emc_hits)
            / (after.packets - before.packets))
    if (hits < MAX_BYPASSED_HITS) != bypassed:
        sys.exit(f"with {setting}, {hits:.1%} of the packets hit the EMC")


def main() -> None:
    exit_on_signals()
    ovs, pcap = map(Path, sys.argv[1:])
    with Switch(ovs, {"dpcls-engine": "auto",
                      "live-tables": "never"}) as switch:
        # Megaflows that ignore the IP header would be matched before the EMC.
        switch.ofctl("add-flow", BRIDGE, "tcp,actions=drop")
        switch.add_pcap_port("in", 1, rx=pcap, repeat=True)
        expect(switch, "the defaults", bypassed=True)

        for table, record, key, value in (
                ("Interface", "in", "emc-enable", "true"),
                ("Open_vSwitch", ".", "emc-insert-inv-prob", "100"),
                ("Open_vSwitch", ".", "emc-bypass", "false"),
                ("Open_vSwitch", ".", "dpcls-engine", "tss")):
            switch.vsctl("set", table, record, f"other_config:{key}={value}")
            expect(switch, f"{key}={value}", bypassed=False)
            switch.vsctl("remove", table, record, "other_config", key)
            expect(switch, f"{key} removed", bypassed=True)


if __name__ == "__main__":
    main()
