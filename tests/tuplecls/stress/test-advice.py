# SPDX-License-Identifier: Apache-2.0
"""Holds "ovs-clsbench advise" against what a change of daemon really gains.

Each situation runs on stock Open vSwitch, whose outputs go to "advise", and
then on ours.  This measures, so nothing else should run.
"""
import json
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tuplecls import bench_ovn, rates
from tuplecls.ovn_cluster import running_cluster
from tuplecls.switch import BRIDGE, Switch, exit_on_signals

MAX_SPAN = 3
NEW = 2000000

# A title, what to generate, and the share of new packets or else None.
SITUATIONS = (
    ("one flow", "routes --rules=1", None),
    ("routes, cached", "routes", None),
    ("access list, cached", "acl", None),
    ("access list, all in the EMC", "acl --packets=200", None),
    ("mask explosion, cached", "explosion --packets=2000", None),
    ("routes, new", f"routes --packets={NEW}", 1),
    ("access list, new", f"acl --packets={NEW}", 1),
    ("firewall, a tenth new", f"firewall --packets={NEW}", 0.1),
)


def collect(switch, bridge, folder, measure):
    """Saves what an operator would, around 'measure', and returns its rate."""
    before = switch.call("dpif-netdev/pmd-perf-show")
    rate = measure()
    (folder / "perf").write_text(before
                                 + switch.call("dpif-netdev/pmd-perf-show"))
    (folder / "upcalls").write_text(switch.call("upcall/show"))
    (folder / "flows").write_text(switch.ofctl("dump-flows", bridge))
    return rate


def run_plain(ovs, files, share, folder):
    with Switch(ovs) as switch:
        switch.add_null_port("out", 2)
        switch.add_flows(files / "flows")
        if share:
            switch.add_pcap_port("in", 1, rx=files / "pcap")
            return collect(switch, BRIDGE, folder,
                           lambda: rates.time_pass(switch, NEW))
        rates.start_cached(switch, files / "pcap")
        return collect(switch, BRIDGE, folder, lambda: statistics.median(
            switch.packet_rate(0.3) for _ in range(5)))


def run_ovn(ovs, ovn, n_connections, folder):
    with running_cluster(ovs, ovn, {}, dpdk=True) as cluster:
        contender = bench_ovn.Contender(cluster)
        contender.start_traffic(4, n_connections)
        contender.signal(signal.SIGCONT)
        time.sleep(2)
        switch = contender.switch
        return collect(switch, "br-int", folder, lambda: statistics.median(
            switch.packet_rate(0.3) for _ in range(5)))


def judge(title, clsbench, run, stock_ovs, ovs):
    with tempfile.TemporaryDirectory() as folder:
        stock = run(stock_ovs, Path(folder))
        advice = json.loads(subprocess.check_output(
            [clsbench, "advise", "--format=json", folder]))
        gain = run(ovs, Path(folder)) / stock
    low, high = advice["gain_low"], advice["gain_high"]
    is_right = low <= gain <= high and high <= MAX_SPAN * low
    print(f"{title:<30} advised {low:6.2f} to {high:6.2f}, measured "
          f"{gain:6.2f} times {stock / 1e6:.3f} Mpps"
          f"{'' if is_right else '  WRONG'}", flush=True)
    if not is_right:
        print(advice["per_packet"], flush=True)
    return is_right


def main():
    ovs, stock, ovn = map(Path, sys.argv[1:])
    clsbench = ovs / "utilities/ovs-clsbench"
    results = []
    exit_on_signals()
    for title, what, share in SITUATIONS:
        with tempfile.TemporaryDirectory() as name:
            files = Path(name)
            subprocess.run([clsbench, "generate", *what.split(),
                            files / "flows", files / "pcap"], check=True)
            if share and share < 1:
                rates.mix(files / "pcap", files / "pcap", share)
            results.append(judge(
                title, clsbench,
                lambda build, folder: run_plain(build, files, share, folder),
                stock, ovs))
    for n in (16, 4000):
        results.append(judge(
            f"OVN, {n} connections", clsbench,
            lambda build, folder: run_ovn(build, ovn, n, folder), stock, ovs))
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
