# SPDX-License-Identifier: Apache-2.0
"""Measures how long cached traffic still passes after a flow that drops it.

The time starts at the reply to the barrier that follows the flow.  The flow
affects either one megaflow or all the others.
"""
from __future__ import annotations

import argparse
import statistics
import sys
import time
from ipaddress import IPv4Address
from pathlib import Path

from tuplecls import frames
from tuplecls.controller import Controller
from tuplecls.pcap_files import write_pcap
from tuplecls.switch import (BRIDGE, Switch, SwitchError, exit_on_signals,
                             off_pmd_core)

SIZES = (10000, 100000)
N_TABLES = 20
TIMEOUT_SECONDS = 60
POLL_SECONDS = 0.005
QUIET_SECONDS = 0.3

# Each port has a destination.  Every so many packets go to the first.
HOSTS = {"one": "10.1.0.1", "all": "10.2.0.1"}
ONE_IN = 16
N_TRIALS = {"one": 7, "all": 3}

# The push makes a megaflow for each sender.
FLOWS = [
    *(f"table={n},priority=0,actions=goto_table:{n + 1}"
      for n in range(N_TABLES - 1)),
    f"table={N_TABLES - 1},ip,nw_dst={HOSTS['one']},actions=2",
    f"table={N_TABLES - 1},ip,nw_dst={HOSTS['all']},actions=push:ip_src,3"]


def make_packets(n_megaflows: int) -> list[bytes]:
    packets = []
    for n in range(n_megaflows):
        sender = (str(IPv4Address("11.0.0.0") + n), 1000)
        packets += [frames.udp_frame(sender, (HOSTS[port], 80))
                    for port in (HOSTS if n % ONE_IN == 0 else ["all"])]
    return packets


def sent(switch: Switch, port: str) -> int:
    return switch.port_packets()[port][1]


def fill_cache(switch: Switch, n_megaflows: int) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while switch.megaflows() <= n_megaflows:
        if time.monotonic() > deadline:
            raise SwitchError(f"the datapath never had {n_megaflows} "
                              "megaflows")
        switch.call("upcall/set-flow-limit", "200000")
        time.sleep(0.05)
    for _ in range(2):
        switch.call("revalidator/wait")


def time_drop(switch: Switch, controller: Controller, port: str) -> float:
    """Returns the seconds until the last packet has got out.  Asking too often
    would hold the revalidators up, so the packets since the last poll but one
    are turned into time, at their rate before the change."""
    start, before = time.monotonic(), sent(switch, port)
    time.sleep(0.2)
    rate = (sent(switch, port) - before) / (time.monotonic() - start)

    controller.add_drop(0, int(IPv4Address(HOSTS[port])))
    controller.barrier()
    start, count = time.monotonic(), sent(switch, port)
    end = polled = time.monotonic()
    while polled < end + QUIET_SECONDS:
        time.sleep(POLL_SECONDS)
        before, count = count, sent(switch, port)
        now = time.monotonic()
        if count > before:
            end = min(polled + (count - before) / rate, now)
        polled = now
    return end - start


def measure(ovs: Path, n_megaflows: int) -> dict[str, float]:
    times: dict[str, list[float]] = {port: [] for port in HOSTS}
    with Switch(ovs) as switch:
        pcap, flows = switch.directory / "pcap", switch.directory / "flows"
        write_pcap(pcap, make_packets(n_megaflows))
        flows.write_text("\n".join(FLOWS) + "\n")
        for number, port in enumerate(HOSTS, 2):
            switch.add_null_port(port, number)
        switch.add_flows(flows)
        switch.add_pcap_port("in", 1, rx=pcap, repeat=True)
        with Controller(switch) as controller, off_pmd_core():
            for port, host in HOSTS.items():
                for _ in range(N_TRIALS[port]):
                    fill_cache(switch, n_megaflows)
                    times[port].append(time_drop(switch, controller, port))
                    switch.ofctl("del-flows", BRIDGE,
                                 f"table=0,ip,nw_dst={host}")
    return {port: statistics.median(times[port]) for port in HOSTS}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench-barrier", description=__doc__)
    parser.add_argument("ovs", type=Path, help="our build tree")
    parser.add_argument("stock", type=Path, help="stock's build tree")
    args = parser.parse_args()

    exit_on_signals()
    print("megaflows  affected  stock, ms  ours, ms  ratio")
    for size in SIZES:
        try:
            stock, ours = measure(args.stock, size), measure(args.ovs, size)
        except (OSError, SwitchError) as error:
            sys.exit(f"bench-barrier: {error}")
        for port in HOSTS:
            print(f"{size:9,}  {port:8}  {1000 * stock[port]:9.1f}  "
                  f"{1000 * ours[port]:8.1f}  {ours[port] / stock[port]:5.2f}",
                  flush=True)


if __name__ == "__main__":
    main()
