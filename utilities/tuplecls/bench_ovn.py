# SPDX-License-Identifier: Apache-2.0
"""Compares packet rates and upcall costs on OVN's pipeline with stock's.

Clients beyond the routers send UDP requests to a1, which arrive by Geneve and
pass or fail the stateful ACLs.  a1 answers those that pass.  Both directions
are pcap files that DPDK ports repeat to one PMD thread.  The two switches take
turns, each stopped while the other runs.

For new traffic, each request is the first of its connection, and comes once.
"""
from __future__ import annotations

import re
import signal
import statistics
import struct
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from tuplecls import rates
from tuplecls.frames import Socket, udp_frame
from tuplecls.ovn_cluster import (VMS, Cluster, Policy, router_mac,
                                  running_cluster)
from tuplecls.pcap_files import write_pcap
from tuplecls.switch import SwitchError, exit_on_signals

# The IP version and the number of connections.
SCENARIOS = ((4, 16), (4, 4000), (6, 4000))
NEW_CONNECTIONS = 200000
N_TURNS = 15
TURN_SECONDS = 0.2

# A switch that is resumed first has its timers to catch up on.
SETTLE_SECONDS = 0.05

VM = VMS[0]


def connections(policy: Policy, family: int, n: int
                ) -> list[tuple[Socket, Socket]]:
    rng = policy.rng
    acls = [acl for acl in policy.acls
            if (acl.family, acl.protocol) == (family, "udp")]
    networks = {
        acl: [network for network in sorted(policy.sets[family, acl.sources],
                                            key=str)
              if not re.match(r"(10\.|fd00:)[12][.:]", str(network))]
        for acl in acls}
    found = []
    for acl in rng.choices(acls, k=n):
        network = rng.choice(networks[acl])
        client = network[rng.randrange(network.num_addresses)]
        found.append(((str(client), rng.randint(32768, 60999)),
                      (VM.addresses(family)[0], rng.choice(acl.ports))))
    return found


class Contender:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.switch, self.remote = cluster.chassis
        self.n_devices = 0
        cluster.nbctl(*Policy(1).commands())
        for vm in VMS[1::2]:
            self.remote.plug(vm, "type=dummy")
        cluster.sync(*VMS[1::2])
        self.signal(signal.SIGSTOP)

    def signal(self, number: int) -> None:
        self.switch.daemons["ovs-vswitchd"].send_signal(number)

    def turn(self, measure: Callable[[Contender], float]) -> float:
        self.signal(signal.SIGCONT)
        time.sleep(SETTLE_SECONDS)
        result = measure(self)
        self.signal(signal.SIGSTOP)
        return result

    def geneve_header(self) -> bytes:
        network, inport, outport = (
            int(self.cluster.sbctl("get", table, name, "tunnel_key"))
            for table, name in (("Datapath_Binding", "ls1"),
                                ("Port_Binding", "uplink1"),
                                ("Port_Binding", VM.name)))
        return struct.pack("!BBHIHBBHH", 2, 0x40, 0x6558, network << 8,
                           0x0102, 0x80, 1, inport, outport)

    def receiving(self, frames: list[bytes], repeat: bool = True) -> list[str]:
        """Returns the settings of a port that receives 'frames'."""
        self.n_devices += 1
        path = self.switch.directory / f"{self.n_devices}.pcap"
        write_pcap(path, frames)
        return ["type=dpdk", f'options:dpdk-devargs="net_pcap{self.n_devices},'
                f"rx_pcap={self.switch.short_path(path.name)},"
                f'infinite_rx={int(repeat)}"']

    def requests(self, pairs: list[tuple[Socket, Socket]]) -> list[bytes]:
        switch, remote, geneve = self.switch, self.remote, self.geneve_header()
        return [udp_frame((remote.tunnel_address, 50000),
                          (switch.tunnel_address, 6081),
                          geneve + udp_frame(*pair,
                                             macs=(router_mac(1), VM.mac)),
                          (remote.mac, switch.mac))
                for pair in pairs]

    def unplug(self) -> None:
        self.signal(signal.SIGCONT)
        self.switch.vsctl("--if-exists", "del-port", "wire", "--",
                          "--if-exists", "del-port", VM.name)
        self.cluster.sync()
        self.switch.appctl("dpctl/flush-conntrack")
        self.switch.appctl("upcall/set-flow-limit", "200000")
        self.switch.appctl("tnl/neigh/set", "br-phy",
                           self.remote.tunnel_address, self.remote.mac)

    def plug_wire(self, settings: list[str]) -> None:
        self.switch.vsctl("add-port", "br-phy", "wire", "--", "set",
                          "Interface", "wire", *settings)

    def plug_silent_vm(self) -> None:
        self.switch.plug(VM, "type=dpdk",
                         'options:dpdk-devargs="net_null9,no-rx=1"')
        self.cluster.sync(VM)

    def start_traffic(self, family: int, n: int) -> None:
        policy = Policy(1)
        pairs = connections(policy, family, n)
        answers = [udp_frame(server, client, macs=(VM.mac, router_mac(1)))
                   for client, server in pairs
                   if policy.allows("udp", client[0], server[1])]

        # A port's batch is no longer than its file.
        copies = 1 + 1000 // n
        self.unplug()
        self.plug_silent_vm()
        self.plug_wire(self.receiving(copies * self.requests(pairs)))

        # An answer that came first would open its connection the other way
        # round, and its requests would skip the ACLs.
        self.switch.wait_for_packets(
            self.switch.pmd_stats().packets + 2 * copies * n, 60)
        self.switch.vsctl("set", "Interface", VM.name,
                          *self.receiving(copies * answers))
        self.switch.appctl("revalidator/purge")
        self.check_forwarding(len(answers) / n)
        self.signal(signal.SIGSTOP)

    def new_rate(self) -> float:
        """Times one pass of new connections, without megaflows at first."""
        switch = self.switch
        wire = self.receiving(self.requests(
            connections(Policy(1), 4, NEW_CONNECTIONS)), repeat=False)
        self.unplug()
        self.plug_silent_vm()
        with switch.pmds_stopped():
            self.plug_wire(wire)
        rate = rates.time_pass(switch, NEW_CONNECTIONS)
        if not self.port_counters()[3]:
            raise SwitchError("no request passed")
        return rate

    def port_counters(self) -> list[int]:
        shown = self.switch.appctl("dpctl/show", "-s")
        return [int(count) for port in ("wire", VM.name) for count in
                re.findall(rf": {port} .*\n +RX packets:(\d+).*\n"
                           r" +TX packets:(\d+)", shown)[0]]

    def check_forwarding(self, allowed_share: float) -> None:
        """A switch that drops everything would be the fastest."""
        self.switch.warm_up(10)
        before = self.port_counters()
        time.sleep(0.5)
        requests, answers_out, answers, requests_out = (
            new - old for new, old in zip(self.port_counters(), before))
        if (abs(requests_out / requests - allowed_share) > 0.08
                or answers_out < 0.9 * answers):
            raise SwitchError(
                f"{requests_out} of {requests} requests passed, where "
                f"{allowed_share:.0%} should, and {answers_out} of {answers} "
                "answers")
        opened = self.switch.appctl("dpctl/dump-conntrack")
        if any(f"orig=(src={address}," in opened
               for family in (4, 6) for address in VM.addresses(family)):
            raise SwitchError("an answer opened a connection")

    def packet_rate(self) -> float:
        return self.switch.packet_rate(TURN_SECONDS)

    def upcall_us(self) -> float:
        """Empties the megaflow cache and times the upcalls that refill it."""
        self.switch.appctl("dpif-netdev/pmd-stats-clear")
        self.switch.appctl("revalidator/purge")
        time.sleep(TURN_SECONDS)
        found = re.search(r"([\d.]+) us/upcall",
                          self.switch.appctl("dpif-netdev/pmd-perf-show"))
        if not found:
            raise SwitchError("there were no upcalls")
        return float(found[1])

    def time_upcalls(self, enable: bool) -> None:
        self.signal(signal.SIGCONT)
        self.switch.configure({"pmd-perf-metrics": str(enable).lower()})
        self.switch.warm_up(10)
        self.signal(signal.SIGSTOP)


def compare(label: str, contenders: list[Contender], n_turns: int,
            measure: Callable[[Contender], float]) -> None:
    turns = [[c.turn(measure) for c in contenders] for _ in range(n_turns)]
    stock, ours = map(statistics.median, zip(*turns))
    ratios = sorted(ours / stock for stock, ours in turns)
    print(f"  {label:<14} stock {stock:>12,.1f}  tuplecls {ours:>12,.1f}  "
          f"{statistics.median(ratios):.2f}x "
          f"({ratios[0]:.2f} to {ratios[-1]:.2f})", flush=True)


def main() -> None:
    if len(sys.argv) != 4:
        sys.exit(f"usage: {sys.argv[0]} OVS STOCK OVN")
    ours, stock, ovn = map(Path, sys.argv[1:])
    exit_on_signals()
    with ExitStack() as stack:
        contenders = [
            Contender(stack.enter_context(running_cluster(
                ovs, ovn, {"max-idle": "600000"}, dpdk=True)))
            for ovs in (stock, ours)]
        for family, n in SCENARIOS:
            print(f"IPv{family}, {n} connections", flush=True)
            for contender in contenders:
                contender.start_traffic(family, n)
            compare("packets/s", contenders, N_TURNS, Contender.packet_rate)
            compare("megaflows", contenders, 1, lambda c: c.switch.megaflows())
            for contender in contenders:
                contender.time_upcalls(True)
            compare("us/upcall", contenders, 3, Contender.upcall_us)
            for contender in contenders:
                contender.time_upcalls(False)
        print(f"IPv4, {NEW_CONNECTIONS} new connections", flush=True)
        compare("packets/s", contenders, 3, Contender.new_rate)


if __name__ == "__main__":
    main()
