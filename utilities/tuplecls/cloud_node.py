# SPDX-License-Identifier: Apache-2.0
"""What OVN makes of cloud.py for one compute node, and a switch that runs it.

OVN runs once, and what it made is saved.  The other nodes are only records in
its database."""
from __future__ import annotations

import hashlib
import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from tuplecls import cloud
from tuplecls.cloud import (LOCAL_NODE, N_NODES, Cloud, Command, Machine, mac,
                            node_address)
from tuplecls.ovn_cluster import Chassis, Cluster
from tuplecls.switch import BRIDGE, Switch, SwitchError
from tuplecls.traffic import dotted

OPENFLOW = ("-O", "OpenFlow15")
MACHINES_AT_ONCE = 500

# DPDK has too few ports to give one to each machine, so they share this one.
MACHINES_PORT = 1000
WIRE_PORT = 1


@dataclass(frozen=True)
class Node:
    flows: list[str]
    groups: list[str]
    changes: list[list[str]]        # Each starts or stops a spare machine.
    ports: dict[str, int]           # OpenFlow's, by machine or remote address.
    keys: dict[str, int]            # Geneve's, by logical switch or port.


def words(commands: Iterable[Command]) -> list[str]:
    return [word for command in commands for word in ("--", *command)]


def start_machines(cluster: Cluster, machines: list[Machine]) -> None:
    cluster.nbctl(*(command for machine in machines
                    for command in machine.commands()))
    cluster.sbctl(*words(["lsp-bind", machine.name, f"node{machine.node}"]
                         for machine in machines
                         if machine.node != LOCAL_NODE))


def dump_flows(cluster: Cluster) -> dict[str, str]:
    """Returns the actions by the match."""
    cluster.nbctl(["sync"])
    text = cluster.central.ofctl(*OPENFLOW, "--no-stats", "--no-names",
                                 "dump-flows", "br-int")
    return dict(re.findall(r"^ *(?:cookie=\w+, )?(.*?) ?actions=(.*)", text,
                           re.M))


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return ([f"delete_strict {match}" for match in old if match not in new]
            + [f"add {match} actions={actions}"
               for match, actions in new.items() if old.get(match) != actions])


def columns(output: str) -> list[list[str]]:
    return [line.split(",") for line in output.splitlines()]


def describe(cluster: Cluster, plan: Cloud) -> Node:
    """Also starts the spare machines."""
    local = cluster.central
    states = [dump_flows(cluster)]
    for machine in plan.spare:
        start_machines(cluster, [machine])
        states.append(dump_flows(cluster))
    states += states[-2::-1]

    listing = ("--format=csv", "--data=bare", "--no-headings")
    interfaces = columns(local.vsctl(*listing, "--columns=name,options,ofport",
                                     "list", "Interface"))
    keys = columns(cluster.sbctl(
        *listing, "--", "--columns=logical_port,tunnel_key", "list",
        "Port_Binding", "--", "--columns=external_ids,tunnel_key", "list",
        "Datapath_Binding"))
    return Node(
        flows=[f"{match} actions={actions}"
               for match, actions in states[0].items()],
        groups=re.findall("group_id=.*", local.ofctl(*OPENFLOW, "dump-groups",
                                                     "br-int")),
        changes=list(map(differences, states, states[1:])),
        ports={options.partition("remote_ip=")[2] or name: int(number)
               for name, options, number in interfaces},
        keys={row[0].rpartition("name=")[2]: int(row[1])
              for row in keys if len(row) == 2})


def run_ovn(ovs: Path, ovn: Path, plan: Cloud) -> Node:
    local = Chassis(LOCAL_NODE + 1, ovs, ovn, {})
    cluster = Cluster([local])
    with local.namespace.entered(), local:
        cluster.start_central(ovn)
        cluster.sbctl(*words(
            ["chassis-add", f"node{node}", "geneve",
             dotted(node_address(node))] for node in range(1, N_NODES)))
        cluster.nbctl(*plan.commands())
        machines = plan.local + plan.remote
        for n in range(0, len(machines), MACHINES_AT_ONCE):
            start_machines(cluster, machines[n:n + MACHINES_AT_ONCE])
        local.join(cluster.socket("sb"))
        local.vsctl(*words(
            ["add-port", "br-int", machine.name, "--", "set", "Interface",
             machine.name, "type=dummy",
             f"external_ids:iface-id={machine.name}"]
            for machine in plan.local))
        cluster.nbctl(*(["wait-until", "Logical_Switch_Port", machine.name,
                         "up=true"] for machine in plan.local))
        return describe(cluster, plan)


def saved_node(ovs: Path, ovn: Path, plan: Cloud, folder: Path) -> Node:
    """Runs OVN, unless 'folder' has what it made of the same cloud."""
    sources = (cloud.__file__, __file__, f"{ovn}/usr/bin/ovn-controller")
    digest = hashlib.sha256(b"".join(Path(name).read_bytes()
                                     for name in sources)).hexdigest()
    path = folder / f"node-{digest[:12]}.json"
    if not path.exists():
        print("Building the cloud with OVN", file=sys.stderr, flush=True)
        text = json.dumps(asdict(run_ovn(ovs, ovn, plan)), indent=0)
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".tmp").write_text(text)
        path.with_suffix(".tmp").rename(path)
    return Node(**json.loads(path.read_text()))


def share_port(node: Node, plan: Cloud) -> str:
    """Returns the flows with all machines on MACHINES_PORT.  Each is known by
    its MAC address, and gets a mark, so that its actions still differ."""
    macs = {str(node.ports[machine.name]): mac(machine.address)
            for machine in plan.local}

    def replace(found: re.Match[str]) -> str:
        kind, number = found.groups()
        return (found[0] if number not in macs
                else f"in_port={MACHINES_PORT},dl_src={macs[number]}"
                if kind == "in_port="
                else f"set_field:{number}->pkt_mark,output:{MACHINES_PORT}")

    return re.sub(r"\b(in_port=|output:)(\d+)", replace, "\n".join(node.flows))


def apply_flows(switch: Switch, text: str) -> None:
    path = switch.directory / "flows"
    path.write_text(text)
    switch.ofctl(*OPENFLOW, "--no-names", "--bundle", "add-flows", BRIDGE,
                 str(path))


@contextmanager
def running_node(ovs: Path, settings: Mapping[str, str], node: Node,
                 plan: Cloud) -> Iterator[Switch]:
    """Yields a switch whose PMD thread is stopped.  It lacks MACHINES_PORT on
    BRIDGE, which stands for br-int, and WIRE_PORT on br-phy."""
    address = node_address(LOCAL_NODE)
    peers = [node_address(n) for n in range(1, N_NODES)]
    if not all(dotted(peer) in node.ports for peer in peers):
        raise SwitchError("OVN did not make a tunnel to each node")
    with Switch(ovs, settings) as switch:
        switch.stop_pmds()
        switch.add_bridge("br-phy", f'other_config:hwaddr="{mac(address)}"')
        switch.ofctl("add-flow", "br-phy", "actions=normal")
        switch.call("netdev-dummy/ip4addr", "br-phy", f"{dotted(address)}/24")
        switch.call("ovs/route/add", f"{dotted(address)}/24", "br-phy")
        switch.vsctl(*words(
            ["add-port", BRIDGE, f"to{n}", "--", "set", "Interface", f"to{n}",
             f"ofport_request={node.ports[dotted(peer)]}", "type=geneve",
             f"options:remote_ip={dotted(peer)}", "options:key=flow",
             "options:csum=true"] for n, peer in enumerate(peers, 1)))
        for peer in peers:
            switch.call("tnl/neigh/set", "br-phy", dotted(peer), mac(peer))
        switch.ofctl("add-tlv-map", BRIDGE,
                     "{class=0x102,type=0x80,len=4}->tun_metadata0")
        groups = switch.directory / "groups"
        groups.write_text("\n".join(node.groups))
        switch.ofctl(*OPENFLOW, "add-groups", BRIDGE, str(groups))
        apply_flows(switch, share_port(node, plan))
        yield switch
