# SPDX-License-Identifier: Apache-2.0
"""What could tell an operator that a table is live, and must not."""
import random
import re
import struct
import threading
from contextlib import contextmanager
from ipaddress import ip_address

from dummy import SENTINEL_FLOW, DummySwitch, run_case, wait_until
from inputs import ALWAYS, hosts, monitor, packet, warp
from tuplecls import frames


# After a change, packets take upcalls until the revalidators have had their
# turn, so the share that goes live depends on how busy the machine is.
MANY = 200


def idle_timeouts(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        messages = monitor(switch)
        switch.call("time/stop")
        switch.load(hosts(3, "3", "idle_timeout=5,send_flow_rem,"))
        for rounds in range(1), range(1, 7):
            switch.send([packet(250 * i + host) for i in rounds
                         for host in (0, 1, 1)])
        for i in range(4):
            warp(switch, 3)
            switch.send([packet(5000 + 250 * i)])
        assert switch.live_packets() > 20

        def removed():
            return re.findall(r"nw_dst=10.0.(\d).1 reason=(\w+).* pkts(\d+) "
                              r"bytes(\d+)", messages())

        assert sorted(removed()) == [("1", "idle", "14", "840"),
                                     ("2", "idle", "0", "0")], removed()
        switch.of("del-flows", "br0")
        wait_until(lambda: len(removed()) == 3, "the last flow is removed")
        assert removed()[2] == ("0", "delete", "11", "660"), removed()


def modified_flows(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load(hosts(2, "3"))
        for port in (3, 4, 5):
            switch.of("mod-flows", "br0", f"ip,nw_dst=10.0.0.1,actions={port}")
            packets = [packet(1000 * port + 250 * i + host)
                       for i in range(10) for host in (0, 1)]
            for part in packets[:2], packets[2:4]:      # May take upcalls.
                switch.send(part)
                switch.revalidate()
            switch.send(packets[4:])
        assert [len(switch.output(n)) for n in (3, 4, 5)] == [40, 10, 10]
        assert set(switch.counters().values()) == {(30, 1800)}
        assert switch.live_packets() >= 48
        assert "packet_count=60 " in switch.of("dump-aggregate", "br0")


def packet_ins(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        messages = monitor(switch)
        switch.load([*hosts(20, "dec_ttl,goto_table:7", "cookie=HOST,"),
                     *hosts(10, "controller", "table=7,cookie=0xa00HOST,")])
        for i in range(3):
            switch.send([packet(250 * i + host, ttl=ttl)
                         for host in range(20) for ttl in (1, 64)])
        wait_until(lambda: messages().count("PACKET_IN") == 120, "they come")
        seen = re.findall(r"PACKET_IN.*?: (?:table_id=(\d+) )?cookie=(\w+).*"
                          r"via (\w+).*\n.*nw_dst=10.0.(\d+).1", messages())
        assert sorted(seen) == sorted(3 * [
            *(("", hex(n + 1), "invalid_ttl", str(n)) for n in range(20)),
            *(("7", f"0xa00{n + 1}", "action", str(n)) for n in range(10)),
            *(("7", "0x0", "no_match", str(n)) for n in range(10, 20))
        ]), seen

        # Those whose flow's cookie shows in a message take a megaflow.
        assert switch.live_packets() > 10


def learning_and_fin_timeout(ovs):
    def segment(n, flags):
        return frames.ethernet(frames.MACS, frames.ip(
            f"11.0.0.{n}", f"10.0.{n % 2}.1", frames.TCP,
            frames.tcp(1000, 80, flags, bytes(6))))

    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load([
            *hosts(2, "fin_timeout(idle_timeout=77),3", "tcp,"),
            "priority=1,udp,actions=learn(table=9,dl_type=0x800,ip_src),4"])
        switch.send([segment(n, frames.ACK) for n in range(8)]
                    + [segment(9, frames.FIN)]
                    + [packet(n) for n in range(5, 25)])
        switch.revalidate()
        flows = switch.of("dump-flows", "br0")
        assert re.findall(r"idle_timeout=77,.*nw_dst=(\S+)", flows) == [
            "10.0.1.1"], flows
        assert flows.count("table=9, ") == 20, flows


def actions_that_read_ports(ovs):
    for action in ("learn(table=9,dl_type=0x800,nw_proto=17,udp_src)",
                   "push:udp_dst[],pop:reg0[0..15]",
                   "output:udp_dst[0..3]", "ct(zone=udp_dst[])"):
        with DummySwitch(ovs, ALWAYS) as switch:
            switch.load([f"udp,actions={action},3"])
            switch.send([packet(n, port=4) for n in range(4)])
            switch.revalidate()
            megaflows = [line for line in switch.dump_megaflows()
                         if "udp(" in line]
            assert megaflows, action
            assert all("proto=17" in line for line in megaflows), megaflows


def table_misses(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load(hosts(1, "3") + hosts(2, "4", "table=1,"))
        for config, counts in (("continue", [5, 5]), ("drop", [10, 5])):
            switch.ofctl("-O", "OpenFlow11", "mod-table", "br0", "0", config)
            switch.call("revalidator/purge")
            for rounds in range(1), range(1, 5):
                switch.send([packet(250 * i + host) for i in rounds
                             for host in range(3)])
            assert [len(switch.output(n)) for n in (3, 4)] == counts, config
        assert switch.live_packets() > 20


@contextmanager
def new_traffic(switch):
    """Yields a list of the packets sent so far, of which none repeats."""
    sent, stop = [], threading.Event()

    def keep_sending():
        while not stop.is_set():
            batch = [packet(len(sent) + i) for i in range(128)]
            switch.send_to_each({"p1": batch[::2], "p2": batch[1::2]})
            sent.extend(batch)

    thread = threading.Thread(target=keep_sending)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()
    switch.drain()


def send_more(sent):
    goal = len(sent) + 256
    wait_until(lambda: len(sent) >= goal, "more packets are sent")


def stage(table, version):
    """Passes on only what the table before it has marked with 'version'."""
    action = (f"set_field:{version}->reg{table},goto_table:{table + 1}"
              if table < 2 else f"mod_tp_src:{version},3")
    return [f"table={table},cookie={version},priority={version},udp,"
            + (f"reg{table - 1}={version}," if table else "")
            + f"nw_dst=10.0.{i}.0/22,actions={action}"
            for i in range(0, 252, 4)]


def changes_under_traffic(ovs, how, engine="tupletree"):
    """With "auto", only the last table is large enough to be live."""
    padding = [f"table=2,priority=0,ip,nw_src=9.{i % 200}.{i // 200}.0/"
               f"{24 + i % 5},actions=drop" for i in range(400)]
    settings = ALWAYS | {"classifier-engine": engine}
    with DummySwitch(ovs, settings, pmds=True) as switch:
        switch.load([SENTINEL_FLOW, *padding,
                     *(flow for table in range(3)
                       for flow in stage(table, 1))])
        switch.settle()
        with new_traffic(switch) as sent:
            for version in range(2, 14):
                steps = [*(stage(table, version) for table in (2, 1, 0)),
                         *([f"delete table={table},cookie={version - 1}/-1"]
                           for table in (0, 1, 2))]
                for flows in ([sum(steps[::-1], [])] if how == "bundles"
                              else steps):
                    switch.load(flows)
                send_more(sent)
        output = switch.output(3)
        assert sorted(frame[-18:] for frame in output) == [
            frame[-18:] for frame in sent], (len(output), len(sent))
        assert len({frame[34:36] for frame in output}) >= 12
        assert switch.live_packets() > MANY


def ten_tables_behind_conntrack(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load([
            *(f"table={n},ip,actions=ct(commit,zone={n},table={n + 1})"
              for n in (0, 1)),
            *(flow for n in range(2, 22) for flow in hosts(
                4, f"goto_table:{n + 1}", f"table={n},ct_state=+trk,")),
            "table=22,actions=3"])
        switch.send([packet(250 * i + i % 4) for i in range(300)])
        assert len(switch.output(3)) == 300
        assert all(int(switch.shown("live packets", n)) > 250
                   for n in range(12))
        assert {packets for packets, _ in switch.counters().values()} == {
            75, 300}


def bridges_and_engines_come_and_go(ovs):
    with DummySwitch(ovs, ALWAYS, pmds=True) as switch:
        switch.vsctl(*"add-port br0 out -- set Interface out type=patch "
                     "options:peer=in ofport_request=7".split())
        switch.load([SENTINEL_FLOW, *hosts(250, "3,7")])
        with new_traffic(switch) as sent:
            for engine in switch.engines():
                switch.vsctl(*"add-br br1 -- set Bridge br1 fail_mode=secure "
                             "datapath_type=dummy -- add-port br1 in -- set "
                             "Interface in type=patch options:peer=out"
                             .split())
                switch.load(hosts(250, "drop"), "br1")
                send_more(sent)
                switch.configure({"classifier-engine": engine})
                send_more(sent)
                switch.vsctl("del-br", "br1")

        # Stock too drops the packets that miss while it deletes a bridge.
        n_forwarded = len(switch.output(3))
        switch.send([packet(n) for n in range(500)])
        switch.drain()
        assert len(switch.output(3)) == n_forwarded + 500
        assert switch.live_packets() > MANY


def reasons(ovs):
    def expect(reason, *words):
        switch.vsctl(*(word for text in words for word in text.split()))
        switch.settle()
        assert switch.shown("live") == reason, (words, switch.shown("live"))

    auto = "yes (where that saves upcalls)"
    root, bridge = "set Open_vSwitch . other_config:", "set Bridge br0 "
    with DummySwitch(ovs) as switch:
        switch.load([f"ip,nw_dst=10.{i % 200}.{i // 200}.0/{24 + i % 5},"
                     "actions=3" for i in range(400)])
        expect(auto, root + "live-tables=auto")
        expect("no (live-tables is never)", root + "live-tables=never")
        expect("no (live-tables is never)", root + "live-tables=sometimes")
        assert 'live-tables: ignoring unknown mode "sometimes"' in switch.log()
        expect(auto, bridge + "other_config:live-tables=auto")
        for table, column, name, target in (
                ("sFlow", "sflow", "sFlow",
                 'agent=lo target="127.0.0.1:6343"'),
                ("NetFlow", "netflow", "NetFlow", 'target="127.0.0.1:2055"'),
                ("IPFIX", "ipfix", "IPFIX", 'target="127.0.0.1:4739"')):
            expect("no (NetFlow)" if name == "NetFlow" else auto,
                   f"--id=@x create {table} {target} --",
                   f"{bridge}{column}=@x")
            expect(auto, f"clear Bridge br0 {column}")
        assert switch.log().count("sample with sFlow or IPFIX instead") == 1
        expect("no (dpcls-engine is tss)", root + "dpcls-engine=tss")
        expect("yes (live-tables is always)",
               root + "classifier-engine=tuplemerge --",
               bridge + "other_config:live-tables=always")
        expect("no (classifier-engine is tss)", root + "classifier-engine=tss")
        expect("no (hardware offload)", root + "classifier-engine=tuplemerge",
               "other_config:hw-offload=true")


def dump_and_trace(ovs):
    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load(hosts(200, "3"))
        switch.send([packet(n) for n in range(250)])
        assert sorted(re.search(r"actions:(\w+)", line)[1]
                      for line in switch.dump_megaflows()) == [
            "3", "drop", "recirc"], switch.dump_megaflows()
        assert " 0. ip,nw_dst=10.0.7.1, priority 10\n" in switch.call(
            "ofproto/trace", "br0", "in_port=1", packet(7).hex())

        # A flow that is more than its megaflow's dump is traced as it is.
        match = next(line.split(", ")[0] for line in switch.dump_megaflows()
                     if line.endswith("actions:3"))
        for host, is_on_path in ((7, True), (222, False)):
            trace = switch.call("ofproto/trace", match.replace(
                "ipv4(", f"ipv4(dst=10.0.{host}.1,"))
            assert ("nw_dst=10.0.7.1, priority" in trace) == is_on_path, trace
            assert ("leaves path" in trace) != is_on_path, trace
            assert trace.strip().endswith("actions: 3") == is_on_path, trace


def explosion(ovs, version):
    """Csikor et al.'s attack, in which near misses all differ in mask."""
    width, name, protocol = ((32, "nw", "udp") if version == "4"
                             else (128, "ipv6", "udp6"))
    allowed = (10 << 24 | 1) if version == "4" else (0xfd << 120 | 1)
    rng = random.Random(1)

    def near(value, bits):
        bit = 1 << rng.randrange(bits)
        return value ^ bit ^ rng.randrange(bit)

    def address(number):
        return str(ip_address(number.to_bytes(width // 8)))

    with DummySwitch(ovs) as switch:
        switch.load([
            f"priority=4,{protocol},{name}_src={address(allowed)},actions=3",
            f"priority=3,{protocol},tp_src=12345,actions=3",
            f"priority=2,{protocol},tp_dst=80,actions=3",
            "priority=1,actions="])
        switch.send([frames.udp_frame(
            (address(near(allowed, width)), near(12345, 16)),
            (address(1), near(80, 16) if n % 10 else 80),
            struct.pack("!I14x", n)) for n in range(20000)])
        assert len(switch.output(3)) == 2000
        assert switch.upcalls() < 1200, switch.upcalls()
        assert switch.megaflows() < 1200, switch.megaflows()


if __name__ == "__main__":
    run_case(globals())
