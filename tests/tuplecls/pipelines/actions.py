# SPDX-License-Identifier: Apache-2.0
"""Random OpenFlow actions.

The early tables of a pipeline may keep state, with conntrack, "learn" and
"normal", so their actions leave alone the bits that tell connections and
stations apart (see traffic.py).  The late tables keep none and may rewrite
anything.

Each pipeline has only some of FEATURES.  With all of them nearly every
megaflow would match on every field, and no missing mask could show.
"""
from dataclasses import dataclass, field

import network
from dummy import TUNNEL
from network import PATCH
from traffic import DNAT, SERVER_PORTS, SNAT, address

FEATURES = ("action_set", "controller", "ct", "debug", "encap", "groups",
            "hashes", "helpers", "learn", "legacy", "lengths", "meters",
            "mpls", "nat", "normal", "patch", "queues", "timeouts", "tunnels",
            "vlans")

# The first late table of each bridge, and the number of tables.
FIRST_LATE, N_TABLES = (4, 1), (7, 3)

# These return to the flow that resubmits to them.
SUBROUTINE, LEARNED = 8, 9

ZONES = (0, 0, 1, 1, 2)
LIMITED_ZONE = 2

# In pkt_mark, tells br1 that a packet comes from an early table.
EARLY_MARK = 0x100

# The kind of a flow whose actions have changed the packet's protocol.
UNKNOWN = "unknown"

LATE_GROUPS = (1, 2, 3, 4)


def early_groups(table):
    """These go on to the next table, and the second through conntrack."""
    return 10 * table + 10, 10 * table + 11


@dataclass
class Flow:
    bridge: int
    table: int
    kind: str = ""              # The protocol, as ovs-ofctl names it.
    fields: dict = field(default_factory=dict)

    @property
    def is_late(self):
        return self.table >= FIRST_LATE[self.bridge]

    @property
    def width(self):
        """Of its IP addresses, or 0."""
        return (0 if self.kind[:3] not in ("ip", "ip,", "ipv", "tcp", "udp",
                                           "icm", "sct")
                else 128 if "6" in self.kind else 32)

    @property
    def has_ports(self):
        return self.kind[:3] in ("tcp", "udp")

    def match(self):
        return ",".join(filter(None, [
            self.kind, *(f"{k}={v}" for k, v in self.fields.items())]))


class Actions:
    def __init__(self, rng, traffic):
        self.rng, self.traffic = rng, traffic
        self.choice, self.bits = rng.choice, rng.getrandbits
        self.features = {f for f in FEATURES
                         if rng.random() < (0.7 if f == "ct" else 0.4)}
        self.n_learns = 0

    def pick(self, *options, **by_feature):
        """Chooses among 'options' and those of the pipeline's features.  A
        function stands for what it returns."""
        option = self.choice([*options, *(
            option for feature, more in by_feature.items()
            if feature in self.features for option in more)])
        return option() if callable(option) else option

    def mac(self):
        return self.choice(("02:ee:00:00:00:01", "01:80:c2:00:00:00",
                            "02:ee:00:00:00:02", "00:00:00:00:00:00"))

    def host(self, width):
        return address(width, self.traffic.host(width))

    def port(self, flow):
        return (network.BR1_OUTPUT if flow.bridge
                else self.choice(network.OUTPUTS))

    # Actions that others may follow.

    def register_change(self):
        bits = self.bits
        return self.choice((
            f"set_field:{bits(2)}->reg0", f"load:{bits(3)}->reg1[0..2]",
            f"set_field:{bits(1)}->metadata", "move:reg0[0..1]->reg1[1..2]",
            f"set_field:{bits(1)}/1->pkt_mark"))

    def learn(self, flow):
        self.n_learns += 1
        return "learn({})".format(",".join([
            f"table={LEARNED},priority={self.n_learns}",
            *self.choice(([], [], ["limit=9000,result_dst=reg0[1]"],
                          [f"cookie={self.n_learns},delete_learned"],
                          ["hard_timeout=3"], ["idle_timeout=3"])),
            "eth_dst=eth_src",
            *self.choice(([], [], ["vlan_tci[0..11]"],
                          ["eth_type=0x800,ip_dst=ip_src"]
                          * (flow.width == 32))),
            self.choice(("output:in_port", "load:eth_src[0..2]->reg1[0..2]",
                         f"load:{self.bits(2)}->reg0[]"))]))

    def pop_vlan(self, flow):
        flow.fields["vlan_tci"] = "0x1000/0x1000"
        return "pop_vlan"

    def header_change(self, flow):
        """Keeps what tells connections and stations apart."""
        bits, side = self.bits, self.choice(("src", "dst"))
        options = [f"set_field:00:0{bits(1)}:00:00:00:00/00:ff:00:00:00:00"
                   f"->eth_{side}", f"move:eth_{side}[0..2]->reg1[0..2]"]
        if flow.width:
            name = f"ip{'v6' * (flow.width == 128)}_{side}"
            options += ["dec_ttl", f"set_field:{bits(1) * 8}->ip_dscp",
                        f"set_field:{bits(2)}->nw_ecn",
                        f"load:{bits(3)}->{name}[12..14]",
                        f"move:reg1[0..2]->{name}[15..17]",
                        f"move:{name}[0..2]->reg1[0..2]"]
        elif flow.kind == "arp":
            options += [f"set_field:{self.host(32)}->arp_tpa",
                        "move:eth_src[]->arp_sha[]"]
        return self.choice(options)

    def free_change(self, flow):
        side = self.choice(("src", "dst"))
        options = [f"set_field:{self.mac()}->eth_{side}",
                   "push:eth_src[],move:eth_dst[]->eth_src[],pop:eth_dst[]",
                   f"set_field:{self.choice((0, 3))}->in_port"]
        if flow.width:
            options += [f"set_field:{self.host(flow.width)}->"
                        f"ip{'v6' * (flow.width == 128)}_{side}",
                        f"set_field:{self.choice((1, 63))}->nw_ttl"] * 2
        if flow.kind[:3] in ("tcp", "udp", "sct"):
            options += [f"set_field:{self.choice(SERVER_PORTS)}->"
                        f"{flow.kind.rstrip('6')}_{side}"] * 3
        return self.choice(options)

    def step(self, flow):
        bits, is_first = self.bits, flow.bridge == 0
        may_learn = is_first and not flow.is_late
        fields = self.choice(("eth_src", "symmetric_l4", "symmetric_l3l4+udp",
                              "nw_dst"))
        return self.pick(
            self.register_change, self.register_change,
            *[lambda: self.header_change(flow)] * 3,
            *[lambda: self.free_change(flow)] * 4 * flow.is_late,
            "push:reg0[],set_field:3->reg0,pop:reg1[]", "note:01.02",
            "move:in_port[0..2]->reg1[0..2]", f"output:{self.port(flow)}",
            f"resubmit(,{SUBROUTINE})",
            ct=["ct_clear", "move:ct_mark[0..1]->reg0[0..1]"],
            controller=[self.choice((
                "controller", "controller(max_len=40,userdata=01.02)",
                "controller(pause)", "controller(reason=no_match)"))],
            debug=["debug_recirc", "debug_recirc", "debug_slow",
                   "sample(probability=65535,collector_set_id=1)"],
            hashes=[f"multipath({fields},0,hrw,4,0,reg0[0..1])",
                    f"bundle_load({fields},0,hrw,ofport,reg1[],members:3,4)"],
            learn=[lambda: self.learn(flow), f"resubmit(,{LEARNED})"]
            * 2 * may_learn,
            lengths=["check_pkt_larger(150)->reg0[0]"],
            queues=[f"set_queue:{bits(1)}", "pop_queue"],
            timeouts=["fin_timeout(idle_timeout=1,hard_timeout=3)"]
            * 3 * flow.kind.startswith("tcp"),
            tunnels=[f"set_field:{bits(1)}->tun_id",
                     "delete_field:tun_metadata0",
                     "move:tun_metadata0[0..2]->reg1[0..2]",
                     f"set_field:{bits(2)}->tun_metadata0"],
            vlans=["push_vlan:0x8100,set_field:4101->vlan_vid",
                   "push_vlan:0x88a8,set_field:3->vlan_pcp",
                   *[lambda: self.pop_vlan(flow)] * bool(flow.kind)])

    def protocol_change(self, flow):
        """After this, no action may count on the flow's protocol."""
        if flow.kind == "mpls":
            return self.choice((
                "pop_mpls:0x0800", "pop_mpls:0x8847", "dec_mpls_ttl",
                "set_mpls_ttl:9", "set_field:17->mpls_label",
                "push_mpls:0x8847"))
        if flow.kind == "dl_type=0x894f":
            return self.choice(("decap(),decap()", "dec_nsh_ttl",
                                "set_field:1->nsh_spi"))
        return self.pick(
            "",
            mpls=["push_mpls:0x8847,set_field:16->mpls_label",
                  "push_mpls:0x8847,set_mpls_ttl:2,dec_mpls_ttl"]
            * bool(flow.width),
            encap=[lambda: self.encapsulation(flow)] * 3)

    def encapsulation(self, flow):
        start = self.choice(("encap(nsh),dec_nsh_ttl", "encap(mpls)",
                             "decap()"))
        change = f"{start},encap(ethernet),set_field:{self.mac()}->eth_dst"
        return self.choice((
            f"clone({change},{self.port(flow)})",
            f"clone({change},resubmit(,{N_TABLES[flow.bridge] - 1}))",
            *[change] * flow.is_late))

    # Actions that end a flow.

    def ct(self, flow, table):
        """Goes on at 'table', or in place if that is None."""
        commits = self.rng.random() < 0.6
        words = [self.choice((*(f"zone={zone}" for zone in ZONES),
                              "zone=reg0[0..15]"))]
        if commits:
            words += ["commit", self.choice((
                "", "", "force", f"exec(set_field:{self.bits(2)}->ct_mark)",
                "exec(move:reg1[0..1]->ct_mark[0..1])",
                f"exec(set_field:{self.bits(2)}/3->ct_label)"))]
        # A range would bring in a hash with a random basis.
        if "nat" in self.features:
            words.append(self.choice((
                "", "nat", *[f"nat(src={SNAT.get(flow.width)})",
                             f"nat(dst={DNAT.get(flow.width)})"]
                * 2 * (commits and flow.has_ports))))
        if "helpers" in self.features and commits and flow.has_ports:
            words.append("alg=ftp" if "tcp" in flow.kind else "alg=tftp")
        if table is not None:
            words.append(f"table={table}")
        return f"ct({','.join(filter(None, words))})"

    def to_tunnel(self):
        return self.choice((
            f"output:{network.PEER_TUNNEL}", f"output:{network.VXLAN}",
            *(f"set_field:{peer}->tun_dst,output:{TUNNEL}"
              for peer in network.PEERS[:2])))

    def output(self, flow):
        port, is_first = self.port(flow), flow.bridge == 0
        return self.pick(
            *[f"output:{port}"] * 4, f"output:{port},exit", "exit", "in_port",
            f"set_field:{port}->reg2,output:reg2[]",
            controller=["controller"],
            groups=[f"group:{self.choice(LATE_GROUPS)}"] * 3 * is_first,
            hashes=["bundle(symmetric_l4,0,hrw,ofport,members:3,4,10)"],
            # A flood's order is arbitrary, and truncation would count the tag
            # of its last port.
            lengths=[f"output:{6 if is_first else port},"
                     f"output(port={port},max_len=70)"],
            normal=["flood", "all"] * (self.rng.random() < 0.2),
            patch=[f"output:{PATCH}"] * 3 * is_first,
            tunnels=[self.to_tunnel] * 3 * is_first)

    def with_ct(self, flow):
        on, late = flow.table + 1, FIRST_LATE[flow.bridge]
        if flow.fields.get("ct_state") == "+trk+inv":
            del flow.fields["ct_state"]     # OpenFlow refuses to commit those.
        if flow.bridge:
            flow.fields["pkt_mark"] = f"{EARLY_MARK}/{EARLY_MARK}"
        return self.pick(
            *[lambda: self.ct(flow, on)] * 4,
            lambda: f"{self.ct(flow, None)},resubmit(,{on})",
            lambda: f"{self.ct(flow, late)},resubmit(,{on})",
            lambda: f"clone({self.ct(flow, late)}),resubmit(,{on})",
            groups=[f"group:{early_groups(flow.table)[1]}",
                    f"group:{early_groups(flow.table)[1]},resubmit(,{late})"]
            * (flow.bridge == 0))

    def with_original_tuple(self, flow, table):
        flow.fields["ct_state"] = "+trk+est"
        return f"resubmit(,{table},ct)"

    def ending(self, flow):
        last, is_first = N_TABLES[flow.bridge] - 1, flow.bridge == 0
        if flow.table == last:
            return self.output(flow)
        on = min(flow.table + self.choice((1, 1, 1, 2)), last)
        is_early, is_ethernet = not flow.is_late, flow.kind != UNKNOWN
        return self.pick(
            *[f"goto_table:{on}"] * 8, f"resubmit(,{on})",
            f"resubmit(3,{on})", lambda: self.output(flow),
            f"write_metadata:{self.bits(1)}/1,goto_table:{on}",
            *[lambda: f"clone({self.free_change(flow)},resubmit(,{last})),"
                      f"goto_table:{on}"] * is_ethernet,
            *[f"resubmit(,{last}),resubmit(,{on})"] * flow.is_late,
            action_set=[f"write_actions(output:{self.port(flow)}),"
                        f"goto_table:{on}", f"clear_actions,goto_table:{on}",
                        f"write_actions(set_field:{self.mac()}->eth_dst),"
                        f"goto_table:{on}"] * is_ethernet,
            ct=[lambda: self.with_ct(flow)] * 7 * bool(is_early and flow.width)
            + [lambda: self.with_original_tuple(flow, on)]
            * bool(flow.width and flow.table),
            groups=[f"group:{early_groups(flow.table)[0]}"]
            * 2 * (is_early and is_first),
            normal=["normal", f"normal,goto_table:{on}"]
            * 2 * (is_early and is_first),
            patch=[f"clone(set_field:{EARLY_MARK}/{EARLY_MARK}->pkt_mark,"
                   f"output:{PATCH}),goto_table:{on}"]
            * 2 * (is_early and is_first))

    def for_flow(self, flow):
        """May add to the flow's match what the actions need."""
        if flow.table == SUBROUTINE:
            return self.register_change()
        steps = [self.step(flow)
                 for _ in range(self.choice((0, 0, 1, 1, 1, 2, 3)))]
        # OpenFlow refuses to pop or push more tags than it knows of.
        for surplus in [step for step in steps if "_vlan" in step][1:]:
            steps.remove(surplus)
        if (self.rng.random() < (0.3 if flow.width else 0.7) and flow.kind
                and (change := self.protocol_change(flow))):
            steps.append(change)
            flow = Flow(flow.bridge, flow.table, UNKNOWN, flow.fields)
        if flow.bridge == 0 and self.rng.random() < 0.2:
            steps[:0] = self.pick([], meters=[["meter:1"]] * 3 + [["meter:2"]])
        return ",".join([*steps, self.ending(flow)])

    def legacy(self, flow, version):
        """Later versions of OpenFlow would turn these into other actions."""
        if flow.kind == "mpls":
            options = ["set_mpls_label:17", "set_mpls_tc:2"]
        elif version == "OpenFlow11":
            options = ["mod_nw_ecn:1", "mod_nw_ttl:63",
                       "push_mpls:0x8847,set_mpls_label:17,set_mpls_tc:2"]
        else:
            side = self.choice(("src", "dst"))
            options = [f"mod_dl_{side}:{self.mac()}", "mod_vlan_vid:6",
                       "mod_vlan_pcp:2", "strip_vlan", "mod_nw_tos:32",
                       f"mod_nw_{side}:{self.host(32)}", "enqueue:4:1",
                       "set_tunnel:1",
                       *[f"mod_tp_{side}:80"] * flow.has_ports]
        chosen = self.rng.sample(options, self.choice((1, 2)))
        return ",".join([
            *sorted(chosen, key=options.index),
            f"resubmit(,{flow.table + 1})"
            if flow.table < N_TABLES[0] - 1 else f"output:{self.port(flow)}"])

    # Groups, all of br0.

    def group(self, number):
        table, through_ct = number // 10 - 1, number % 10
        flow = Flow(0, table if number >= 10 else N_TABLES[0] - 1)

        def bucket():
            if flow.is_late:
                return f"{self.free_change(flow)}," * self.bits(1) + self.pick(
                    *[f"output:{self.port(flow)}"] * 3,
                    *(f"group:{n}" for n in LATE_GROUPS if n < number),
                    controller=["controller"], patch=[f"output:{PATCH}"],
                    tunnels=[self.to_tunnel])
            return f"{self.register_change()}," + self.pick(
                f"resubmit(,{table + 1})", f"output:{self.port(flow)}",
                *[lambda: self.ct(flow, table + 1)] * 3 * through_ct)

        kind = self.choice((
            "all", "select", "select", "indirect", "ff",
            "select,selection_method=hash,fields(eth_src,ip_dst)"))
        watch = "watch_port:3," * (kind == "ff")
        return f"group_id={number},type={kind}," + ",".join(
            f"bucket={watch}actions={bucket()}"
            for _ in range(1 if kind == "indirect" else 2))
