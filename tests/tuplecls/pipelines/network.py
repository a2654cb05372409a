# SPDX-License-Identifier: Apache-2.0
"""The bridges and ports that every random pipeline runs on.

    p1, p2, p9 ---+        +--- p3 to p6
    bond "backup" +--br0---+--- bonds "slb" and "tcp" --- far --- p14
    p12 --- phy --+ tunnels+--- patch --- br1 --- p10
"""
from uuid import UUID

from dummy import TLV_MAP, TUNNEL, UNDERLAY

BRIDGES = ("br0", "br1")

PATCH, FIREWALL, PEER_TUNNEL, VXLAN = 7, 9, 15, 16
BACKUP_BOND, SLB_BOND, TCP_BOND = (21, 22), (23, 24), (25, 26)
OUTPUTS = (3, 4, 5, 6)
MIRROR_PORTS = (11, 13)
BR1_OUTPUT, UNDERLAY_PORT, FAR_OUTPUT = 10, 12, 14

# The ports that record what they send, and those that only count it.
RECORDED = (1, 2, *OUTPUTS, *MIRROR_PORTS, BR1_OUTPUT, UNDERLAY_PORT,
            FAR_OUTPUT, *BACKUP_BOND, *SLB_BOND)
COUNTED = (PATCH, TUNNEL, PEER_TUNNEL, VXLAN)

# The last has ports of its own, and the others share TUNNEL.
PEERS = (UNDERLAY[0], "192.0.2.3", "192.0.2.4", "192.0.2.5")
PEER_MACS = {peer: f"02:00:00:00:09:1{i}" for i, peer in enumerate(PEERS)}

# Few ports take each flood.
MIRROR_VLAN = 77
PORT_VLANS = {
    "p1 p2 tunnel peer backup": "trunks=0,5,6,900", "p3": "tag=5",
    "p4": "trunks=0", "p5": f"tag={MIRROR_VLAN}",
    "p6": f"trunks=6,{MIRROR_VLAN}", "slb": "trunks=0,5", "tcp": "trunks=0,6",
    "to-br1": "trunks=900", "br0 p9 p11 p13 vxlan": "tag=4000"}

# The first never drops, and the second always does once it has been drained.
METERS = ("meter=1,pktps,stats,band=type=drop,rate=1000000",
          "meter=2,kbps,burst,stats,band=type=drop,rate=1,burst_size=1")


def patch(name, peer, number):
    return (f"-- set Interface {name} type=patch options:peer={peer} "
            f"ofport_request={number}")


def bond(switch, name, members, mode):
    return (f"-- add-bond br0 {name} p{members[0]} p{members[1]} {mode} "
            "other_config:bond-rebalance-interval=0 " + " ".join(
                " ".join(switch.interface_words(n)) for n in members))


def wire_up(switch):
    switch.add_tunnel()
    first, second = TCP_BOND
    lacp = ("bond_mode=balance-tcp lacp=active "
            "other_config:bond-rebalance-interval=0")
    bridges = f"""
        add-br br1 -- set Bridge br1 datapath_type=dummy fail_mode=secure
        -- add-br far -- set Bridge far datapath_type=dummy fail_mode=secure
        -- add-port br0 to-br1 {patch("to-br1", "to-br0", PATCH)}
        -- add-port br1 to-br0 {patch("to-br0", "to-br1", PATCH)}
        -- add-port br0 peer -- set Interface peer type=geneve options:key=flow
            options:remote_ip={PEERS[-1]} ofport_request={PEER_TUNNEL}
        -- add-port br0 vxlan -- set Interface vxlan type=vxlan options:key=9
            options:remote_ip={PEERS[-1]} ofport_request={VXLAN}
        {bond(switch, "backup", BACKUP_BOND, "bond_mode=active-backup")}
        {bond(switch, "slb", SLB_BOND, "bond_mode=balance-slb")}
        -- add-bond br0 tcp a0 a1 {lacp}
            {patch("a0", "b0", first)} {patch("a1", "b1", second)}
        -- add-bond far far-tcp b0 b1 {lacp}
            {patch("b0", "a0", first)} {patch("b1", "a1", second)}
        -- set Bridge br0 other_config:controller-queue-size=512
        -- set Bridge br1 other_config:controller-queue-size=512
        -- del-port p99"""
    ports = [word for bridge, n in (("br1", BR1_OUTPUT), ("far", FAR_OUTPUT),
                                    ("br0", FIREWALL),
                                    *(("br0", n) for n in MIRROR_PORTS))
             for word in switch.port_words(bridge, n)]
    vlans = " ".join(f"-- set Port {name} {setting}"
                     for names, setting in PORT_VLANS.items()
                     for name in names.split())
    switch.vsctl(*bridges.split(), *ports, *vlans.split())

    switch.load([f"priority=40000,in_port=LOCAL,actions={UNDERLAY_PORT}"],
                "phy")
    switch.load([f"actions={FAR_OUTPUT}"], "far")
    switch.ofctl("add-tlv-map", "br1", TLV_MAP)
    for meter in METERS:
        switch.of("add-meter", "br0", meter)

    # A bond would choose its members in the order that packets come.
    for name, members in (("backup", BACKUP_BOND), ("slb", SLB_BOND)):
        switch.call("bond/set-active-member", name, f"p{members[0]}")
    for n in range(256):
        switch.call("bond/migrate", "slb", str(n), f"p{SLB_BOND[n % 2]}")


def neighbors():
    """The commands that spare the tunnels from asking for their peers."""
    return [("tnl/neigh/set", "phy", *pair) for pair in PEER_MACS.items()]


def random_options(rng):
    """Returns the words for ovs-vsctl that choose br0's mirrors and more."""
    mirrors = [mirror for mirror in (
        "select-dst-port=@p4 output-port=@p11",
        "select-all=true select-vlan=5 output-port=@p13",
        f"select-src-port=@p2 output-vlan={MIRROR_VLAN}",
        f"select-dst-port=@p3 output-vlan={MIRROR_VLAN} snaplen=100",
    ) if rng.random() < 0.2]
    # The UUIDs set the order in which the mirrors act.
    uuids = [str(UUID(int=rng.getrandbits(128))) for _ in mirrors]
    return " ".join([
        *(f"-- --id=@p{n} get Port p{n}" for n in (2, 3, 4, *MIRROR_PORTS)),
        *(f"-- --id={uuid} create Mirror name={uuid} {mirror}"
          for uuid, mirror in zip(uuids, mirrors)),
        "-- set Bridge br0",
        f"mirrors=[{','.join(uuids)}]",
        f"mcast_snooping_enable={rng.choice(('true', 'false'))}"]).split()
