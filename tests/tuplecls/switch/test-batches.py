# SPDX-License-Identifier: Apache-2.0
"""Full batches must fare as with dpcls-engine=tss, which never looks ahead."""
import random
import re
import struct
from collections import Counter

from dummy import BURST, TUNNEL, DummySwitch, run_case, tunneled
from tuplecls import frames
from tuplecls.frames import ACK, FIN, SYN, TCP, UDP

RST = 0x04
PUBLIC, SERVICE = "198.51.100.9", "203.0.113.80"

# Both switches must have the same megaflows, since those decide the order.
SETTINGS = {"classifier-engine": "tss", "live-tables": "never"}

COUNTERS = ("conntrack_l3csum_err", "conntrack_l4csum_err",
            "conntrack_invalid_tcp_flags", "conntrack_tcp_seq_chk_failed",
            "datapath_drop_recirc_error", "datapath_drop_tunnel_pop_error",
            "datapath_drop_rx_invalid_packet")

# What a packet undergoes first, by the last byte of its destination MAC.
ROUTES = (
    "ct(zone=1,table=2)",
    "ct(zone=1,nat,table=2)",
    "dec_ttl,ct(zone=2,nat,table=3)",
    "ct(zone=1,table=4)",
    "group:1",
    "ct(zone=1,table=2),output:6",
    "ct(commit,zone=1,nat,table=2)",
    "ct(commit,force,zone=1),output:6",
    "ct(commit,zone=1,exec(move:eth_src[0..3]->ct_mark[0..3])),output:6",
    "ct(commit,zone=1,exec(move:eth_src[0..3]->ct_label[70..73]),table=2)",
    "ct(zone=3,table=5)",
    "ct(zone=1,nat,table=6)")

# Writes conntrack's verdict into the packet.
STAMP = ("move:ct_state[0..7]->eth_dst[8..15],move:ct_zone->eth_dst[16..31],"
         "move:ct_mark[0..3]->eth_src[8..11],"
         "move:ct_label[70..73]->eth_src[12..15]")

FLOWS = [
    "priority=2,vlan_tci=0x1000/0x1000,actions=pop_vlan,resubmit(,1)",
    "priority=1,actions=resubmit(,1)",
    *(f"table=1,{ip},dl_dst=02:00:00:00:00:{i:02x},actions={actions}"
      for i, actions in enumerate(ROUTES) for ip in ("ip", "ipv6")),
    f"table=2,priority=3,ip,nw_dst={SERVICE},ct_state=+new,"
    "actions=ct(commit,zone=1,nat(dst=10.0.1.1),table=3)",
    "table=2,priority=2,ip,nw_src=10.0.0.1,ct_state=+new,"
    f"actions=ct(commit,zone=1,nat(src={PUBLIC})),resubmit(,9)",
    *(flow.format(ip) for ip in ("ip", "ipv6") for flow in (
        "table=2,priority=1,{},ct_state=+new,"
        "actions=ct(commit,zone=1,nat(src)),resubmit(,9)",
        "table=2,priority=1,{},ct_state=+est-rpl,"
        "actions=mod_nw_tos:32,ct(zone=2,table=3)",
        "table=3,priority=1,{},ct_state=+new,ct_zone=2,"
        "actions=ct(commit,zone=2),resubmit(,9)",
        "table=4,{},actions=ct(zone=1,nat,table=2)",
        "table=5,{},actions=dec_ttl,ct(zone=3,table=5)",
        "table=6,{},actions=push_vlan:0x8100,ct(zone=1,table=9)",
        "table=7,{},actions=ct(zone=1,nat,table=2)")),
    "table=2,priority=0,actions=resubmit(,9)",
    "table=3,priority=0,actions=resubmit(,9)",
    f"table=9,priority=3,ct_state=+inv,actions={STAMP},output:5",
    "table=9,priority=2,ip,ct_state=+trk+est,"
    f"actions={STAMP},move:ct_nw_src[0..7]->eth_src[16..23],output:4",
    f"table=9,priority=1,actions={STAMP},output:3"]

GROUP = ("group_id=1,type=select,selection_method=dp_hash,"
         "bucket=actions=resubmit(,7),bucket=actions=dec_ttl,resubmit(,7)")


def frame(route, source, destination, protocol, segment, *, sender=1, vlan=0):
    return frames.ethernet(
        (f"02:00:00:00:00:{sender:02x}", f"02:00:00:00:00:{route:02x}"),
        frames.ip(source, destination, protocol, segment), vlan)


def fragments(whole, identity):
    """Splits an untagged IPv4 frame in two."""
    for field, part in ((0x2000, whole[34:434]), (400 // 8, whole[434:])):
        start = (whole[14:16] + struct.pack("!3H", 20 + len(part), identity,
                                            field) + whole[22:24])
        yield (whole[:14] + start + frames.checksum(start + whole[26:34])
               + whole[26:34] + part)


def random_frames(rng):
    """One packet, or two fragments, of one of a few connections.  Each has a
    client port of its own, so that NAT need not choose one at random."""
    number = rng.randrange(12)
    client, server, back = (
        ("10.0.0.1", "10.0.1.1", ("10.0.1.1", PUBLIC)),
        ("10.0.0.2", SERVICE, ("10.0.1.1", "10.0.0.2")),
        ("10.0.0.3", "10.0.1.3", ("10.0.1.3", "10.0.0.3")),
        ("2001:db8::1", "2001:db8::2", ("2001:db8::2", "2001:db8::1")),
    )[number % 4]
    is_reply = rng.random() < 0.4
    hosts = back if is_reply else (client, server)
    ports = (2000 + number, 80)[::-1 if is_reply else 1]
    route = rng.choice([0, 1] * 6 + list(range(len(ROUTES))))
    if number % 4 < 3 and number >= 8 and rng.random() < 0.05:
        return list(fragments(
            frame(route % 3, *hosts, UDP, frames.udp(*ports, bytes(500))),
            rng.randrange(1 << 16)))

    payload = rng.randbytes(rng.choice([0, 0, 0, 7, 100]))
    flags = rng.choice([ACK] * 12 + [SYN | is_reply * ACK] * 3
                       + [FIN | ACK, RST, SYN | FIN])
    packet = bytearray(frame(
        route, *hosts,
        *((UDP, frames.udp(*ports, payload)) if number >= 8
          else (TCP, frames.tcp(*ports, flags, payload))),
        sender=rng.randrange(3), vlan=5 * (rng.random() < 0.1)))
    if rng.random() < 0.03:
        packet[rng.choice([22, -1])] ^= 0x10
    return [bytes(packet)]


def through_tunnel(rng, packet):
    """A few have a runt inside, or an unknown version of Geneve."""
    chance = rng.random()
    outer = bytearray(tunneled(packet[:10] if chance < 0.01 else packet,
                               rng.randrange(2), 1))
    outer[40:43] = (0, 0, outer[42] | (chance > 0.99) << 6)
    return bytes(outer)


def count(switch, name):
    return int(switch.call("coverage/read-counter", name))


def counters(switch):
    stats = switch.call("dpif-netdev/pmd-stats-show")
    return Counter({
        **{(flow, i): n for flow, counts in switch.counters().items()
           for i, n in enumerate(counts)},
        **{name: sum(map(int, re.findall(rf"{name}: (\d+)", stats)))
           for name in ("recirculations", "hits")},
        **{name: count(switch, name) for name in COUNTERS}})


def send_warm(switch, packets, port="p1"):
    """Sends 'packets' to an empty conntrack until they need no upcall, which
    on stock lets a packet overtake others.  Returns what that last time did.
    """
    for _ in range(6):
        switch.call("dpctl/flush-conntrack")
        # A sweep frees room in a zone, so it must not come among the packets.
        # This brings it on now, and the next is 20 s away.
        switch.call("time/warp", "21000")
        upcalls, before = switch.upcalls(), counters(switch)
        n_sent = {n: len(switch.output(n)) for n in (3, 4, 5, 6)}
        switch.send(packets, port)
        if switch.upcalls() == upcalls:
            return {
                **{n: switch.output(n)[skip:] for n, skip in n_sent.items()},
                "counters": counters(switch) - before,
                "connections": sorted(
                    switch.call("dpctl/dump-conntrack").splitlines())}
    raise AssertionError("the upcalls go on")


def run_rounds(ovs, engine, seed, settings):
    rng = random.Random(seed)
    with DummySwitch(ovs, {**SETTINGS, **settings,
                           "dpcls-engine": engine}) as switch:
        switch.add_tunnel()
        switch.of("add-group", "br0", GROUP)
        switch.load(FLOWS + [
            f"priority=3,in_port={TUNNEL},tun_id=1,ip,"
            "actions=ct(zone=2,table=1)"])
        switch.call("dpctl/ipf-set-min-frag", "v4", "400")
        switch.call("dpctl/ct-set-limits", "zone=1,limit=9", "zone=2,limit=5")
        switch.revalidate()
        outcomes = []
        for _ in range(3):
            direct, inner = ([packet for _ in range(8 * BURST)
                              for packet in random_frames(rng)]
                             for _ in range(2))
            outer = [through_tunnel(rng, packet) for packet in inner
                     if len(packet) < 400 and packet[20:22] != b"\0\x32"]
            outcomes += [send_warm(switch, direct),
                         send_warm(switch, outer, "p12")]
        return outcomes, {
            name: count(switch, f"lookahead_{name}")
            for name in ("hit", "ct", "undone")}


def random_traffic(ovs, seed, *settings):
    """Few connections, so that the packets of a batch affect each other."""
    settings = dict(setting.split("=") for setting in settings)
    expected, unused = run_rounds(ovs, "tss", int(seed), settings)
    got, used = run_rounds(ovs, "auto", int(seed), settings)
    print(used)
    for ours, theirs in zip(got, expected):
        for name, value in theirs.items():
            assert ours[name] == value, f"{name}: {ours[name]}, not {value}"
            assert value, f"nothing for {name}"
    unmet = [name for name in COUNTERS
             if not any(outcome["counters"][name] for outcome in got)]
    # This release's conntrack takes any IP checksum on trust.
    is_trusting = 'VERSION "3.5.0"' in (ovs / "config.h").read_text()
    assert unmet == ["conntrack_l3csum_err"] * is_trusting, unmet
    assert not any(unused.values()), unused
    assert all(n > 20 for n in used.values()), used


def syn(route, port, sender=1):
    return frame(route, "10.0.0.3", "10.0.1.3", TCP, frames.tcp(port, 80, SYN),
                 sender=sender)


def reply_in_same_batch(ovs):
    """The reply's forecast is made before the request has committed."""
    with DummySwitch(ovs, SETTINGS) as switch:
        switch.load(f for f in FLOWS if "group" not in f)
        sent = send_warm(switch, [
            packet for port in range(2000, 2000 + BURST // 2)
            for packet in (syn(0, port), frame(
                1, "10.0.1.3", "10.0.0.3", TCP,
                frames.tcp(80, port, SYN | ACK)))])
        assert [len(sent[n]) for n in (3, 4, 5)] == [BURST // 2] * 2 + [0]
        assert count(switch, "lookahead_undone") >= BURST // 2


def second_tag(ovs):
    """The pass after ct() cannot parse beyond the tag that was pushed."""
    with DummySwitch(ovs, SETTINGS) as switch:
        switch.load([*(f"tcp,tp_src={n}/1,actions=push_vlan:0x8100,"
                       "set_field:4101->vlan_vid,"
                       f"ct(commit,zone={n},table=1)" for n in (0, 1)),
                     "table=1,actions=3"])
        packets = [frame(0, "10.0.0.3", "10.0.1.3", TCP,
                         frames.tcp(port, 80, SYN), vlan=6)
                   for port in range(2000, 2000 + BURST)]
        assert len(send_warm(switch, 3 * packets)[3]) == 3 * BURST


def limit_goes_to_the_first(ovs):
    """The first packet needs a pass more than the second to commit."""
    with DummySwitch(ovs, SETTINGS) as switch:
        switch.load(f for f in FLOWS if "group" not in f)
        switch.call("dpctl/ct-set-limits", "zone=1,limit=1")
        sent = send_warm(switch, [syn(3, 2001), syn(0, 2002)])
        assert [packet[34:36] for packet in sent[3]] == [
            (2001).to_bytes(2), (2002).to_bytes(2)]
        connections = switch.call("dpctl/dump-conntrack")
        assert re.findall(r"orig=\S*?sport=(\d+)", connections) == ["2001"]
        assert count(switch, "lookahead_ct") >= 3


def expectation_in_same_batch(ovs):
    """FTP announces a connection that the next packet opens."""
    def control(is_reply, flags, payload=b""):
        step = -1 if is_reply else 1
        return frame(0, *("10.0.0.3", "10.0.1.3")[::step], TCP,
                     frames.tcp(*(2000, 21)[::step], flags, payload))

    with DummySwitch(ovs, SETTINGS) as switch:
        switch.load([
            "priority=2,tcp,dl_dst=02:00:00:00:00:00,"
            "actions=ct(commit,alg=ftp),output:3",
            "priority=1,tcp,actions=ct(table=1)",
            "table=1,ct_state=+rel,actions=output:4",
            "table=1,ct_state=-rel,actions=output:5"])
        sent = send_warm(switch, [
            control(False, SYN), control(True, SYN | ACK),
            control(False, ACK, b"PORT 10,0,0,3,7,209\r\n"),
            *(frame(1, "10.0.1.3", "10.0.0.3", TCP, frames.tcp(20, port, SYN))
              for port in (2001, 2002))])
        assert [len(sent[n]) for n in (3, 4, 5)] == [3, 1, 1]


def live_after_conntrack(ovs):
    """Packets that were put back must not be counted on a live flow."""
    def play(settings):
        rng = random.Random(1)
        with DummySwitch(ovs, settings) as switch:
            switch.load([
                *(f"tcp,dl_src=02:00:00:00:00:{n:02x},"
                  f"actions=set_field:{n}->pkt_mark,ct(table=1)"
                  for n in range(20)),
                *(f"table=1,priority=2,ct_state=+new,tcp,tcp_src={port},"
                  f"nw_dst=10.0.0.0/{8 + port % 13},"
                  f"actions=ct(commit),output:{3 + port % 2}"
                  for port in range(2000, 4000, 3)),
                "table=1,priority=1,ct_state=+new,actions=output:5",
                "table=1,priority=0,actions=output:6"])
            switch.settle()
            switch.send([syn(0, 1, sender) for sender in range(20)])
            for _ in range(20):
                ports = rng.sample(range(2000, 4000), BURST - 8)
                switch.send([
                    frame(0, "10.0.0.3", "10.0.1.3", TCP,
                          frames.tcp(port, 80, ACK), sender=port % 10 + 10 * i)
                    for i, some in enumerate((ports, ports[:8]))
                    for port in some])
            return ([sorted(switch.counters().items()),
                     *(sorted(switch.output(n)) for n in (3, 4, 5, 6))],
                    count(switch, "lookahead_live"),
                    count(switch, "lookahead_undone"))

    expected, _, _ = play({**SETTINGS, "dpcls-engine": "tss"})
    got, n_live, n_undone = play({"live-tables": "always"})
    for ours, theirs in zip(got, expected):
        assert ours == theirs and ours, set(ours) ^ set(theirs)
    assert n_live > 5 * BURST and n_undone > 10, (n_live, n_undone)


def port_used_again(ovs):
    """A SYN replaces a connection with NAT that has closed."""
    with DummySwitch(ovs, SETTINGS) as switch:
        switch.load(f for f in FLOWS if "group" not in f)
        reset = frame(0, "10.0.1.3", "10.0.0.3", TCP,
                      frames.tcp(80, 2000, RST | ACK))
        for packet in 2 * [syn(0, 2000), reset]:
            switch.send([packet])
        assert [len(switch.output(n)) for n in (3, 4, 5)] == [2, 2, 0]


def hints(ovs):
    """A hint must not outlast its megaflow, nor serve a packet that only has
    the same hash."""
    def load(switch, ports):
        switch.of("del-flows", "br0")
        switch.load(
            f"in_port={in_port},udp,dl_dst=02:00:00:00:00:{route:02x},"
            f"nw_dst=10.0.0.0/{8 + i % 20},udp_dst={1000 + i},"
            f"actions=output:{ports[2 * in_port - 2 + route]}"
            for i in range(n) for route in (0, 1) for in_port in (1, 2))
        switch.revalidate()

    def expect(switch, ports):
        for in_port in (1, 2):
            for route in (0, 1):
                out = f"p{ports[2 * in_port - 2 + route]}"
                before = switch.port_count(out, "TX")
                switch.send(2 * [
                    frame(route, "10.9.9.9", "10.0.0.1", UDP,
                          frames.udp(5, 1000 + i, b"")) for i in range(n)],
                    f"p{in_port}")
                assert switch.port_count(out, "TX") == before + 2 * n

    n = 600
    with DummySwitch(ovs, {**SETTINGS, "emc-insert-inv-prob": "0"}) as switch:
        for ports in ((3, 4, 5, 6), (4, 5, 6, 3)):
            load(switch, ports)
            expect(switch, ports)
            before = count(switch, "flow_hint_hit")
            expect(switch, ports)
            switch.revalidate()
            assert count(switch, "flow_hint_hit") > before + n
            switch.call("revalidator/purge")


run_case(globals())
