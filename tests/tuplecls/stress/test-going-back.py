# SPDX-License-Identifier: Apache-2.0
"""Hands one database back and forth between stock Open vSwitch and ours.

Each must start on what the other left, with the engine settings in it, and
classify the same packets in the same way.
"""
from __future__ import annotations

import sys
from pathlib import Path

from tuplecls.pcap_files import read_pcap
from tuplecls.tagged_rules import sample_workload
from tuplecls.switch import BRIDGE, Switch, exit_on_signals, program_path

ENGINE = "tuplemerge"


def restart_as(switch: Switch, ovs: Path) -> None:
    for name in ("ovs-vswitchd", "ovsdb-server"):
        daemon = switch.daemons.pop(name)
        switch.appctl("-t", name, "exit")
        if daemon.wait():
            sys.exit(f"{name} ended badly:\n{switch.log(name)}")

    switch.env["PATH"] = program_path(ovs)
    database = str(switch.directory / "conf.db")
    if switch.run("ovsdb-tool", "needs-conversion", database,
                  f"{ovs}/vswitchd/vswitch.ovsschema").strip() != "no":
        sys.exit(f"{ovs} has another schema")
    switch.other_config.clear()
    switch.start_daemons()


def check_forwarding(switch: Switch, name: str) -> None:
    flows, packets, expected = sample_workload(400, 90)
    output = switch.directory / "output.pcap"
    output.unlink(missing_ok=True)
    switch.vsctl("set", "Interface", "port", f"options:tx_pcap={output}")
    (switch.directory / "flows").write_text(flows)
    switch.add_flows(switch.directory / "flows")
    switch.appctl("netdev-dummy/receive", "port", *map(bytes.hex, packets))
    for _ in packets:
        # Each turn of the main loop takes at least one packet.
        switch.appctl("version")
    switch.vsctl("remove", "Interface", "port", "options", "tx_pcap")
    if read_pcap(output) != expected:
        sys.exit(f"{name} forwards wrongly")

    is_ours = "tuplecls/engines" in switch.appctl("list-commands")
    if is_ours != (name == "tuplecls"):
        sys.exit(f"this is not {name}")
    if is_ours and not all(
            ENGINE in switch.appctl(*command) for command in
            (["dpif-netdev/dpcls-show"], ["ofproto/classifier-show", BRIDGE])):
        sys.exit("the engine settings were lost")
    print(f"{name}: ok")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(f"usage: {sys.argv[0]} OVS STOCK")
    builds = {"tuplecls": Path(sys.argv[1]), "stock": Path(sys.argv[2])}
    exit_on_signals()
    for first, second in (("tuplecls", "stock"), ("stock", "tuplecls")):
        with Switch(builds[first], {"dpcls-engine": ENGINE},
                    dpdk=False) as switch:
            switch.vsctl("set", "Bridge", BRIDGE,
                         f"other_config:classifier-engine={ENGINE}")
            switch.add_port("port", 1, "type=dummy")
            check_forwarding(switch, first)
            for name in (second, first):
                restart_as(switch, builds[name])
                check_forwarding(switch, name)


if __name__ == "__main__":
    main()
