# SPDX-License-Identifier: Apache-2.0
"""Forwards packets between DPDK pcap ports with each datapath engine.

Each flow that forwards writes its own number into the destination MAC, so
the output shows which flow every packet hit.
"""
from __future__ import annotations

import random
import struct
import sys
import time
from collections import Counter
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path

from tuplecls.pcap_files import read_pcap, write_pcap
from tuplecls.switch import Switch, SwitchError, exit_on_signals

N_RULES = 300
N_HEADERS = 1500
PASSES = 3

# A header is the source, the destination and the UDP destination port.
Header = tuple[int, ...]
WIDTHS = (32, 32, 16)


@dataclass
class Rule:
    number: int
    values: Header
    masks: Header
    forwards: bool

    def matches(self, header: Header) -> bool:
        return all(field & mask == value for field, value, mask
                   in zip(header, self.values, self.masks))

    def flow(self) -> str:
        source, destination = (
            f"{IPv4Address(self.values[i])}/{IPv4Address(self.masks[i])}"
            for i in (0, 1))
        mac = self.number.to_bytes(6, "big").hex(":")
        actions = f"mod_dl_dst:{mac},output:2" if self.forwards else "drop"
        return (f"priority={self.number},udp,nw_src={source},"
                f"nw_dst={destination},"
                f"tp_dst={self.values[2]:#x}/{self.masks[2]:#x},"
                f"actions={actions}\n")


def random_rule(number: int, rng: random.Random) -> Rule:
    masks = tuple((1 << width) - (1 << rng.randint(0, width - 1))
                  for width in WIDTHS)
    return Rule(number, tuple(rng.getrandbits(32) & mask for mask in masks),
                masks, rng.random() < 0.7)


def header_near(rule: Rule, rng: random.Random) -> Header:
    header = [value | rng.getrandbits(width) & ~mask
              for value, mask, width in zip(rule.values, rule.masks, WIDTHS)]
    if rng.random() < 0.3:
        field = rng.randrange(len(WIDTHS))
        header[field] ^= 1 << rng.randrange(WIDTHS[field])
    return tuple(header)


def frame(header: Header, serial: int, destination_mac: int) -> bytes:
    source, destination, port = header
    payload = serial.to_bytes(18, "big")
    udp = struct.pack("!4H", 1024, port, 8 + len(payload), 0) + payload
    ip = struct.pack("!BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0,
                     source, destination)
    return (destination_mac.to_bytes(6, "big")
            + bytes.fromhex("020000000001" "0800") + ip + udp)


def make_workload() -> tuple[int, Counter[bytes]]:
    """Writes the flows and the input; returns its size and the output due."""
    rng = random.Random(1)
    rules = [random_rule(number, rng) for number in range(N_RULES, 0, -1)]
    headers = [header_near(rng.choice(rules), rng) for _ in range(N_HEADERS)]
    winners = {header: next((r for r in rules if r.matches(header)), None)
               for header in headers}
    headers *= PASSES

    Path("flows.txt").write_text("".join(rule.flow() for rule in rules))
    write_pcap(Path("in.pcap"), [frame(header, serial, 0)
                                 for serial, header in enumerate(headers)])
    return len(headers), Counter(
        frame(header, serial, rule.number)
        for serial, header in enumerate(headers)
        if (rule := winners[header]) and rule.forwards)


def check_engine(switch: Switch, engine: str, n_packets: int,
                 expected: Counter[bytes]) -> None:
    output = Path(f"{engine}.pcap")
    switch.configure({"dpcls-engine": engine})
    switch.add_pcap_port("out", 2, tx=output)
    switch.add_pcap_port("in", 1, rx=Path("in.pcap"))
    switch.wait_for_packets(n_packets, timeout=60)

    # A batch is counted before it is sent.
    deadline = time.monotonic() + 30
    while (len(read_pcap(output)) < expected.total()
           and time.monotonic() < deadline):
        time.sleep(0.05)
    stats = switch.pmd_stats()
    shown = switch.appctl("dpif-netdev/dpcls-show")
    switch.vsctl("del-port", "in", "--", "del-port", "out")

    actual = Counter(read_pcap(output))
    if actual != expected:
        sys.exit(f"{engine}: {(expected - actual).total()} packets missing, "
                 f"{(actual - expected).total()} unexpected; {stats}")
    if stats.upcalls > N_HEADERS:
        sys.exit(f"{engine}: repeated packets missed their megaflows; {stats}")
    if engine != "auto" and engine not in shown:
        sys.exit(f"{engine} was not in use:\n{shown}")
    print(f"{engine}: ok")


def use_avx512(switch: Switch) -> bool:
    """Turns on Open vSwitch's own vector code, if it has any for this CPU."""
    try:
        switch.appctl("dpif-netdev/dpif-impl-set", "dpif_avx512")
        switch.appctl("dpif-netdev/miniflow-parser-set", "avx512_ipv4_udp")
    except SwitchError:
        return False
    return True


def main() -> None:
    exit_on_signals()
    n_packets, expected = make_workload()
    # Without the EMC, every packet reaches the engine.
    with Switch(Path(sys.argv[1]),
                {"emc-insert-inv-prob": "0", "max-idle": "600000"},
                memory_mb=512) as switch:
        switch.add_flows(Path("flows.txt"))
        for engine in switch.engines():
            check_engine(switch, engine, n_packets, expected)
        if use_avx512(switch):
            for mode in ("never", "always"):
                print(f"AVX-512 datapath, live tables {mode}")
                switch.configure({"live-tables": mode})
                check_engine(switch, "tupletree", n_packets, expected)


if __name__ == "__main__":
    main()
