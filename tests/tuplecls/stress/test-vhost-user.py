# SPDX-License-Identifier: Apache-2.0
"""Forwards for a guest on a dpdkvhostuserclient port, with each engine.

testpmd stands in for the VM: its virtio-user port owns the socket, as QEMU
would.  It sends the packets of a pcap file, and writes those that come back to
another.
"""
from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from tuplecls.pcap_files import read_pcap, write_pcap
from tuplecls.tagged_rules import sample_workload
from tuplecls.switch import Switch, exit_on_signals

# The rings hold all the packets, so that none is dropped for want of CPU.
RING_SIZE = 1024
N_PACKETS = 480


def guest_command(testpmd: Path) -> list[str]:
    """Runs in the switch's directory, to keep the device arguments short."""
    return ["setpriv", "--pdeathsig=KILL", str(testpmd.resolve()),
            f"--lcores=(0,1)@{min(os.sched_getaffinity(0))}", "--no-huge",
            "--no-pci", "--no-shconf", "--no-telemetry", "-m", "256",
            "--vdev=net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap",
            "--vdev=net_virtio_user0,path=guest.sock,server=1,"
            f"queue_size={RING_SIZE}",
            "--", "--interactive", "--no-flush-rx", "--total-num-mbufs=8192",
            f"--rxd={RING_SIZE}", f"--txd={RING_SIZE}"]


def wait_until(condition: Callable[[], bool], what: str,
               switch: Switch) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        switch.check_daemons()
        if time.monotonic() > deadline:
            sys.exit(f"timed out waiting for {what}:\n{switch.log()[-2000:]}")
        time.sleep(0.05)


def run_guest(switch: Switch, testpmd: Path) -> list[bytes]:
    """Boots the guest, and returns the packets that it gets back."""
    directory = switch.directory
    (directory / "guest.sock").unlink(missing_ok=True)
    with open(directory / "guest.log", "wb") as log:
        guest = switch.daemons["guest"] = subprocess.Popen(
            guest_command(testpmd), cwd=directory, env=switch.env,
            stdin=subprocess.PIPE, stdout=log, stderr=log, bufsize=0)
    assert guest.stdin

    wait_until((directory / "guest.sock").exists, "the socket", switch)
    switch.add_port("guest", 1, "type=dpdkvhostuserclient",
                    f"options:vhost-server-path={directory}/guest.sock")
    wait_until(lambda: "LINK_DOWN" not in switch.ofctl(
        "-OOpenFlow15", "dump-ports-desc", "br0", "1"), "the link", switch)
    # Any change to the database waits for the PMD thread to take the queue.
    switch.vsctl("set", "Interface", "guest", "external_ids:booted=true")
    guest.stdin.write(b"start\n")
    wait_until(lambda: len(read_pcap(directory / "out.pcap")) >= N_PACKETS,
               "the packets", switch)
    switch.daemons.pop("guest").communicate(b"quit\n")
    return read_pcap(directory / "out.pcap")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(f"usage: {sys.argv[0]} OVS TESTPMD")
    ovs, testpmd = map(Path, sys.argv[1:])
    flows, packets, expected = sample_workload(600, N_PACKETS // 2)
    exit_on_signals()
    with Switch(ovs, {"emc-insert-inv-prob": "0", "pmd-maxsleep": "1000"},
                memory_mb=512) as switch:
        (switch.directory / "flows").write_text(flows)
        switch.add_flows(switch.directory / "flows")
        write_pcap(switch.directory / "in.pcap", 2 * packets)
        for engine in switch.engines():
            switch.configure({"dpcls-engine": engine,
                              "classifier-engine": engine})
            if sorted(run_guest(switch, testpmd)) != sorted(2 * expected):
                sys.exit(f"{engine}: the guest got the wrong packets")
            shown = switch.appctl("dpif-netdev/dpcls-show")
            if engine != "auto" and engine not in shown:
                sys.exit(f"{engine} was not in use:\n{shown}")
            switch.vsctl("del-port", "guest")
            print(f"{engine}: ok", flush=True)


if __name__ == "__main__":
    main()
