# SPDX-License-Identifier: Apache-2.0
"""Keeps changing a switch with two PMD threads while it forwards traffic.

Every packet must come back once, tagged by a rule that was its best at some
time while it was under way.  A cycle takes two engines, loads the rules, makes
each kind of change, and removes the rules.  Once each engine has had a cycle,
the heap must not grow.

Waits are counted in polls and not by the clock, so the test can be suspended.
"""
from __future__ import annotations

import argparse
import os
import random
import re
import select
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from tuplecls.netns import Namespace
from tuplecls.tagged_rules import (DEFAULT_RULE, Rule, best_first, frame,
                                   random_headers, random_rule, serial_of,
                                   tag_of, winner)
from tuplecls.switch import BRIDGE, Switch, SwitchError, exit_on_signals

N_RULES = 1200
N_HEADERS = 3000
RULES_PER_CHANGE = 60
LOW_FLOW_LIMIT = 500

# A burst fits in a port's ring, and the next waits for it to come back.
BURST = 100
BURST_PAUSE = 0.005
POLL = 0.05
POLLS_UNTIL_LOST = 600
POLLS_UNTIL_LOST_IN_OUTAGE = 4
SECONDS_UNTIL_HUNG = 600

# The heap at rest may exceed its level in the first cycles by this factor.
MAX_GROWTH = 1.1
HEAP_PROBE = "heap-probe"

Action = Callable[[], object]


class AttachedSwitch(Switch):
    own_sessions = False

    def run(self, *argv: str, timeout: float = 24 * 3600) -> str:
        """The clock goes on while the test is suspended."""
        return super().run(*argv, timeout=timeout)


class Model:
    """The rules in the switch, and the best one for each header."""

    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.headers = random_headers(N_HEADERS, rng)
        self.rules = {DEFAULT_RULE.tag: DEFAULT_RULE}
        self.winners = [DEFAULT_RULE] * N_HEADERS
        self.last_tag = 0
        self.previous = self.rules, self.winners

    def new_tag(self) -> int:
        self.last_tag += 1
        return self.last_tag

    def new_rules(self, n: int) -> list[Rule]:
        priorities = {rule.priority for rule in self.rules.values()}
        return [random_rule(self.new_tag(), self.headers, priorities, self.rng)
                for _ in range(n)]

    def some_rules(self, n: int) -> list[Rule]:
        return self.rng.sample(list(self.rules.values())[1:], n)

    def change(self, added: list[Rule], removed: list[Rule]) -> None:
        self.previous = self.rules, self.winners
        gone = {rule.tag for rule in removed}
        self.rules = {rule.tag: rule for rule in [*self.rules.values(), *added]
                      if rule.tag not in gone}
        ranked = best_first(self.rules.values())
        news = best_first([*added, DEFAULT_RULE])
        self.winners = [
            winner(ranked, header) if old.tag in gone
            else max(old, winner(news, header), key=lambda r: r.priority)
            for header, old in zip(self.headers, self.winners)]

    def settle(self) -> None:
        self.previous = self.rules, self.winners

    def allows(self, index: int, tag: int) -> bool:
        old_rules, old_winners = self.previous
        rule = self.rules.get(tag) or old_rules.get(tag)
        return bool(rule and rule.matches(self.headers[index])
                    and rule.priority >= min(old_winners[index].priority,
                                             self.winners[index].priority))


class Soak:
    def __init__(self, switch: Switch, namespace: Namespace,
                 seed: int) -> None:
        self.switch = switch
        self.rng = random.Random(seed)
        self.model = Model(self.rng)
        self.controller = ThreadPoolExecutor(1)
        self.counts: Counter[str] = Counter()
        self.serial = 0
        self.given_up: set[int] = set()
        self.overheard = range(0)
        self.seconds = 0.0
        self.last_tick = time.monotonic()

        self.sockets = []
        for number in (1, 2):
            namespace.ip(f"link add host{number} type veth peer wire{number}",
                         f"link set host{number} addrgenmode none up",
                         f"link set wire{number} addrgenmode none up")
            self.add_port(number)
            end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            end.bind((f"host{number}", 0x0800))
            self.sockets.append(end)
        self.flow_mods([f"add {DEFAULT_RULE.flow()}"])

    def add_port(self, number: int) -> None:
        self.switch.add_port(
            f"port{number}", number, "type=dpdk",
            f'options:dpdk-devargs="net_af_packet{number},iface=wire{number}"')

    def flow_mods(self, lines: list[str], *options: str) -> None:
        path = self.switch.directory / "flows"
        path.write_text("".join(f"{line}\n" for line in lines))
        self.switch.ofctl(*options, "--no-names", "add-flows", BRIDGE,
                          str(path))

    # Traffic.

    def tick(self) -> None:
        now = time.monotonic()
        self.seconds += min(now - self.last_tick, 1)
        self.last_tick = now

    def receive(self, end: socket.socket, pending: dict[int, int]) -> None:
        packet = end.recv(128)
        serial, tag = serial_of(packet), tag_of(packet)
        if end is self.sockets[1] and serial in self.overheard:
            self.counts["packets overheard by a new port"] += 1
            return
        if serial in self.given_up:
            self.given_up.remove(serial)
            self.counts["packets lost in outages"] -= 1
            return
        if serial not in pending:
            raise SwitchError(f"packet {serial} came twice or from nowhere")
        index = pending.pop(serial)
        if (packet != frame(self.model.headers[index], serial, tag)
                or not self.model.allows(index, tag)):
            raise SwitchError(
                f"{packet.hex()} hit {self.model.rules.get(tag, tag)}, "
                f"not {self.model.winners[index]}")
        self.counts["packets checked"] += 1

    def burst(self, n_ports: int = 2, outage: bool = False) -> None:
        pending = {}
        for end in self.sockets[:n_ports]:
            for index in self.rng.choices(range(N_HEADERS), k=BURST):
                self.serial += 1
                pending[self.serial] = index
                end.send(frame(self.model.headers[index], self.serial))
        time.sleep(BURST_PAUSE)

        polls = POLLS_UNTIL_LOST_IN_OUTAGE if outage else POLLS_UNTIL_LOST
        while pending and polls:
            self.tick()
            ready = select.select(self.sockets[:n_ports], [], [], POLL)[0]
            polls -= not ready
            for end in ready:
                self.receive(end, pending)
        if pending and not outage:
            self.switch.check_daemons()
            raise SwitchError(f"{len(pending)} packets were lost; "
                              f"{self.switch.pmd_stats()}")
        self.given_up.update(pending)
        self.counts["packets lost in outages"] += len(pending)

    def under_traffic(self, action: Action, n_ports: int = 2,
                      outage: bool = False) -> None:
        """Sends packets during 'action', and stricter ones after it."""
        def act_and_revalidate() -> None:
            action()
            self.revalidate()

        done = self.controller.submit(act_and_revalidate)
        deadline = self.seconds + SECONDS_UNTIL_HUNG
        while not done.done():
            if self.seconds > deadline:
                raise SwitchError("a change never finished")
            self.burst(n_ports, outage)
        done.result()
        self.revalidate()
        self.model.settle()
        for _ in range(8):
            self.burst()

    def revalidate(self) -> None:
        # The first may end a round that began before the change.
        self.switch.appctl("revalidator/wait")
        self.switch.appctl("revalidator/wait")

    # Changes.

    def change_flows(self, added: list[Rule], removed: list[Rule],
                     *options: str) -> None:
        self.model.change(added, removed)
        self.under_traffic(lambda: self.flow_mods(
            [f"add {rule.flow()}" for rule in added]
            + [f"delete_strict {rule.match()}" for rule in removed], *options))

    def add_flows(self) -> None:
        self.change_flows(self.model.new_rules(RULES_PER_CHANGE), [])

    def delete_flows(self) -> None:
        self.change_flows([], self.model.some_rules(RULES_PER_CHANGE))

    def swap_flows_in_bundle(self) -> None:
        self.change_flows(self.model.new_rules(RULES_PER_CHANGE),
                          self.model.some_rules(RULES_PER_CHANGE), "--bundle")

    def modify_flows(self) -> None:
        old = self.model.some_rules(RULES_PER_CHANGE)
        new = [replace(rule, tag=self.model.new_tag()) for rule in old]
        self.model.change(new, old)
        self.under_traffic(lambda: self.flow_mods(
            [f"modify_strict {rule.flow()}" for rule in new]))

    def fail_bundle(self) -> None:
        lines = [f"add {rule.flow()}"
                 for rule in self.model.new_rules(RULES_PER_CHANGE)]
        lines += [f"delete_strict {rule.match()}"
                  for rule in self.model.some_rules(RULES_PER_CHANGE)]
        lines += ["add priority=0,check_overlap,ip,actions=drop"]

        def commit() -> None:
            try:
                self.flow_mods(lines, "--bundle")
            except SwitchError as error:
                if "OFPFMFC_OVERLAP" in str(error):
                    return
                raise
            raise SwitchError("a bad bundle was accepted")

        self.under_traffic(commit)

    def replace_port(self) -> None:
        def delete_and_add() -> None:
            self.switch.vsctl("del-port", "port2")
            # DPDK's af_packet driver hears every interface until it has bound
            # its socket, so port 2 may get copies of port 1's packets.
            first = self.serial - BURST
            self.add_port(2)
            self.overheard = range(first + 1, self.serial + 1)

        self.under_traffic(delete_and_add, n_ports=1)

    def replace_pmd_thread(self) -> None:
        """Open vSwitch restarts the ports for this, which can lose packets."""
        both = int(self.switch.other_config["pmd-cpu-mask"], 16)

        def remove_and_add() -> None:
            for mask in (both & both - 1, both):
                self.switch.configure({"pmd-cpu-mask": f"{mask:x}"})

        self.under_traffic(remove_and_add, outage=True)

    def change_prefixes(self) -> None:
        fields = self.rng.choice(("none", "nw_src", "nw_src,nw_dst"))
        self.under_traffic(lambda: self.switch.vsctl(
            "--id=@table", "create", "Flow_Table", f"prefixes={fields}", "--",
            "set", "Bridge", BRIDGE, "flow_tables:0=@table"))

    def count_limit_hits(self) -> int:
        return int(self.switch.appctl("coverage/read-counter",
                                      "upcall_flow_limit_hit"))

    def change_live_tables(self) -> None:
        for mode in self.rng.sample(("always", "auto", "never"), 3):
            self.under_traffic(lambda: self.switch.configure(
                {"live-tables": mode}))

    def hit_megaflow_limit(self) -> None:
        """Live tables would keep the megaflows from getting there."""
        mode = self.switch.other_config.get("live-tables", "auto")
        self.switch.configure({"live-tables": "never"})
        before = self.count_limit_hits()
        self.under_traffic(lambda: self.switch.configure(
            {"flow-limit": str(LOW_FLOW_LIMIT)}))
        for _ in range(1000):
            if self.count_limit_hits() > before:
                break
            self.burst()
        else:
            raise SwitchError("the megaflow limit was never hit")
        self.switch.configure({"flow-limit": "200000", "live-tables": mode})
        self.switch.appctl("upcall/set-flow-limit", "200000")

    def change_engines(self, dpcls: str, classifier: str) -> None:
        self.counts["change_engines"] += 1
        live = ("always", "auto")[self.counts["change_engines"] % 2]
        self.under_traffic(lambda: self.switch.configure(
            {"dpcls-engine": dpcls, "classifier-engine": classifier,
             "live-tables": live}))

    def run_cycle(self, dpcls: str, classifier: str) -> None:
        changes = [self.add_flows, self.delete_flows, self.modify_flows,
                   self.swap_flows_in_bundle, self.fail_bundle,
                   self.replace_port, self.replace_pmd_thread,
                   self.change_prefixes, self.hit_megaflow_limit,
                   self.change_live_tables]

        self.change_flows(self.model.new_rules(N_RULES), [],
                          *["--bundle"] * self.rng.randrange(2))
        self.change_engines(dpcls, classifier)
        for change in self.rng.sample(changes, len(changes)):
            change()
            self.counts[change.__name__] += 1
        self.change_flows([], self.model.some_rules(len(self.model.rules) - 1))
        self.switch.appctl("revalidator/purge")
        self.revalidate()


def heap_kb() -> int:
    """Asks heap-probe.c, until what waits for RCU has been freed."""
    readings: list[int] = []
    while len(readings) < 4 or readings[-1] < readings[-4] - 16:
        time.sleep(0.3)
        with socket.socket(socket.AF_UNIX) as probe:
            probe.connect(f"\0{HEAP_PROBE}")
            readings.append(int(probe.recv(32)) // 1024)
    return min(readings)


def soak(ovs: Path, probe: Path, minutes: float, seed: int) -> None:
    cores = sorted(os.sched_getaffinity(0))[-2:]
    if len(cores) < 2:
        sys.exit("error: the soak needs two cores")
    settings = {"pmd-cpu-mask": f"{sum(1 << core for core in cores):x}",
                "pmd-maxsleep": "1000", "pmd-rxq-assign": "roundrobin",
                "max-revalidator": "100"}
    namespace = Namespace()
    env = {"LD_PRELOAD": str(probe.resolve()), "HEAP_PROBE": HEAP_PROBE}
    with (namespace.entered(),
          AttachedSwitch(ovs, settings, memory_mb=1024, env=env) as switch):
        test = Soak(switch, namespace, seed)
        heaps: list[int] = []
        engines = switch.engines()
        while test.seconds < 60 * minutes or len(heaps) <= len(engines):
            rotation, n = divmod(len(heaps), len(engines))
            test.run_cycle(engines[n], engines[(n + rotation) % len(engines)])
            heaps.append(heap_kb())
            print(f"{test.seconds:.0f} s: cycle {len(heaps)} leaves a heap of "
                  f"{heaps[-1]} kB", flush=True)
        test.counts["live packets"] = int(re.findall(
            r"live packets: (\d+)",
            switch.call("ofproto/classifier-show", BRIDGE))[0])
        if not test.counts["live packets"]:
            raise SwitchError("no packet went through a live table")
        for name, count in sorted(test.counts.items()):
            print(f"{name.replace('_', ' ')}: {count}")
        if not 0 < heaps[-1] <= MAX_GROWTH * max(heaps[:len(engines)]):
            raise SwitchError("the heap did not return to its level")
        if complaints := re.findall(r".*\|(?:EMER|ERR)\|.*", switch.log()):
            raise SwitchError("\n".join(complaints[:10]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ovs", type=Path)
    parser.add_argument("probe", type=Path)
    parser.add_argument("minutes", type=float)
    parser.add_argument("seed", type=int)
    exit_on_signals()
    soak(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
