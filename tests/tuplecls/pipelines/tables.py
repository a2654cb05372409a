# SPDX-License-Identifier: Apache-2.0
"""Random OpenFlow tables, and changes to them.  No two flows tie."""
from collections import defaultdict

import network
from actions import (FIRST_LATE, LATE_GROUPS, N_TABLES, SUBROUTINE, Actions,
                     Flow, early_groups)
from dummy import TUNNEL
from traffic import (RESERVED_MACS, SCANNED, SCANNERS, SERVER_PORTS, STATIONS,
                     address)

MODERN = "OpenFlow15"
ND = "icmp6,icmp_type=135,icmp_code=0"
KINDS = (*["ip", "tcp", "udp"] * 4, "icmp", "ipv6", "ipv6", "tcp6", "udp6",
         "icmp6", "sctp", "ip,nw_proto=0", "ip,nw_proto=2", ND, "arp", "mpls",
         "dl_type=0x894f", "", "")
ACCESS_LIST_SIZE = 300
IDLE_NETWORK = 198 << 24 | 18 << 16


class Tables:
    def __init__(self, rng, traffic):
        self.rng, self.traffic = rng, traffic
        self.choice, self.bits = rng.choice, rng.getrandbits
        self.actions = Actions(rng, traffic)
        self.priorities = defaultdict(set)
        self.n_conjunctions = 0
        self.changeable = []
        self.access_table = rng.randrange(1, N_TABLES[0] - 1)
        self.sizes = {
            (bridge, table): rng.choice((0, 3, 6) if bridge else (2, 6, 6, 40))
            for bridge in (0, 1)
            for table in (*range(N_TABLES[bridge]), SUBROUTINE)}
        self.groups = [*LATE_GROUPS, *(number for table in range(FIRST_LATE[0])
                                       for number in early_groups(table))]

    def prefix(self, width, host=None, lengths=(4, 22)):
        free = self.rng.randint(*lengths)
        host = host or self.traffic.host(width) | self.bits(1) << 21
        return f"{address(width, host >> free << free)}/{width - free}"

    def header_fields(self, flow):
        choice, bits = self.choice, self.bits
        if flow.kind == "arp":
            return {"arp_spa": self.prefix(32), "arp_op": choice((1, 2))}
        if flow.kind == "mpls":
            return {"mpls_label": 16 + bits(1), "mpls_bos": bits(1)}
        if flow.kind == "dl_type=0x894f":
            return {"nsh_spi": bits(1)}
        if flow.kind == ND:
            return {"nd_target": self.prefix(128)}
        if not flow.width:
            return {}
        name = "ipv6" if flow.width == 128 else "nw"
        fields = {f"{name}_src": self.prefix(flow.width),
                  f"{name}_dst": self.prefix(flow.width),
                  **choice(({"nw_ttl": 64}, {"nw_ttl": 63}, {"ip_dscp": 8}))}
        if flow.has_ports:
            mask = bits(3) << 4
            fields |= {"tp_dst": f"{choice(SERVER_PORTS)}/"
                                 f"{choice((0xffff, 0xfff0))}",
                       "tp_src": f"{bits(7) & mask}/{mask}"}
        if flow.kind[:3] == "tcp":
            fields["tcp_flags"] = choice(("+ack", "+syn-ack"))
        elif flow.kind[:4] == "icmp":
            fields["icmp_type"] = choice((0, 3, 8, 128, 129, 136))
        elif flow.kind in ("ip", "ipv6"):
            fields["ip_frag"] = choice(("no", "yes", "later", "first"))
        return fields

    def context_field(self, flow):
        choice, bits = self.choice, self.bits
        is_inner = bool(flow.table or flow.bridge)
        name, value = self.actions.pick(
            ("in_port", choice((1, 2, 3, TUNNEL, network.PEER_TUNNEL))),
            ("dl_src", choice(choice(STATIONS))),
            ("dl_dst", choice((f"{choice(STATIONS[1])}/ff:ff:ff:ff:ff:00",
                               "01:00:00:00:00:00/01:00:00:00:00:00",
                               choice(RESERVED_MACS)))),
            *[("reg0", f"{bits(2)}/{bits(2)}"), ("metadata", bits(1)),
              ("reg1", f"{bits(3)}/{bits(3)}"), ("pkt_mark", f"{bits(1)}/1")]
            * is_inner,
            action_set=[("actset_output", choice((3, 4)))] * is_inner,
            ct=[("ct_mark", f"{bits(2)}/3"), ("ct_label", f"{bits(1)}/1"),
                ("ct_zone", bits(1)), *[("ct_state", choice((
                    "+trk+new", "+trk+est", "+trk+rpl", "-trk", "+trk+inv",
                    "+trk+rel", "+trk+snat", "+trk-dnat")))] * 3] * is_inner,
            tunnels=[("tun_id", bits(1)), ("tun_src", choice(network.PEERS)),
                     ("tun_metadata0", f"{bits(2)}/{bits(2) or 1}")],
            vlans=[("vlan_tci", choice(("0x1005/0x1fff", "0x1006/0x1fff",
                                        "0/0x1000", "0x7000/0xf000")))] * 2)
        return {name: value}

    def place(self, bridge, table, low=100, high=59999):
        used = self.priorities[bridge, table]
        while (priority := self.rng.randrange(low, high)) in used:
            continue
        used.add(priority)
        return f"table={table},priority={priority}"

    def line(self, place, flow, actions):
        extras = self.actions.pick(
            *[""] * 12, timeouts=["idle_timeout=3,", "hard_timeout=3,"])
        match = f"{place},{flow.match()}".rstrip(",")
        self.changeable.append((match, flow))
        return f"add cookie={self.bits(2)},{extras}{match},actions={actions}"

    def random_flow(self, bridge, table):
        """A larger table has narrower flows, or its first few would take all
        packets."""
        flow = Flow(bridge, table, self.choice(KINDS))
        own = list(self.header_fields(flow).items())
        n = self.bits(1) + (self.sizes[bridge, table] > 20)
        flow.fields |= self.rng.sample(own, min(n, len(own)))
        for _ in range(self.choice((0, 0, 1, 1, 2)) + (not flow.kind)):
            flow.fields |= self.context_field(flow)
        return self.line(self.place(bridge, table), flow,
                         self.actions.for_flow(flow))

    def conjunction(self, bridge, table):
        self.n_conjunctions += 1
        number, place = self.n_conjunctions, self.place(bridge, table)
        flow = Flow(bridge, table, "ip", {"conj_id": number})
        actions = self.actions.for_flow(flow)
        return [*(f"add {place},ip,nw_{side}={self.prefix(32)},"
                  f"actions=conjunction({number},{clause}/2)"
                  for clause, side in ((1, "src"), (2, "dst")) * 3),
                f"add {place},{flow.match()},actions={actions}"]

    def flows(self, bridge, table, n):
        return [line for _ in range(n) for line in (
            [self.random_flow(bridge, table)] if self.rng.random() < 0.96
            else self.conjunction(bridge, table))]

    def default_flows(self, bridge, table):
        """Most packets meet these, and some tables lack them."""
        kinds = self.choice(([""], [""], ["", "ip", "ipv6"],
                             ["", "ip", "tcp", "udp", "tcp6"]))
        flows = [Flow(bridge, table, kind) for kind in kinds]
        if table and self.rng.random() < 0.05:
            return []
        return [f"add table={table},priority={priority},{flow.match()},"
                f"actions={actions}"
                for priority, flow in enumerate(flows)
                for actions in [self.actions.for_flow(flow) if priority
                                or table >= N_TABLES[bridge] - 1
                                else f"goto_table:{table + 1}"]]

    def access_list(self):
        """Many flows with few outcomes, for the scans."""
        table, targets = self.access_table, self.traffic.targets
        outcomes = [*[self.choice(("drop", "output:3"))] * 5, "output:4",
                    *[f"goto_table:{table + 1}"] * 2]
        lines = []
        for target in targets[:ACCESS_LIST_SIZE]:
            flow = Flow(0, table, self.choice(("ip", "tcp")), {
                f"nw_{self.choice(('src', 'dst'))}":
                    self.prefix(32, target, (0, 8))})
            if flow.kind == "tcp" and self.bits(1):
                flow.fields["tp_dst"] = f"{self.bits(2) << 8}/0xff00"
            lines.append(self.line(self.place(0, table, 60000, 64000), flow,
                                   self.choice(outcomes)))
        way = self.choice((f"goto_table:{table}", f"ct(table={table})"))
        return [*lines,
                f"add table={table},priority=59999,ip,"
                f"nw_src={address(32, SCANNED)}/12,actions={outcomes[0]}",
                f"add priority=64500,ip,dl_src={SCANNERS[0]}/"
                f"ff:ff:ff:ff:ff:fe,actions={way}"]

    def legacy_flows(self, version):
        lines = []
        for _ in range(8 if version == "OpenFlow10" else 3):
            flow = Flow(0, self.rng.randrange(FIRST_LATE[0], N_TABLES[0]),
                        self.choice(("ip", "tcp", "udp", "tcp", "udp")))
            flow.fields[f"nw_{self.choice(('src', 'dst'))}"] = self.prefix(
                32, lengths=(16, 22))
            lines.append(f"add {self.place(0, flow.table)},{flow.match()},"
                         f"actions={self.actions.legacy(flow, version)}")
        return lines

    def idle_flows(self):
        """Returns the table, priority and source prefix of flows that match
        no packet, and so may come and go at any moment."""
        tables = (self.access_table, *self.rng.sample(range(N_TABLES[0]), 2))
        return tuple((table, 64100 + i, IDLE_NETWORK | self.bits(16),
                      self.rng.randint(16, 32))
                     for i, table in enumerate(tables))

    def pipeline(self):
        """Maps each bridge and version of OpenFlow to its flows and groups."""
        lines = {(bridge, MODERN): ["delete", "group delete group_id=all"]
                 for bridge in (0, 1)}
        if "groups" in self.actions.features:
            lines[0, MODERN] += [f"group add {self.actions.group(number)}"
                                 for number in self.groups]
        for (bridge, table), size in self.sizes.items():
            lines[bridge, MODERN] += [*self.flows(bridge, table, size),
                                      *self.default_flows(bridge, table)]
        lines[0, MODERN] += self.access_list()
        if "legacy" in self.actions.features:
            for version in ("OpenFlow10", "OpenFlow11"):
                lines[0, version] = self.legacy_flows(version)
        return lines

    def changes(self, with_groups):
        """Does as pipeline(), for a change to some of one bridge's tables."""
        bridge = int("patch" in self.actions.features
                     and self.rng.random() < 0.2)
        tables = [table for b, table in self.sizes
                  if b == bridge and self.bits(1)]
        lines = []
        for match, flow in self.changeable:
            if flow.bridge != bridge or flow.table not in tables:
                continue
            dice = self.rng.random()
            if dice < 0.1:
                lines.append(f"delete_strict {match}")
            elif dice < (0.13 if "priority=6" in match else 0.3):
                other = Flow(bridge, flow.table, flow.kind, dict(flow.fields))
                actions = self.actions.for_flow(other)
                if other == flow:
                    lines.append(f"modify_strict {match},actions={actions}")
        for table in tables:
            lines += self.flows(bridge, table,
                                1 + self.sizes[bridge, table] // 5)
        if "groups" in self.actions.features and bridge == 0 and with_groups:
            lines += [f"group modify {self.actions.group(number)}"
                      for number in self.rng.sample(self.groups, 2)]
        return {(bridge, MODERN): lines}
