# SPDX-License-Identifier: Apache-2.0
"""Flows and traffic on which to try "ovs-clsbench advise".

A situation's prepare() writes its files, once for both builds.  Its spells()
runs the traffic on a switch of a Rig.  Each time that the PMD counters cover
one spell, it yields the cores that the other threads took, or None."""
import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tuplecls import bench_ovn, bench_random, rates
from tuplecls.cloud import Cloud
from tuplecls.cloud_node import running_node
from tuplecls.cloud_traffic import Traffic
from tuplecls.pcap_files import read_pcap, write_pcap
from tuplecls.random_case import Case
from tuplecls.switch import Switch

# Traffic that repeats is measured once it is cached.
WARM_UP_SECONDS = 3
N_SPELLS = 12
SPELL_SECONDS = 0.05

# Other traffic passes once from a cold cache, and again if that was quick.
N_NEW = 500000
NEW_SECONDS = 1
MAX_PASSES = 5

# Both switches are meant to finish the passes whose packets vary over time.
WHOLE_PASS_SECONDS = 4

# "coverage/show" has the rates of the last whole period of five seconds.
CHURN_SECONDS = 10.5

CACHES = {"emc": {"smc-enable": "false", "emc-insert-inv-prob": "100"},
          "none": {"smc-enable": "false", "emc-insert-inv-prob": "0"},
          "smc": bench_ovn.SMC}


class Rig(ExitStack):
    """One build's switches.  They serve one situation after another, since
    the page faults of a fresh process are slow and vary widely.  In between,
    their PMD threads are stopped."""

    def __init__(self, ovs, node):
        super().__init__()
        self.ovs = ovs
        self.node = node

    @cached_property
    def plain(self):
        switch = self.enter_context(Switch(self.ovs))
        switch.stop_pmds()
        return switch

    @cached_property
    def compute_node(self):
        return self.enter_context(running_node(self.ovs, {}, self.node,
                                               Cloud()))

    def switch_for(self, situation):
        return self.compute_node if isinstance(situation, Ovn) else self.plain


def rest(switch):
    if not switch.stopped_cores:
        switch.stop_pmds()


def cached_spells(switch, wait):
    """The revalidators rest, since a switch is suspended between its spells,
    and a round that seemed that long would lower the flow limit."""
    switch.call("revalidator/pause")
    for _ in range(N_SPELLS):
        switch.call("dpif-netdev/pmd-stats-clear")
        yield wait(SPELL_SECONDS)
    switch.call("revalidator/resume")


def cold_spells(switch, folder, n_packets, seconds):
    spent = 0
    for _ in range(MAX_PASSES):
        if spent >= NEW_SECONDS:
            break
        rest(switch)
        bench_random.prepare(switch, folder)
        switch.add_pcap_port("in", 1, rx=folder / "pcap")
        switch.start_pmds()
        start = switch.wait_for_packets(1).time
        while ((now := switch.pmd_stats()).packets < n_packets
               and now.time < start + seconds):
            time.sleep(0.02)
        spent += now.time - start
        yield None


@dataclass
class Table:
    """One table from "ovs-clsbench generate"."""
    what: str
    new_share: float = 0            # Of the packets.  If 0, they repeat.
    actions: str = ""               # Come before each flow's output.
    slow_ports: bool = False        # Long frames, written to a file.
    cache: str = "emc"

    def prepare(self, rig, folder):
        flows, pcap = folder / "flows", folder / "pcap"
        subprocess.run([rig.ovs / "utilities/ovs-clsbench", "generate",
                        *self.what.split(), flows, pcap,
                        *[f"--packets={N_NEW}"] * bool(self.new_share)],
                       check=True)
        flows.write_text("".join(
            "flow add " + line.replace("output:", self.actions + "output:")
            for line in flows.read_text().splitlines(True)))
        if 0 < self.new_share < 1:
            rates.mix(pcap, pcap, self.new_share)
        if self.slow_ports:
            write_pcap(pcap, [frame.ljust(1500) for frame in read_pcap(pcap)])

    def spells(self, switch, folder):
        switch.configure(CACHES[self.cache])
        if self.new_share:
            return cold_spells(switch, folder, N_NEW, NEW_SECONDS)
        bench_random.prepare(switch, folder)
        if self.slow_ports:
            switch.vsctl("del-port", "out")
            switch.add_pcap_port("out", 2, tx=Path("/dev/null"))
        switch.start_pmds()
        rates.start_cached(switch, folder / "pcap", WARM_UP_SECONDS)
        return cached_spells(switch, time.sleep)


@dataclass
class RandomCase:
    """A case of "make bench-random", without its changes to the flows."""
    seed: int

    def prepare(self, rig, folder):
        case = Case(self.seed)
        frames = case.mix.frames(N_NEW // 2, N_NEW // 20)
        self.n_packets = len(frames)
        write_pcap(folder / "pcap", frames)
        (folder / "flows").write_text("".join(
            [f"group add {group}\n" for group in case.pipeline.groups]
            + [f"flow add {flow}\n" for flow in case.pipeline.flows]))

    def spells(self, switch, folder):
        switch.configure(CACHES["emc"])
        return cold_spells(switch, folder, self.n_packets,
                           WHOLE_PASS_SECONDS)


@dataclass
class Ovn:
    """The compute node of "make bench-ovn"."""
    kind: str                       # A method of Traffic.
    size: int
    churn: bool = False

    def prepare(self, rig, folder):
        streams = getattr(Traffic(Cloud(), rig.node), self.kind)(self.size)
        self.replay = bench_ovn.Replay(streams, folder, self.kind == "lasting")
        self.changes = rig.node.changes

    def spells(self, switch, folder):
        def start():
            rest(switch)
            for port in ("wire", "machines"):
                switch.vsctl("--if-exists", "del-port", port)
            switch.call("dpctl/flush-conntrack")
            self.replay.start(switch)

        def wait(seconds, changes=()):
            return self.replay.measure(switch, seconds, changes).side_cores

        start()
        if self.churn:
            switch.call("dpif-netdev/pmd-stats-clear")
            yield wait(CHURN_SECONDS, self.changes)
        elif self.replay.repeat:
            yield from cached_spells(switch, wait)
        elif self.kind == "scan":
            yield wait(NEW_SECONDS)
        else:
            yield wait(WHOLE_PASS_SECONDS)
            start()
            yield wait(WHOLE_PASS_SECONDS)


READ_PORTS = "multipath(symmetric_l4,0,modulo_n,4,0,reg1[0..7]),"

# The model's factors come from these.
FITTING = {
    "one-flow": Table("routes --rules=1"),
    "acl-in-emc": Table("acl --packets=200"),
    "acl-no-emc": Table("acl --packets=600", cache="none"),
    "routes-cached": Table("routes"),
    "firewall-cached": Table("firewall --rules=1000 --packets=8000"),
    "fields-smc": Table("fields --rules=300 --packets=16000", cache="smc"),
    "ipv6-slow-ports": Table("ipv6 --packets=16000", slow_ports=True),
    "acl-new": Table("acl", 1),
    "ipv6-third-new": Table("ipv6", 0.3),
    "routes-hashed": Table("routes --rules=100", 1, READ_PORTS),
    **{f"ovn-lasting-{n}": Ovn("lasting", n) for n in (128, 512, 2000, 6000)},
    "ovn-short-4096": Ovn("short", 4096),
    **{f"random-{seed}": RandomCase(seed) for seed in range(5, 13)},
}

# The model is judged on these, and must never be fitted to them.
JUDGING = {
    "few-routes": Table("routes --rules=50 --seed=2"),
    "firewall-in-emc": Table("firewall --packets=500 --seed=2"),
    "routes-slow-ports": Table("routes --rules=30000 --seed=2",
                               slow_ports=True),
    "routes-zipf": Table("routes --traffic=zipf --seed=2"),
    "ipv6-cached": Table("ipv6 --rules=3000 --seed=2"),
    "acl-cached": Table("acl --packets=20000 --seed=2"),
    "acl-smc": Table("acl --packets=20000 --seed=3", cache="smc"),
    "explosion": Table("explosion --packets=2000"),
    "firewall-new": Table("firewall --seed=2", 1),
    "fields-tenth-new": Table("fields --seed=2", 0.1),
    "routes-new": Table("routes --seed=2", 1),
    "saved-port": Table("routes --rules=1", 1,
                        "move:NXM_OF_IP_SRC[]->NXM_NX_REG2[],"),
    **{f"ovn-lasting-{n}": Ovn("lasting", n)
       for n in (64, 1024, 4096, 16384)},
    "ovn-short-16384": Ovn("short", 16384),
    "ovn-scan": Ovn("scan", 300000),
    "ovn-churn": Ovn("lasting", 16384, churn=True),
    **{f"random-{seed}": RandomCase(seed) for seed in range(101, 104)},
}
