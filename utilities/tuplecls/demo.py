# SPDX-License-Identifier: Apache-2.0
"""Compares packet rates on a private switch: those of the datapath engines,
and those of cached and of new traffic.

One PMD thread forwards from a DPDK pcap port (OpenFlow port 1) to a DPDK null
port (port 2).  No NIC, huge pages or privileges are needed.
"""
from __future__ import annotations

import argparse
import codecs
import contextlib
import math
import re
import sys
import time
from pathlib import Path

from tuplecls import rates
from tuplecls.switch import BRIDGE, Switch, SwitchError, exit_on_signals

BASELINE = "tss"
GENERATED_RULES = 10000
NEW_PACKETS = 2000000

# An engine needs a moment to build its index.  Stock ranks its subtables at
# most once a second and once in 1,024 polls.
SETTLE_SECONDS = 1.5
SETTLE_PACKETS = 2 * 1024 * 32
SETTLE_TIMEOUT = 15

# Megaflows must not expire during a slow first pass.
KEEP_MEGAFLOWS = {"max-idle": "600000"}
FILL_TIMEOUT = 60

# Every engine gets the megaflows that stock makes.  Those of the OpenFlow
# engines have more masks, which would slow the baseline.
SETTINGS = {"classifier-engine": BASELINE} | KEEP_MEGAFLOWS
STOCK = {"classifier-engine": BASELINE, "dpcls-engine": BASELINE}

# Microsecond pcap, nanosecond pcap and pcapng.
PCAP_MAGICS = {"a1b2c3d4", "a1b23c4d", "0a0d0d0a"}
PCAP_HEADER_SIZE = 24

# UTF-32's marks come first, since one of them starts with UTF-16's.
BYTE_ORDER_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
                    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
DUMP_HEADER = re.compile(r"^(NX|OFP)ST_FLOW reply.*", re.M)


def readable_file(name: str) -> Path:
    try:
        with open(name, "rb"):
            return Path(name)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"{name}: {error.strerror}")


def pcap_file(name: str) -> Path:
    with open(readable_file(name), "rb") as file:
        start = file.read(PCAP_HEADER_SIZE + 1)
    if not {start[:4].hex(), start[3::-1].hex()} & PCAP_MAGICS:
        raise argparse.ArgumentTypeError(f"{name}: not a pcap file")
    if len(start) <= PCAP_HEADER_SIZE:
        raise argparse.ArgumentTypeError(f"{name}: no packets")
    return Path(name)


def duration(text: str) -> float:
    seconds = float(text)
    if not 0 < seconds < math.inf:
        raise ValueError(text)
    return seconds


def parse_args() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tuplecls-demo", description=__doc__)
    parser.add_argument("flows", metavar="FLOWS", nargs="?",
                        type=readable_file,
                        help="flows as ovs-ofctl takes or dumps them "
                        f"(default: a generated {GENERATED_RULES:,}-rule ACL)")
    parser.add_argument("pcap", metavar="PCAP", nargs="?", type=pcap_file,
                        help="packets to replay; needed with FLOWS")
    parser.add_argument("--seconds", type=duration, default=2.0,
                        help="how long to measure each engine (default: 2)")
    parser.add_argument("--ovs", metavar="DIR", type=Path,
                        help="build tree or installation prefix "
                        "(default: the programs on PATH)")
    args = parser.parse_args()
    if args.flows and not args.pcap:
        parser.error("FLOWS needs a PCAP file to go with it")
    return args


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def load_flows(switch: Switch, flows: Path) -> None:
    """Also takes dumps and the encodings that ovs-ofctl does not."""
    data = flows.read_bytes()
    encoding = next((name for name, marks in BYTE_ORDER_MARKS.items()
                     if data.startswith(marks)), "utf-8-sig")
    text = re.sub("\r\n?", "\n", data.decode(encoding, "replace"))
    plain = switch.directory / "plain.flows"
    plain.write_text(DUMP_HEADER.sub("", text), "utf-8")
    try:
        switch.add_flows(plain)
    except SwitchError as error:
        raise SwitchError(str(error).replace(str(plain), str(flows)))


def generate(switch: Switch, name: str, *options: str) -> tuple[Path, Path]:
    """The flows are the same each time."""
    flows, pcap = (switch.directory / f"{name}.{end}"
                   for end in ("flows", "pcap"))
    switch.run("ovs-clsbench", "generate", f"--rules={GENERATED_RULES}",
               *options, "acl", str(flows), str(pcap))
    return flows, pcap


def fill_cache(switch: Switch, pcap: Path) -> None:
    if rates.start_cached(switch, pcap, FILL_TIMEOUT) is None:
        progress("Upcalls have not stopped; the rates include their cost")


def start_traffic(switch: Switch, flows: Path | None,
                  pcap: Path | None) -> None:
    if not flows or not pcap:
        progress(f"Generating a {GENERATED_RULES:,}-rule ACL and its traffic")
        flows, pcap = generate(switch, "acl")

    progress("Loading the flows and adding the DPDK ports")
    load_flows(switch, flows)
    switch.add_null_port("out", 2)
    progress("Filling the megaflow cache")
    fill_cache(switch, pcap)


def compare_engines(switch: Switch, seconds: float) -> None:
    others = [engine for engine in switch.engines() if engine != BASELINE]
    print(f"\n{switch.megaflows():,} megaflows, one PMD thread\n")
    print(f"{'engine':<16}{'packets/s':>12}{'speed-up':>10}", flush=True)
    measured = {}
    for engine in [BASELINE, *others]:
        switch.configure({"dpcls-engine": engine})
        settled = switch.pmd_stats().packets + SETTLE_PACKETS
        time.sleep(SETTLE_SECONDS)
        # A table that slow is still worth measuring.
        with contextlib.suppress(SwitchError):
            switch.wait_for_packets(settled, SETTLE_TIMEOUT)
        measured[engine] = switch.packet_rate(seconds)
        if not measured[BASELINE]:
            raise SwitchError("no packet was forwarded; try more --seconds")
        print(f"{engine:<16}{measured[engine]:>12,.0f}"
              f"{measured[engine] / measured[BASELINE]:>9.2f}x", flush=True)


def compare_traffic(ovs: Path | None, files: Switch, seconds: float) -> None:
    """'files' has the directory to work in."""
    progress("\nGenerating packets that never repeat")
    flows, cached = generate(files, "acl")
    _, new = generate(files, "new", f"--packets={NEW_PACKETS}")

    def measure(settings: dict[str, str], pcap: Path) -> float:
        with Switch(ovs, settings) as switch:
            switch.add_flows(flows)
            switch.add_null_port("out", 2)
            if pcap == new:
                return rates.new_rate(switch, pcap, NEW_PACKETS, seconds)
            fill_cache(switch, pcap)
            return switch.packet_rate(seconds)

    print(f"\n{'packets/s':<16}{'stock':>12}{'tuplecls':>12}{'speed-up':>10}",
          flush=True)
    for name, pcap in (("cached traffic", cached), ("new traffic", new)):
        common = KEEP_MEGAFLOWS if pcap == cached else {}
        stock, ours = measure(STOCK | common, pcap), measure(common, pcap)
        print(f"{name:<16}{stock:>12,.0f}{ours:>12,.0f}{ours / stock:>9.2f}x",
              flush=True)


def main() -> None:
    args = parse_args()
    exit_on_signals()
    try:
        progress("Starting a private ovsdb-server and ovs-vswitchd")
        with Switch(args.ovs, SETTINGS) as switch:
            if "tuplecls/engines" not in switch.appctl("list-commands"):
                raise SwitchError("ovs-vswitchd was built without tuplecls")
            start_traffic(switch, args.flows, args.pcap)
            compare_engines(switch, args.seconds)
            if not args.flows:
                switch.vsctl("del-br", BRIDGE)
                compare_traffic(args.ovs, switch, args.seconds)
    except SwitchError as error:
        sys.exit(f"tuplecls-demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
