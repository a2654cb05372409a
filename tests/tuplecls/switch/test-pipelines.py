# SPDX-License-Identifier: Apache-2.0
"""Sends the same packets through a random pipeline under "tss" and otherwise.

The packets that come out, their order within a connection, and the counters
of all flows and tables must be the same.
"""
import random
import re
from collections import Counter, defaultdict

import pipelines
from dummy import (BURST, CHUNK, SENTINEL_FLOW, TLV_MAP, DummySwitch, run_case,
                   wait_until)
from pipelines import N_TABLES, PATCH

BRIDGES = ("br0", "br1")
N_CONNECTIONS = 1000
OUTPUTS = (3, 4, 5, 6, 10, 11)


class Script:
    """A pipeline, a bundle that changes it, and the traffic for each."""

    def __init__(self, seed):
        rng = random.Random(seed)
        generator = pipelines.Generator(rng)
        self.flows, self.changes = [[SENTINEL_FLOW], []], [[], []]
        for bridge in (0, 1):
            for table in range(N_TABLES):
                self.add_table(generator, bridge, table,
                               rng.choice((4, 30, 300 if bridge == 0 else 9)))

        self.rounds = []
        for phase in (0, 1):
            connections = [generator.connection(phase * N_CONNECTIONS + n)
                           for n in range(N_CONNECTIONS)]
            # Once conntrack's states have settled, packets may come in bursts.
            bursts = [choice for i in range(0, N_CONNECTIONS, 16)
                      for choice in rng.choices(connections[i:i + 8], k=16)]
            self.rounds.append([self.by_port(connections, False),
                                self.by_port(connections, True),
                                self.by_port(connections, False),
                                self.by_port(bursts, False)])

    def add_table(self, generator, bridge, table, size):
        flows = generator.flows(bridge, table, size, size)
        if generator.chance(0.9):
            flows.append(generator.default_flow(bridge, table))
        self.flows[bridge] += [f"{m},actions={a}" for m, a in flows]

        plain = [m for m, a in flows if "conj" not in m + a]
        old = generator.rng.sample(plain, len(plain) // 5)
        self.changes[bridge] += [
            *(f"delete_strict {match}" for match in old[::2]),
            *(f"modify_strict {match},actions="
              + generator.ending(table, "", bridge == 0)
              for match in old[1::2]),
            *(f"add {match},actions={actions}" for match, actions
              in generator.flows(bridge, table, size, size // 5))]

    serial = 0

    def by_port(self, connections, is_reply):
        frames = defaultdict(list)
        for connection in connections:
            self.serial += 1
            port, frame = connection.frame(is_reply, self.serial)
            frames[port].append(frame)
        return frames


def wire_up(switch):
    switch.add_tunnel()
    switch.vsctl(*f"""
        add-br br1 -- set Bridge br1 datapath_type=dummy fail_mode=secure
        -- add-port br0 patch0 -- set Interface patch0 type=patch
            options:peer=patch1 ofport_request={PATCH}
        -- add-port br1 patch1 -- set Interface patch1 type=patch
            options:peer=patch0 ofport_request={PATCH}
        """.split(), *switch.port_words("br1", 10),
                 *switch.port_words("br0", 11))
    switch.vsctl(*"""
        -- --id=@from get Port p4 -- --id=@to get Port p11
        -- --id=@m create Mirror name=m select-dst-port=@from output-port=@to
        -- set Bridge br0 mirrors=@m""".split())
    switch.ofctl("add-tlv-map", "br1", TLV_MAP)
    for group in pipelines.GROUPS:
        switch.of("add-group", "br0", group)


def send_round(switch, frames):
    # The second packet shows that the tunnel's port is done with the others.
    switch.send_to_each(frames)
    switch.send([bytes(60)], "p12")
    switch.drain()


def play(ovs, script, settings, pmds):
    """Returns what a user can observe, and how many packets went live."""
    seen = {}
    with DummySwitch(ovs, settings, pmds) as switch:
        wire_up(switch)
        for phase, flows in enumerate((script.flows, script.changes)):
            for bridge, lines in zip(BRIDGES, flows):
                switch.load(lines, bridge)
            switch.settle()
            for frames in script.rounds[phase]:
                send_round(switch, frames)
            for bridge in BRIDGES:
                for flow, counts in switch.counters(bridge).items():
                    seen["flow", phase, bridge, flow] = counts
                seen["tables", phase, bridge] = re.findall(
                    r"lookup=\d+, matched=\d+",
                    switch.of("dump-tables", bridge))

        for port in OUTPUTS:
            for frame, n in Counter(switch.output(port)).items():
                connection, serial = frame[-8:-4].hex(), frame[-4:].hex()
                seen.setdefault(("packets", port, connection),
                                set()).add((frame.hex(), n))
                order = seen.setdefault(("order", port, connection), [])
                if serial not in order:
                    order.append(serial)
        return seen, switch.live_packets()


def compare(ovs, seed, pmds, *modes):
    """Each mode is ENGINE:LIVE_TABLES."""
    script = Script(int(seed))
    pmds = pmds == "pmds"
    expected, _ = play(ovs, script, {"classifier-engine": "tss",
                                     "dpcls-engine": "tss"}, pmds)
    kinds = Counter(key[0] for key, value in expected.items()
                    if value != (0, 0))
    assert kinds["packets"] > 500 and kinds["flow"] > 100, kinds

    for mode in modes:
        engine, live = mode.split(":")
        seen, n_live = play(ovs, script, {"classifier-engine": engine,
                                          "live-tables": live}, pmds)
        wrong = [f"{key}:\n  tss: {expected.get(key)}\n  here: {seen.get(key)}"
                 for key in expected | seen
                 if expected.get(key) != seen.get(key)]
        assert not wrong, "\n".join([f"{mode}: {len(wrong)} differences",
                                     *wrong[:8]])
        assert live != "always" or n_live > N_CONNECTIONS, n_live
        print(f"{mode}: the same, with {n_live} live lookups; {dict(kinds)}")


def full_batches(ovs):
    """A batch that one megaflow sends to one port leaves in one piece."""
    for pmds, burst in ((False, 1), (False, BURST), (True, BURST)):
        with DummySwitch(ovs, {"dpcls-engine": "tss"}, pmds, burst) as switch:
            switch.load(["actions=3"])
            switch.send([bytes(60)])
            wait_until(lambda: switch.output(3), "there is a megaflow")
            switch.call("dpif-netdev/pmd-stats-clear")
            switch.send([bytes(60)] * CHUNK)
            wait_until(lambda: re.search(
                rf"output batch: {burst}.00|\({burst}.00 pkts/batch",
                switch.call("dpif-netdev/pmd-stats-show")),
                f"batches have {burst} packets", 10)


if __name__ == "__main__":
    run_case({"compare": compare, "full_batches": full_batches})
