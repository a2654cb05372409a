# SPDX-License-Identifier: Apache-2.0
"""Random OpenFlow pipelines, and traffic for them.

What becomes of a packet must not depend on timing.  So no two flows in a table
tie, each connection keeps a port of its own until after the last conntrack
action, and fragments stay out of conntrack.
"""
import struct
from dataclasses import dataclass
from ipaddress import ip_address, ip_network

from dummy import TUNNEL, tunneled
from tuplecls import frames
from tuplecls.frames import ACK, ICMP, ICMP6, SYN, TCP, UDP

N_TABLES = 7
CT_TABLES = (1, 3)
PATCH = 7
MACS = [f"02:00:00:00:0{n % 3}:{n * 37 % 256:02x}" for n in range(1, 7)]
PORTS = (22, 53, 80, 81, 443, 8080)
VLANS = (0, 0, 0, 5, 6, 900)
KINDS = ("tcp", "tcp", "udp", "udp", "icmp", "tcp6", "udp6", "icmp6", "nd",
         "arp")


@dataclass
class Connection:
    number: int
    kind: str
    macs: tuple
    hosts: tuple
    ports: tuple
    vlan: int
    ttl: int
    tos: int
    fragment: int
    padding: int
    option: int                 # Of Geneve, or 0 for no tunnel.

    def network_packet(self, is_reply, payload):
        step = -1 if is_reply else 1
        hosts, ports = self.hosts[::step], self.ports[::step]
        if self.kind == "arp":
            return frames.arp(*hosts, 1 + is_reply) + payload
        echo = struct.pack("!3H", 0, self.ports[0], 0) + payload
        protocol, segment = {
            "tcp": (TCP, frames.tcp(*ports, SYN | ACK * is_reply)),
            "udp": (UDP, frames.udp(*ports, payload)),
            "icmp": (ICMP, bytes([8 * (not is_reply), 0]) + echo),
            "icmp6": (ICMP6, bytes([128 + is_reply, 0]) + echo),
            "nd": (ICMP6, bytes([135 + is_reply]) + bytes(7)
                   + ip_address(hosts[1]).packed),
        }[self.kind.replace("p6", "p") if "icmp" not in self.kind
          else self.kind]
        packet = frames.ip(*hosts, protocol, segment, ttl=self.ttl,
                           tos=self.tos, fragment=self.fragment)
        return packet if packet.endswith(payload) else packet + payload

    def frame(self, is_reply, serial):
        """Returns a port and a frame, which ends in 'number' and 'serial'."""
        payload = bytes(self.padding) + struct.pack("!2I", self.number, serial)
        frame = frames.ethernet(self.macs[::-1 if is_reply else 1],
                                self.network_packet(is_reply, payload),
                                self.vlan)
        if not self.option:
            return f"p{1 + (self.number + is_reply) % 2}", frame
        return "p12", tunneled(frame, self.option % 3, self.option)


class Generator:
    def __init__(self, rng):
        self.rng = rng
        self.hosts = {32: [10 << 24 | rng.getrandbits(20) for _ in range(8)],
                      128: [0xfd << 120 | rng.getrandbits(100)
                            for _ in range(8)]}
        self.priorities = {}
        self.n_conjunctions = 0

    def chance(self, share):
        return self.rng.random() < share

    def host(self, width):
        noise = self.rng.getrandbits(self.rng.choice((1, 1, 4, 12, 20)))
        return str(ip_address(self.rng.choice(self.hosts[width]) ^ noise))

    def connection(self, number):
        choice = self.rng.choice
        kind = choice(KINDS)
        width = 128 if kind[-1] == "6" or kind == "nd" else 32
        return Connection(
            number, kind, (choice(MACS), choice(MACS)),
            (self.host(width), self.host(width)),
            (10000 + number, choice(PORTS)), choice(VLANS),
            255 if kind == "nd" else choice((1, 2, 64, 64, 64)),
            choice((0, 0, 0x20)),
            0 if kind == "nd" or self.chance(0.92)
            else choice((frames.FIRST_FRAGMENT, frames.LATER_FRAGMENT)),
            choice((10, 10, 200)), self.chance(0.15) * self.rng.randint(1, 9))

    # Matches.

    def prefix(self, width):
        length = self.rng.randint(width - 22, width)
        return ip_network((self.host(width), length), False)

    def header_fields(self, kind):
        choice, bits = self.rng.choice, self.rng.getrandbits
        if kind == "arp":
            return [f"arp_spa={self.prefix(32)}", f"arp_tpa={self.prefix(32)}",
                    f"arp_op={choice((1, 2))}"]
        if kind == "icmp6,icmp_type=135,icmp_code=0":
            return [f"nd_target={self.prefix(128)}"]
        name, width = ("ipv6", 128) if "6" in kind else ("nw", 32)
        fields = [f"{name}_src={self.prefix(width)}",
                  f"{name}_dst={self.prefix(width)}",
                  choice(("nw_ttl=64", "nw_ttl=63", "ip_dscp=8"))]
        if kind[:3] in ("tcp", "udp"):
            fields += [f"tp_dst={choice(PORTS)}/{choice((0xffff, 0xfff0))}",
                       f"tp_src={bits(6)}/{bits(6)}"]
        if kind[:3] == "tcp":
            fields.append(choice(("tcp_flags=+ack", "tcp_flags=+syn-ack")))
        elif kind[:4] == "icmp":
            fields.append(f"icmp_type={choice((0, 8, 128, 129, 136))}")
        elif kind[:2] == "ip":
            fields.append(f"ip_frag={choice(('yes', 'later', 'first'))}")
        return fields

    def context_fields(self, table):
        choice, bits = self.rng.choice, self.rng.getrandbits
        return [f"in_port={choice((1, 2, 3, PATCH, TUNNEL))}",
                f"dl_src={choice(MACS)}",
                f"dl_dst={choice(MACS)}/ff:ff:ff:ff:ff:00",
                choice(("dl_vlan=5", "dl_vlan=6", "vlan_tci=0/0x1000")),
                f"tun_id={bits(1)}", f"tun_metadata0={bits(2)}/{bits(2) or 1}",
                *([f"reg0={bits(2)}/{bits(2)}", f"reg1={bits(3)}/{bits(3)}",
                   f"metadata={bits(1)}", f"pkt_mark={bits(1)}",
                   f"actset_output={choice((3, 4))}", f"ct_mark={bits(2)}/3",
                   "ct_state=" + choice(("+trk+new", "+trk+est", "+trk+rpl",
                                         "-trk", "+trk+inv"))] * bool(table))]

    def match(self, table, size):
        """Returns the protocol and the match.  A larger table has narrower
        flows, or its first few would take all packets."""
        kind = self.rng.choice(("ip", "tcp", "tcp", "udp", "icmp", "ipv6",
                                "tcp6", "udp6", "icmp6", "arp",
                                "icmp6,icmp_type=135,icmp_code=0"))
        own = self.header_fields(kind)
        n = self.rng.randint(0, 1) + (size > 20) + (size > 100)
        return kind, ",".join([
            kind, *self.rng.sample(own, min(n, len(own))),
            *self.rng.sample(self.context_fields(table),
                             self.rng.choice((0, 0, 1, 1, 2)))])

    # Actions.

    def rewrite(self, kind, after_ct):
        choice, bits = self.rng.choice, self.rng.getrandbits
        options = [f"set_field:{bits(2)}->reg0",
                   f"set_field:{bits(1)}->metadata",
                   f"set_field:{bits(1)}->pkt_mark",
                   "move:eth_src[0..2]->reg1[0..2]",
                   "push:reg0[],set_field:3->reg0,pop:reg1[]",
                   f"mod_dl_src:{choice(MACS)}", f"mod_dl_dst:{choice(MACS)}",
                   "push_vlan:0x8100,set_field:4101->vlan_vid"]
        if kind and kind != "arp":
            width = 128 if "6" in kind else 32
            side = "ipv6_dst" if width == 128 else "ip_dst"
            options += ["dec_ttl", "set_field:8->ip_dscp",
                        f"set_field:{self.host(width)}->{side}",
                        f"move:{side}[0..2]->reg1[0..2]"]
        if kind[:3] in ("tcp", "udp") and after_ct:
            options.append(f"mod_tp_dst:{choice(PORTS)}")
        return choice(options)

    def ending(self, table, kind, is_first_bridge):
        choice = self.rng.choice
        output = f"output:{self.rng.randint(3, 6) if is_first_bridge else 10}"
        if table == N_TABLES - 1:
            return choice((output, output, "exit", f"{output},exit", *(
                [f"output:{PATCH}", f"group:{self.rng.randint(1, 4)}"]
                * is_first_bridge)))
        on = min(table + choice((1, 1, 1, 2)), N_TABLES - 1)
        last = N_TABLES - 1
        return choice((
            *[f"goto_table:{on}"] * 6, f"resubmit(,{on})", output,
            f"resubmit(3,{on})", f"resubmit(,{last}),resubmit(,{on})",
            f"clone({self.rewrite(kind, True)},resubmit(,{last})),"
            f"goto_table:{on}",
            f"check_pkt_larger(150)->reg0[0],resubmit(,{on})",
            # Stock aborts if it recirculates with a long action set.
            *[f"write_actions({output}),goto_table:{on}"]
            * (table > max(CT_TABLES))))

    def flow(self, table, size, is_first_bridge):
        kind, match = self.match(table, size)
        after_ct = table > max(CT_TABLES) or not is_first_bridge
        actions = [self.rewrite(kind, after_ct)
                   for _ in range(self.rng.choice((0, 0, 0, 1, 1, 2)))]
        is_whole = kind != "arp" and "ip_frag" not in match
        if (is_first_bridge and table in CT_TABLES and is_whole
                and "+inv" not in match and self.chance(0.5)):
            # Stock freezes the first packet's option for a whole megaflow.
            actions.append("move:tun_metadata0[0..1]->reg2[0..1]")
            match += ",ip_frag=no"
            actions.append(f"ct(commit,exec(set_field:{self.rng.randrange(4)}"
                           f"->ct_mark),table={table + 1})")
        elif table == max(CT_TABLES) + 1 and is_whole and self.chance(0.2) \
                and "ct_state" not in match:
            match += ",ct_state=+trk+est"
            actions.append(f"resubmit(,{table + 1},ct)")
        else:
            actions.append(self.ending(table, kind, is_first_bridge))
        return match, ",".join(actions)

    def priority(self, bridge, table):
        used = self.priorities.setdefault((bridge, table), set())
        while (priority := self.rng.randrange(2, 60000)) in used:
            continue
        used.add(priority)
        return f"table={table},priority={priority}"

    def flows(self, bridge, table, size, n):
        """Returns 'n' or a few more pairs of a match and actions."""
        flows = []
        while len(flows) < n:
            place = self.priority(bridge, table)
            if self.chance(0.96):
                match, actions = self.flow(table, size, bridge == 0)
                flows.append((f"{place},{match}", actions))
                continue
            self.n_conjunctions += 1
            number = self.n_conjunctions
            flows += [(f"{place},ip,nw_{side}={self.prefix(32)}",
                       f"conjunction({number},{clause}/2)")
                      for clause, side in ((1, "src"), (2, "dst")) * 3]
            flows.append((f"{place},ip,conj_id={number}",
                          self.ending(table, "ip", bridge == 0)))
        return flows

    def default_flow(self, bridge, table):
        return (f"table={table},priority=0",
                self.ending(table, "", bridge == 0) if table == N_TABLES - 1
                else f"goto_table:{table + 1}")


GROUPS = (
    "group_id=1,type=all,bucket=mod_dl_src:02:00:00:00:07:07,output:3,"
    f"bucket=output:{PATCH}",
    "group_id=2,type=select,bucket=output:4,bucket=output:5,"
    f"bucket=output:{PATCH}",
    "group_id=3,type=select,selection_method=hash,fields(eth_src,ip_dst),"
    "bucket=output:5,bucket=output:6",
    "group_id=4,type=ff,bucket=watch_port:3,output:6")
