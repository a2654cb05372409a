# SPDX-License-Identifier: Apache-2.0
"""Compares packet rates on a private switch: those of the datapath engines,
and those of cached and of new traffic, through an access list and through a
stateful firewall between tunnels.

One PMD thread forwards from a DPDK pcap port (OpenFlow port 1) to a DPDK null
port (port 2).  No NIC, huge pages or privileges are needed.
"""
from __future__ import annotations

import argparse
import codecs
import contextlib
import math
import re
import struct
import sys
import time
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

from tuplecls import frames, rates, traffic
from tuplecls.pcap_files import read_pcap, write_pcap
from tuplecls.switch import BRIDGE, Switch, SwitchError, exit_on_signals

BASELINE = "tss"
GENERATED_RULES = 10000
NEW_PACKETS = 2000000
NEW_CONNECTIONS = 500000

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

# The firewall's bridge has a tunnel to the clients' node, as port 1, and one
# to the servers', as port 2.  BRIDGE is the network that carries them.
FIREWALL = "br-int"
OUR_NODE, OUR_MAC = "192.168.0.100", frames.MACS[1]
NODES = ("192.168.0.1", "192.168.0.2")
FIREWALL_FLOWS = """\
table=0,ip,actions=ct(table=1)
table=1,ct_state=+trk+est,in_port=1,actions=output:2
table=1,ct_state=+trk+est,in_port=2,actions=output:1
table=1,ct_state=+trk+new-est,in_port=1,actions=resubmit(,2)
"""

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


def load_firewall(switch: Switch, acl: Path) -> None:
    """Lets the clients open the connections that 'acl' allows."""
    switch.vsctl("set", "Bridge", BRIDGE, f'other_config:hwaddr="{OUR_MAC}"')
    switch.call("netdev-dummy/ip4addr", BRIDGE, f"{OUR_NODE}/24")
    switch.call("ovs/route/add", f"{OUR_NODE}/24", BRIDGE)
    switch.ofctl("add-flow", BRIDGE, "in_port=1,actions=local")
    switch.ofctl("add-flow", BRIDGE, "in_port=local,actions=output:2")

    switch.add_bridge(FIREWALL)
    for number, node in enumerate(NODES, 1):
        switch.add_port(f"tunnel{number}", number, "type=geneve",
                        f"options:remote_ip={node}", bridge=FIREWALL)
        switch.call("tnl/neigh/set", BRIDGE, node, frames.MACS[0])
    flows = switch.directory / "firewall.flows"
    flows.write_text(FIREWALL_FLOWS + re.sub(
        "(?m)^(?=priority)", "table=2,",
        acl.read_text().replace("=output:2", "=ct(commit),output:2")))
    switch.ofctl("--bundle", "add-flows", FIREWALL, str(flows))


def tunnel(pcap: Path, steps: list[traffic.Step]) -> Path:
    """Takes a connection through 'steps' for each TCP packet in 'pcap'.
    Returns a file of those packets, as they come from the nodes."""
    connections = [
        traffic.Connection(client, client_port, server, server_port)
        for frame in read_pcap(pcap) if frame[23] == frames.TCP
        for client, server, client_port, server_port
        in [struct.unpack_from("!IIHH", frame, 26)]]

    # Senders spread their connections over the outer header's source ports.
    geneve = struct.pack("!HHI", 0, 0x6558, 0) + frames.ethernet(frames.MACS,
                                                                 b"")
    size = traffic.HEADERS.size
    headers = [[frames.ethernet(frames.MACS, frames.ip_header(
                    node, OUR_NODE, frames.UDP, 8 + len(geneve) + size))
                + frames.udp(port, 6081, geneve + bytes(size))[:-size]
                for port in traffic.CLIENT_PORTS] for node in NODES]
    tunnelled = pcap.with_suffix(".tunnelled")
    write_pcap(tunnelled, [header + connection.packet(step) for step in steps
                           for connection, header
                           in zip(connections, cycle(headers[step[0]]))])
    return tunnelled


def compare_traffic(ovs: Path | None, files: Switch, seconds: float) -> None:
    """'files' has the directory to work in."""
    progress("\nGenerating tunnelled packets, and packets that never repeat")
    flows, cached = generate(files, "acl")
    _, new = generate(files, "new", f"--packets={NEW_PACKETS}")
    lasting = tunnel(cached, [traffic.ASK, traffic.ANSWER])
    opening = tunnel(generate(files, "syn", f"--packets={NEW_CONNECTIONS}")[1],
                     [traffic.OPEN])

    def measure(settings: dict[str, str], load: Callable[[Switch, Path], None],
                pcap: Path, n_new: int) -> float:
        """Repeats 'pcap', unless it has 'n_new' packets to send once."""
        with Switch(ovs, settings | ({} if n_new else KEEP_MEGAFLOWS)
                    ) as switch:
            load(switch, flows)
            switch.add_null_port("out", 2)
            if n_new:
                rate = rates.new_rate(switch, pcap, n_new, seconds)
            else:
                fill_cache(switch, pcap)
                rate = switch.packet_rate(seconds)
            # The list allows nine in ten.  Without replies, under half pass.
            ports = switch.port_packets()
            if 2 * ports["out"][1] < ports["in"][0]:
                raise SwitchError(f"most of {pcap.name} was dropped")
            return rate

    print(f"\n{'packets/s':<24}{'stock':>12}{'stock, SMC':>12}"
          f"{'tuplecls':>12}{'speed-up':>10}", flush=True)
    for name, load, pcap, n_new in (
            ("cached traffic", Switch.add_flows, cached, 0),
            ("new traffic", Switch.add_flows, new, NEW_PACKETS),
            ("firewall, lasting", load_firewall, lasting, 0),
            ("firewall, new", load_firewall, opening,
             len(read_pcap(opening)))):
        stock = measure(STOCK, load, pcap, n_new)
        smc = measure(STOCK | rates.SMC, load, pcap, n_new)
        ours = measure({}, load, pcap, n_new)
        print(f"{name:<24}{stock:>12,.0f}{smc:>12,.0f}{ours:>12,.0f}"
              f"{ours / max(stock, smc):>9.2f}x", flush=True)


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
