# SPDX-License-Identifier: Apache-2.0
"""After a change, only the megaflows that it can affect are translated."""
import re

from dummy import DummySwitch, run_case, wait_until
from inputs import audited, coverage, hosts, monitor, packet, warp
from tuplecls import frames
from tuplecls.switch import SwitchError

CACHED = {"live-tables": "never", "max-revalidator": "100"}
N_HOSTS = 20
PACKETS = [packet(n) for n in range(N_HOSTS)]


def translated(switch):
    return int(re.search(r"total: .*translated=(\d+)",
                         switch.call("tuplecls/revalidation"))[1])


def ports_taken(switch):
    """Sends a packet to each host.  Returns the hosts that do not go to p3,
    with their ports."""
    before = {n: len(switch.output(n)) for n in (3, 4, 5)}
    switch.send(PACKETS)
    ports = dict.fromkeys(range(N_HOSTS))
    for port, n_old in before.items():
        for frame in switch.output(port)[n_old:]:
            ports[frame[32]] = port
    return {host: port for host, port in ports.items() if port != 3}


def warm_up(switch):
    """Megaflows get their footprints with their first statistics."""
    for _ in range(2):
        switch.send(PACKETS)
        switch.revalidate()


def each_kind_of_change(ovs):
    """Packets pass a patch port and conntrack, and are then told apart by a
    register and their address."""
    own = "table=2,reg0=7,ip,nw_dst=10.0.{}.1".format
    steps = [
        # What changes, the megaflows affected, and the hosts not on p3.
        ([f"priority=20,{own(1)},actions=4"], 1, {1: 4}),
        ([f"modify_strict priority=20,{own(1)},actions=5"], 1, {1: 5}),
        ([f"delete_strict priority=20,{own(1)}"], 1, {}),
        ([f"priority=1,{own(1)},actions=4"], 0, {}),
        ([f"delete_strict priority=10,{own(1)}"], 1, {1: 4}),
        ([f"priority=10,{own(1)},actions=3"], 1, {}),
        (["table=2,priority=30,reg0=8,actions=drop"], 0, {}),
        (["table=2,priority=30,metadata=1,actions=drop"], 0, {}),
        (["table=2,priority=30,ipv6,actions=drop"], 0, {}),
        (["table=3,priority=30,actions=drop"], 0, {}),
        ([f"priority=20,{own(n)},actions=4" for n in (2, 3)], 2, {2: 4, 3: 4}),
        ([f"delete_strict priority=20,{own(n)}" for n in (2, 3)], 2, {}),
        ([f"priority=20,{own(4)},actions=conjunction(1,1/2)"], 1, {}),
        (["table=2,priority=50,conj_id=1,actions=5"], N_HOSTS, {}),
        (["table=2,priority=20,ip,reg0=7,actions=conjunction(1,2/2)"], N_HOSTS,
         {4: 5}),
        ([f"delete_strict priority=20,{own(4)}"], 1, {}),
        (["table=1,priority=5,udp,tp_dst=81,actions=drop"], N_HOSTS, {})]

    with audited(ovs, CACHED) as switch:
        switch.vsctl(*"""add-br br1 -- set Bridge br1 datapath_type=dummy
                fail_mode=secure
            -- del-port p1 -- add-port br1 out -- set Interface out type=patch
                options:peer=in ofport_request=7
            -- add-port br0 in -- set Interface in type=patch options:peer=out
            """.split(), *switch.port_words("br1", 1))
        switch.load(["in_port=1,actions=7"], "br1")
        switch.load(["ip,actions=set_field:7->reg0,ct(table=1)",
                     "table=1,priority=1,actions=resubmit(,2)",
                     *hosts(N_HOSTS, "3", "table=2,reg0=7,")])
        for flows, n_affected, expected in steps:
            warm_up(switch)
            before = translated(switch)
            switch.load(flows)
            switch.revalidate()
            assert translated(switch) - before == n_affected, (
                flows, translated(switch) - before)
            assert ports_taken(switch) == expected, flows

        # The same table of the other bridge, and a change that is not known.
        warm_up(switch)
        before = translated(switch)
        switch.load(["table=2,actions=drop"], "br1")
        switch.revalidate()
        assert translated(switch) == before
        switch.of("add-group", "br0", "group_id=1,type=all")
        switch.revalidate()
        assert translated(switch) - before == switch.megaflows() > N_HOSTS
        shown = switch.call("tuplecls/revalidation")
        assert int(re.search(r"verified\D+(\d+)", shown)[1]) > N_HOSTS, shown


def learned_flows(ovs):
    teacher = frames.udp_frame(("10.0.6.1", 1), ("10.9.9.9", 9))
    with audited(ovs, CACHED) as switch:
        messages = monitor(switch)
        switch.call("time/stop")
        switch.load([*hosts(N_HOSTS, "3"),
                     "in_port=2,ip,actions=learn(table=0,priority=20,"
                     "send_flow_rem,hard_timeout=3,dl_type=0x800,"
                     "ip_dst=ip_src)"])
        warm_up(switch)
        switch.send([teacher], "p2")
        switch.revalidate()
        assert ports_taken(switch) == {6: None}
        before = translated(switch)
        warp(switch, 5)
        assert ports_taken(switch) == {}
        assert translated(switch) - before <= 2
        wait_until(lambda: "reason=hard" in messages(), "it is reported")


def between_rounds(ovs):
    """With so many megaflows a change starts no round, and the timer for the
    next is a minute away."""
    packets = [frames.udp_frame(("11.0.0.1", n), ("10.0.0.1", 80))
               for n in range(20000)]
    with DummySwitch(ovs, CACHED) as switch:
        switch.call("upcall/set-flow-limit", "100000")
        switch.load(["udp,actions=push:udp_src,goto_table:1",
                     "table=1,priority=1,actions=3"])
        for _ in range(2):
            switch.send(packets)
        switch.configure({"max-revalidator": "60000"})
        switch.call("revalidator/wait")
        switch.load(["table=9,actions=drop"])
        switch.call("revalidator/wait")

        switch.load(["table=1,udp,tp_src=77,actions=4"])
        wait_until(lambda: switch.send([packets[77]]) or switch.output(4),
                   "the flow holds", 20)
        shown = switch.call("tuplecls/revalidation")
        assert re.search(r"last: changes=1 megaflows=20000 examined=\d+ "
                         "translated=1\n", shown), shown


def other_settings(ovs):
    """On stock, the next change to any flow brings this one into effect."""
    with audited(ovs, CACHED) as switch:
        switch.load(hosts(N_HOSTS, "3", "table=1,"))
        switch.ofctl("-O", "OpenFlow11", "mod-table", "br0", "0", "drop")
        warm_up(switch)
        assert set(ports_taken(switch).values()) == {None}
        switch.ofctl("-O", "OpenFlow11", "mod-table", "br0", "0", "continue")
        switch.load(["table=9,actions=drop"])
        switch.revalidate()
        assert ports_taken(switch) == {}


def setting(ovs):
    with DummySwitch(ovs, CACHED) as switch:
        switch.load(hosts(N_HOSTS, "3"))
        for n, (key, value, mode) in enumerate((
                ("revalidation", "auto", "auto"),
                ("revalidation", "full", "full"),
                ("revalidation", "most", "full"),
                ("revalidation", "auto", "auto"),
                ("classifier-engine", "tss", "full"))):
            switch.configure({key: value})
            warm_up(switch)
            assert f"revalidation: {mode}" in switch.call(
                "tuplecls/revalidation")
            switch.load([f"table=9,reg0={n},actions=drop"])
            switch.revalidate()
            n_full = coverage(switch, "rev_flow_table")
            switch.load([f"table=9,reg1={n},actions=drop"])
            switch.revalidate()
            assert coverage(switch, "rev_flow_table") - n_full == (
                mode == "full")
        assert 'revalidation: ignoring unknown mode "most"' in switch.log()


def passing_clients(ovs):
    """A client of OpenFlow 1.0 changes the fate of table misses while it is
    there.  That is nothing to live megaflows whose packets all hit flows."""
    with audited(ovs) as switch:
        switch.load(hosts(N_HOSTS, "3"))
        switch.settle()
        warm_up(switch)
        assert switch.live_packets()
        n_full = coverage(switch, "rev_flow_table")
        for n in range(3):
            switch.ofctl("-O", "OpenFlow10", "add-flow", "br0",
                         f"ip,nw_dst=198.18.0.{n},actions=drop")
            switch.revalidate()
        assert coverage(switch, "rev_flow_table") == n_full


def plant_fault(switch):
    switch.load(hosts(N_HOSTS, "3"))
    warm_up(switch)
    switch.load(["cookie=77,priority=20,ip,nw_dst=10.0.5.1,actions=4"])
    switch.revalidate()


def background_pass(ovs):
    switch = DummySwitch(ovs, CACHED)
    switch.env["TUPLECLS_FORGET_COOKIE"] = "77"
    with switch:
        plant_fault(switch)
        assert ports_taken(switch) == {}
        switch.call("time/warp", "60000")
        switch.revalidate()
        assert ports_taken(switch) == {5: 4}
        wait_until(lambda: coverage(switch, "revalidate_found_stale") == 1,
                   "it is counted")
        assert re.search("revalidation had skipped was wrong: .*10.0.5.1.* "
                         "had the actions 3 but should have had 4",
                         switch.log())
        switch.expected_errors = "revalidation had skipped"


def background_deletion(ovs, mode):
    """A forgotten flow blocks some of a megaflow's packets."""
    switch = DummySwitch(ovs, CACHED | {"classifier-engine": "tupletree",
                                        "live-tables": mode})
    switch.env["TUPLECLS_FORGET_COOKIE"] = "77"

    def passes(port):
        before = len(switch.output(3))
        switch.send([packet(0, port)])
        return len(switch.output(3)) > before

    with switch:
        switch.add_patched_bridge()
        switch.vsctl("set", "Bridge", "br1", "other_config:live-tables=never")
        switch.load(["in_port=1,udp,actions=7", "in_port=7,actions=3"])
        switch.load(["priority=1,udp,actions=in_port"], "br1")
        switch.settle()
        assert passes(80) and passes(80)
        switch.revalidate()
        switch.load(["cookie=77,udp,tp_dst=22,actions=drop"], "br1")
        switch.revalidate()
        assert passes(22)
        assert bool(switch.live_packets()) == (mode == "always")
        switch.call("time/warp", "60000")
        switch.revalidate()
        assert passes(80) and not passes(22)
        wait_until(lambda: coverage(switch, "revalidate_unconfirmed"),
                   "it is counted")
        assert "a new one would differ: udp" in switch.log()


def audit_aborts(ovs):
    switch = audited(ovs, CACHED)
    switch.env["TUPLECLS_FORGET_COOKIE"] = "77"
    try:
        with switch:
            plant_fault(switch)
            wait_until(lambda: not switch.call("version"), "it aborts", 20)
    except SwitchError as error:
        assert "status -6" in str(error), error


def unread_copies(ovs):
    """Each pipeline has the megaflows given, for packets to four ports."""
    save = "udp,actions=move:udp_dst->reg2[0..15],"
    packets = [packet(0, port) for port in (3, 4, 5, 6)]
    with audited(ovs, CACHED) as switch:
        for flows, n_megaflows, n_on_p4 in (
                ([save + "3"], 1, 0),
                ([save + "resubmit(,1)", "table=1,reg1=0,actions=3"], 1, 0),
                ([save + "resubmit(,1)", "table=1,reg2=4,actions=4"], 4, 1),
                ([save + "output:reg2[0..15]"], 4, 1),
                ([save + "move:reg2->reg3,output:reg3[0..15]"], 4, 1),
                ([save + "push:reg2,pop:reg3,output:reg3[0..15]"], 4, 1),
                ([save + "clone(move:udp_src->reg2[0..15]),"
                  "output:reg2[0..15]"], 4, 1),
                ([save + "ct(table=1)", "table=1,reg2=4,actions=4"], 8, 1),
                (["udp,actions=ct(table=1)",
                  f"table=1,{save}ct(zone=reg2[0..15])"], 5, 0)):
            switch.of("del-flows", "br0")
            switch.load(flows)
            switch.call("revalidator/purge")
            before = len(switch.output(4))
            switch.send(packets)
            assert switch.megaflows() == n_megaflows, flows
            assert len(switch.output(4)) - before == n_on_p4, flows

        # A flow that comes to read the register ends the megaflow.
        switch.of("del-flows", "br0")
        switch.load([save + "resubmit(,1)", "table=1,priority=1,actions=3"])
        for _ in range(2):
            switch.send(packets)
            switch.revalidate()
        switch.load(["table=1,reg2=6,actions=6"])
        switch.revalidate()
        before = len(switch.output(6))
        switch.send(packets)
        assert len(switch.output(6)) == before + 1


if __name__ == "__main__":
    run_case(globals())
