# SPDX-License-Identifier: Apache-2.0
"""Holds "ovs-clsbench advise" against what a change of daemon really gains.

Each situation runs on stock Open vSwitch, whose outputs go to "advise", and
then on ours.  This measures, so nothing else should run.
"""
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tuplecls import bench_ovn, rates
from tuplecls.cloud import Cloud
from tuplecls.cloud_node import saved_node
from tuplecls.cloud_traffic import Traffic
from tuplecls.switch import BRIDGE, Switch, exit_on_signals

# Advice that never gives a range could never be wrong.
MIN_RANGES = 8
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

# A title, the traffic, its connections, and whether the flows change.
OVN_SITUATIONS = (
    ("OVN, few lasting connections", Traffic.lasting, 64, False),
    ("OVN, lasting connections", Traffic.lasting, 16384, False),
    ("OVN, with churn", Traffic.lasting, 16384, True),
    ("OVN, short connections", Traffic.short, 100000, False),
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


def run_ovn(ovs, node, plan, replay, changes, folder):
    with bench_ovn.replaying(ovs, {}, node, plan, replay) as switch:
        return collect(switch, BRIDGE, folder,
                       lambda: 1e6 * replay.measure(switch, 2, changes).mpps)


def judge(title, clsbench, run, stock_ovs, ovs):
    """Returns whether the advice kept its promise, which is the low end of a
    narrow range, or None if it gave no range."""
    with tempfile.TemporaryDirectory() as folder:
        stock = run(stock_ovs, Path(folder))
        advice = json.loads(subprocess.check_output(
            [clsbench, "advise", "--format=json", folder]))
        gain = run(ovs, Path(folder)) / stock
    low, high = advice["gain_low"], advice["gain_high"]
    if low is None:
        print(f"{title:<30} cannot tell, measured {gain:.2f} times "
              f"{stock / 1e6:.3f} Mpps: {advice['reason']}", flush=True)
        return None
    is_right = low <= gain and high <= MAX_SPAN * low
    remark = "  WRONG" if not is_right else "  above" if gain > high else ""
    print(f"{title:<30} advised {low:6.2f} to {high:6.2f}, measured "
          f"{gain:6.2f} times {stock / 1e6:.3f} Mpps{remark}", flush=True)
    if remark:
        print(advice["per_packet"], flush=True)
    return is_right


def main():
    ovs, stock, ovn, cache = map(Path, sys.argv[1:])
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
    plan = Cloud()
    node = saved_node(stock, ovn, plan, cache)
    for title, make, n, has_churn in OVN_SITUATIONS:
        with tempfile.TemporaryDirectory() as name:
            replay = bench_ovn.Replay(make(Traffic(plan, node), n), Path(name),
                                      repeat=make is Traffic.lasting)
            results.append(judge(
                title, clsbench,
                lambda build, folder: run_ovn(
                    build, node, plan, replay,
                    node.changes if has_churn else [], folder), stock, ovs))
    n_ranges = len(results) - results.count(None)
    print(f"{n_ranges} of {len(results)} situations got a range, where "
          f"{MIN_RANGES} must, and {results.count(False)} of those were wrong")
    sys.exit(n_ranges < MIN_RANGES or False in results)


if __name__ == "__main__":
    main()
