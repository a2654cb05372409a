# SPDX-License-Identifier: Apache-2.0
"""Ways in which a live table could change what happens to a packet.

Each sends first the packet that would leave a megaflow too wide, and then
others that would take it.
"""
import random
import re
import struct

from dummy import DummySwitch, run_case, tunneled, wait_until
from inputs import (ALWAYS, access_list, audited, coverage, hosts, monitor,
                    packet)
from tuplecls import frames


def udp(sport=1000, dport=80, macs=frames.MACS, source="11.0.0.1"):
    return frames.udp_frame((source, sport), ("10.0.0.1", dport), macs=macs)


def raw_ip(protocol):
    return frames.ethernet(frames.MACS, frames.ip_header(
        "11.0.0.1", "10.0.0.1", protocol, 26) + bytes(26))


def fates(switch, packets, port="p1"):
    """Sends each by itself, and returns the ports that it came out of."""
    result = []
    for frame in packets:
        before = {n: len(switch.output(n)) for n in (3, 4, 5)}
        switch.send([frame], port)
        result.append([n for n in before if len(switch.output(n)) > before[n]])
    return result


def check(switch, flows, cases, is_live=True):
    """Each case is a packet and its ports.  The second time round, all have
    their megaflows."""
    switch.of("del-flows", "br0")
    switch.load(flows)
    switch.settle()
    before = switch.live_packets()
    packets, expected = zip(*(cases * 2))
    seen = fates(switch, packets)
    assert seen == list(expected), (flows, seen)
    assert (switch.live_packets() > before) == is_live, flows


MARK_BY_PORT = [
    f"udp,tp_src={n}/1,actions=ct(commit,exec(set_field:{n}->ct_mark),table=1)"
    for n in (0, 1)]


def unmasked_reads(ovs, mode):
    live = mode == "always"
    with audited(ovs, ALWAYS | {"live-tables": mode}) as switch:
        # Committing a rewrite reads the protocol.
        check(switch, ["ip,actions=set_field:7->reg0,move:reg0->ip_dst,3"],
              [(raw_ip(0), [3]), (udp(), [3])], live)
        assert [frame[30:34] for frame in switch.output(3)] == 2 * [
            bytes([10, 0, 0, 1]), bytes([0, 0, 0, 7])]

        # A lookup with the connection's tuple reads its protocol.
        check(switch, ["ip,actions=ct(table=1)",
                       "table=1,ip,ct_state=+trk,actions=resubmit(,2)",
                       "table=2,ip,ct_state=+trk+new,actions=resubmit(,3,ct)",
                       "table=3,udp,tp_dst=80,actions=4"],
              [(udp(dport=81), []), (udp(), [4])], live)

        # ct(exec()) puts the mask of what it reads aside.
        check(switch, [*MARK_BY_PORT,
                       "table=1,ip,actions=ct(commit,zone=2,table=2,exec("
                       "move:ct_mark[0]->ct_label[0]))",
                       "table=2,ip,ct_label=0/1,actions=3",
                       "table=2,ip,ct_label=1/1,actions=4"],
              [(udp(2000), [3]), (udp(2001), [4])], live)

        # A mirror to a VLAN leaves out reserved destinations.
        switch.vsctl(*"""set Port p1 tag=5 -- set Port p3 tag=5
            -- set Port p5 tag=6 -- --id=@m create Mirror name=m
                select_all=true output_vlan=9
            -- set Bridge br0 mirrors=@m""".split())
        reserved = (frames.MACS[0], "01:80:c2:00:00:0e")
        check(switch, ["ip,actions=3"],
              [(udp(macs=reserved), [3]), (udp(), [3, 4])], live)


def changed_keys(ovs):
    """In the first packet, each change leaves the field as it was."""
    marks = ["table=2,ip,ct_mark=0,actions=3",
             "table=2,ip,ct_mark=1,actions=4"]
    ports = ["table=2,udp,tp_dst=80,actions=3", "table=2,priority=0,actions=4"]
    with audited(ovs) as switch:
        switch.of("add-group", "br0",
                  "group_id=1,type=all,bucket=ct(commit,zone=5)")
        for detour, port in (("group:1", 4), ("clone(ct_clear)", 4),
                             ("clone(ct(zone=5))", 4), ("ct_clear", 3),
                             ("ct(zone=5)", 3)):
            check(switch, [*MARK_BY_PORT, *marks,
                           f"table=1,ip,actions={detour},resubmit(,2)"],
                  [(udp(1000), [3]), (udp(1001), [port]), (udp(1002), [3])])
        for change, port in (("mod_tp_dst:80", 3), ("clone(mod_tp_dst:80)", 4),
                             ("set_field:0/1->udp_dst", 3),
                             ("move:udp_src[0]->udp_dst[0]", 3)):
            check(switch, [f"udp,actions={change},resubmit(,2)", *ports],
                  [(udp(dport=80), [3]), (udp(dport=81), [port])])


def neighbor_discovery(ovs):
    """The megaflows of the first packet cannot match on the target."""
    def icmp6(kind, target):
        return frames.ethernet(frames.MACS, struct.pack(
            "!HIHBB16s16sB7x15xB", 0x86dd, 6 << 28, 24, 58, 255, b"\xfd",
            b"\xfd\1", kind, target))

    with audited(ovs) as switch:
        check(switch, ["priority=2,icmp6,icmp_type=135,nd_target=::7,"
                       "actions=4", "priority=1,ipv6,actions=3"],
              [(icmp6(128, 0), [3]), (icmp6(135, 7), [4]),
               (icmp6(135, 8), [3])])


def packet_in_behind_tags(ovs):
    """Parsing for the packet-in stops at the second tag."""
    with audited(ovs) as switch:
        switch.load(["ip,actions=push_vlan:0x8100,set_field:4101->vlan_vid,"
                     "controller,mod_nw_ttl:9,3"])
        ip = udp()[12:]
        switch.send([frames.ethernet(frames.MACS, ip, vlan=6)])
        frame, = switch.output(3)
        assert frame[20:30] == ip[:10] and frame[30] == 9, frame.hex()

        # So does parsing for a hash.
        switch.of("add-group", "br0", "group_id=1,type=select,bucket=4")
        switch.of("add-group", "br0", "group_id=2,type=all,bucket=group:1,"
                  "bucket=actions=set_field:9->nw_ttl,3")
        switch.load(["ip,actions=push_vlan:0x8100,set_field:4101->vlan_vid,"
                     "group:2"])
        switch.revalidate()
        switch.send([frames.ethernet(frames.MACS, ip, vlan=6)])
        assert switch.output(3) == [frame, frame], switch.dump_megaflows()


def options_after_an_error(ovs):
    """The first packet is dropped for a decap() behind a tag."""
    with audited(ovs, {}) as switch:
        switch.add_tunnel()
        switch.load(["tun_metadata0=1,actions=decap(),4",
                     "tun_metadata0=2,actions=3"])
        switch.call("revalidator/pause")
        tagged = frames.ethernet(frames.MACS, udp()[12:], vlan=6)
        packets = [tunneled(tagged, 0, option) for option in (1, 2)]
        assert fates(switch, packets, "p12") == [[], [3]]


def frozen_options(ovs):
    """The first packet's option must not stand in for the others'."""
    for actions in ("ct(table=1)", "controller"):
        with audited(ovs) as switch:
            messages = monitor(switch)
            switch.add_tunnel()
            switch.load([*hosts(4, "resubmit(,2)"),
                         f"table=2,ip,actions={actions}",
                         *(f"table=1,tun_metadata0={n},actions={n}"
                           for n in (3, 4))])
            options = [3, 4, 4, 3] * 2
            seen = fates(switch, [tunneled(packet(i % 4), 0, option)
                                  for i, option in enumerate(options)], "p12")
            if actions == "controller":
                wait_until(lambda: messages().count("PACKET_IN") == 8, "all")
                seen = [[int(n)] for n in re.findall(r"tun_metadata0=0x(\d)",
                                                     messages())]
            else:
                assert switch.live_packets()
            assert seen == [[n] for n in options], seen


def bfd_destination(ovs):
    with audited(ovs) as switch:
        switch.vsctl(*"set Interface p1 bfd:enable=true "
                     "bfd:bfd_src_ip=10.0.0.1".split())
        switch.load(["ip,actions=3"])
        assert fates(switch, [
            frames.udp_frame(("11.0.0.1", 1), (host, 3784), bytes(24))
            for host in ("10.0.0.2", "10.0.0.2", "10.0.0.1")
        ]) == [[3], [3], []]
        assert switch.live_packets()


def ordinary_fallbacks(ovs):
    """Each gets an ordinary megaflow, and so no more upcalls."""
    with audited(ovs) as switch:
        for actions in ("encap(nsh),encap(ethernet),3",
                        "fin_timeout(idle_timeout=9),3", "ct(commit,alg=tftp)",
                        "learn(table=9,eth_dst),3", "controller", "recirc"):
            if actions == "recirc":
                switch.call("dpif/set-dp-features", "br0", "recirc", "false")
            version = "OpenFlow13" if "encap" in actions else "OpenFlow10"
            switch.ofctl("-O", version, "add-flow", "br0",
                         f"udp,actions={actions.replace('recirc', '4')}")
            switch.call("revalidator/purge")
            before = switch.upcalls()
            switch.send([udp()] * 100)
            assert switch.upcalls() == before + 1, actions
            assert not switch.live_packets(), actions
        assert len(switch.output(4)) == 100


def moving_host(ovs):
    def from_host(n):
        return udp(macs=frames.MACS, source=f"11.0.0.{n}")

    with audited(ovs) as switch:
        switch.load(access_list("normal", 64))
        switch.settle()
        switch.call("revalidator/pause")
        for move, port in enumerate(("p1", "p2") * 3):
            switch.send([from_host(4 * move)], port)
            assert re.search(rf"^ +{port[1]} +0 +{frames.MACS[0]}",
                             switch.call("fdb/show", "br0"), re.M), move
            switch.send([from_host(n) for n in range(100, 200)], port)
        assert switch.live_packets() > 100

        # The packets that came to p1 are not learned from once more.
        switch.call("revalidator/resume")
        switch.revalidate()
        assert re.search(rf"^ +2 +0 +{frames.MACS[0]}",
                         switch.call("fdb/show", "br0"), re.M)


def renewed_mac(ovs):
    """A packet renews its source's entry even if its final megaflow is out of
    date by the time that the revalidators hear of it."""
    with audited(ovs) as switch:
        switch.call("time/stop")
        switch.load(access_list("normal", 64))
        wait_until(lambda: "building" not in switch.show(), "it is built")
        switch.call("revalidator/pause")
        switch.send([udp(source=f"11.0.0.{n}") for n in range(100, 110)])
        switch.call("time/warp", "5000")
        before = switch.live_packets()
        switch.send([udp(source="11.0.0.100")])
        assert switch.live_packets() == before + 1

        # The destination shows itself, so the flood is over.
        switch.send([udp(macs=frames.MACS[::-1], source="11.0.0.100")], "p2")
        switch.call("revalidator/resume")
        wait_until(lambda: re.search(rf"^ +1 +0 +{frames.MACS[0]} +0$",
                                     switch.call("fdb/show", "br0"), re.M),
                   "the MAC is renewed", 20)


def deleted_flows(ovs):
    with audited(ovs) as switch:
        for _ in range(5):
            switch.load(hosts(9, "learn(table=9,delete_learned,eth_dst),3"))
            for _ in range(2):
                switch.revalidate()
                switch.send([packet(n) for n in range(9)])
            assert "table=9" in switch.of("dump-flows", "br0")
            switch.of("del-flows", "br0")
            switch.revalidate()
            assert "actions" not in switch.of("dump-flows", "br0")


def counts_through_changes(ovs):
    """The flows that the final megaflow was made for are deleted, too."""
    with audited(ovs) as switch:
        switch.add_tunnel()
        switch.load([*hosts(50, "set_field:1->tun_metadata0,goto_table:1"),
                     "table=1,actions=3"])
        for n in range(20):
            switch.send([packet(n + i % 20) for i in range(96)])
            switch.of("del-flows", "br0", f"table=0,ip,nw_dst=10.0.{n}.1")
            if n % 3 == 0:
                switch.load([f"table=0,priority=1,ip,nw_ttl={n},actions=drop"])
        assert switch.counters()["1", ""][0] == len(switch.output(3)) == 1920
        assert switch.live_packets() > 1000


def one_arp_request(ovs):
    with audited(ovs, ALWAYS | {"max-revalidator": "60000"}) as switch:
        switch.add_tunnel()
        switch.of("add-flow", "phy", "priority=40000,in_port=LOCAL,actions=12")
        switch.load(["ip,actions=set_field:192.0.2.11->tun_dst,8"])
        switch.call("revalidator/wait")
        switch.call("revalidator/pause")
        switch.send([udp()])
        assert len(switch.output(12)) == 1, switch.output(12)


def failed_bundle(ovs):
    """Its flow has given the table a field that the question lacks."""
    with audited(ovs) as switch:
        switch.load(hosts(9, "3"))
        switch.send([packet(n % 9) for n in range(96)])
        failed = False
        try:
            switch.load(["ip,nw_ttl=7,actions=drop", "arp,actions=group:77"])
        except Exception as error:
            failed = "BAD_OUT_GROUP" in str(error)
        assert failed
        switch.settle()
        before = switch.live_packets()
        switch.send([packet(n % 9) for n in range(192)])
        assert switch.live_packets() > before + 100


def order(ovs):
    """A connection's flags take its packets to a live path, to a cached
    megaflow or to an upcall, in any mix within a batch.  It has just one
    cached megaflow, since stock keeps no order between two."""
    rng = random.Random(1)
    packets = [frames.ethernet(frames.MACS, frames.ip(
        f"11.0.{n // 250}.{n % 250}", "10.0.0.1", frames.TCP, frames.tcp(
            n, 80, rng.choice((frames.ACK, frames.ACK, frames.SYN,
                               frames.RST if n % 2 else frames.FIN)),
            struct.pack("!2I", n, i))))
        for n in range(300) for i in range(6)]
    for inverse in ("0", "1"):
        with audited(ovs, ALWAYS | {"emc-insert-inv-prob": inverse}) as switch:
            switch.load([
                "tcp,tcp_flags=+ack,actions=3",
                "tcp,tcp_flags=+syn-ack,actions=mod_nw_ttl:9,3",
                "tcp,tcp_flags=+fin-ack,actions=fin_timeout(),3",
                "tcp,tcp_flags=+rst-ack,actions=fin_timeout(),"
                "multipath(symmetric_l4,0,modulo_n,2,0,reg0[0..7]),3"])
            switch.send(packets)
            seen = [struct.unpack("!2I", f[-8:]) for f in switch.output(3)]
            for n in range(300):
                turns = [i for connection, i in seen if connection == n]
                assert turns == list(range(6)), (inverse, n, turns)
            assert switch.live_packets() > 500
            assert coverage(switch, "live_packet_held_back") > 100


def self_check(ovs):
    """The fault is a final megaflow that is modified behind the switch's
    back."""
    with DummySwitch(ovs, ALWAYS) as switch:
        switch.load(access_list("3"))
        switch.settle()
        switch.send([packet(n) for n in range(96)])
        final, = [line for line in switch.call("dpctl/dump-flows", "-m")
                  .splitlines() if "actions:p3" in line]
        switch.call("dpctl/mod-flow", final.split(", packets:")[0]
                    .replace(", ", " ", 1), "4")
        packets = [packet(n) for n in range(4000)]

        def is_caught():
            switch.send(packets)
            return switch.shown("live") == "no (the self-check failed)"

        wait_until(is_caught, "the self-check fails")
        assert coverage(switch, "live_check_failed") >= 1
        assert coverage(switch, "live_check") < switch.live_packets() / 200
        assert re.search(r"a live packet was wrong: udp.*nw_src=11\..* had "
                         "the actions 4 but should have had 3", switch.log())
        n_wrong = len(switch.output(4))
        switch.send(packets)
        assert len(switch.output(4)) == n_wrong > 0
        switch.expected_errors = "a live packet was wrong"


if __name__ == "__main__":
    run_case(globals())
