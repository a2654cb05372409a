# SPDX-License-Identifier: Apache-2.0
"""Faults in stock's translation that patches/fixes mends."""
import struct
import sys

from dummy import DummySwitch, run_case
from tuplecls import frames

SKIP = 77


def udp(host=1):
    return frames.udp_frame((f"11.0.0.{host}", 1000), ("10.0.0.1", 80))


def outputs(switch, flows, packets):
    """Returns what ports 3 and 4 send."""
    before = [len(switch.output(n)) for n in (3, 4)]
    switch.of("del-flows", "br0")
    switch.load(flows)
    switch.revalidate()
    for packet in packets:
        switch.send([packet])
    return [switch.output(n)[start:] for n, start in zip((3, 4), before)]


def header_scopes(ovs):
    """Table 1 changes the headers of a copy, and port 3 gets the original."""
    inner = udp()
    in_nsh = frames.ethernet(frames.MACS, frames.nsh(1, 63, inner))
    others = ["clone(resubmit(,1)),3",
              "clone(check_pkt_larger(9)->reg0[0],resubmit(,1)),3", "group:2"]
    writer = "table=2,actions=resubmit(,1),write_actions(3)"
    with DummySwitch(ovs) as switch:
        switch.of("add-group", "br0",
                  "group_id=1,type=all,bucket=resubmit(,1),bucket=3")
        switch.of("add-group", "br0",
                  "group_id=2,type=indirect,bucket=resubmit(,2)")
        switch.add_patched_bridge()
        for packet, change, size in (
                (inner, "encap(nsh),encap(ethernet)", None),
                (inner, "encap(nsh),encap(ethernet),4", len(in_nsh)),
                (inner, "encap(mpls),encap(ethernet),4", len(inner) + 18),
                (in_nsh, "decap(),decap(),4", len(inner))):
            flow = (f"table=1,dl_type=0x{packet[12:14].hex()},"
                    f"actions={change}")
            switch.load(["actions=resubmit(,1)", flow], "br1")
            # A recirculation, as for decap, would end the others early.
            for scope in ("group:1", "7,3", *others * (packet == inner)):
                originals, copies = outputs(
                    switch, [f"actions={scope}", flow, writer], [packet] * 2)
                assert originals == [packet] * 2, (scope, change, originals)
                assert [len(copy) for copy in copies] == [size] * 2 * bool(
                    size and scope != "7,3"), (scope, change, copies)


def encap_over_labels(ovs):
    """The inner label, which a lookup has read, stays in the mask."""
    packets = [frames.ethernet(frames.MACS, frames.mpls([n], 64, bytes(44)))
               for n in (16, 17)]
    with DummySwitch(ovs) as switch:
        sent = outputs(switch, [
            f"mpls,mpls_label={label},"
            f"actions=encap(mpls),encap(ethernet),{label - 13}"
            for label in (16, 17)], packets)
        assert [[frame[18:] for frame in port] for port in sent] == [
            packets[:1], packets[1:]], sent


def hash_after_recirculation(ovs):
    """A megaflow that picks a bucket must not take unhashed packets."""
    with DummySwitch(ovs, {"emc-insert-inv-prob": "0"}) as switch:
        switch.of("add-group", "br0",
                  "group_id=1,type=select,bucket=3,bucket=4")
        sent = outputs(switch, ["actions=debug_recirc,group:1"],
                       [udp(n) for n in range(200)])
        assert sum(map(len, sent)) == 200
        assert min(map(len, sent)) > 60, list(map(len, sent))
        hashing, = (line for line in switch.dump_megaflows()
                    if "hash(l4" in line or "hash(sym" in line)
        recirc_id = hashing.split(",")[0]
        assert sum(line.startswith(f"{recirc_id},")
                   for line in switch.dump_megaflows()) == 1


def hash_without_ip(ovs):
    packets = [frames.ethernet((f"02:00:00:00:01:{n:02x}", frames.MACS[1]),
                               b"\x88\xb6" + bytes(46)) for n in range(40)]
    with DummySwitch(ovs) as switch:
        sent = outputs(switch, [
            "actions=bundle(symmetric_l3l4,0,hrw,ofport,members:3,4)"],
            packets)
        assert min(map(len, sent)) > 5, list(map(len, sent))


def rewrite_after_nat(ovs):
    """The bits that are not written keep what NAT has made of them."""
    with DummySwitch(ovs) as switch:
        for match in ("udp", "udp,nw_dst=10.0.0.0/16", "udp,nw_dst=10.0.0.1"):
            for change, address in (
                    ("load:2->ip_dst[0..1]", (20, 1, 1, 6)),
                    ("set_field:2->reg0,move:reg0[0..1]->ip_dst[0..1]",
                     (20, 1, 1, 6)),
                    ("set_field:10.0.0.9->ip_dst", (10, 0, 0, 9))):
                sent, _ = outputs(
                    switch, [f"{match},actions=ct(commit,nat(dst=20.1.1.7)),"
                             f"{change},3"], [udp()] * 2)
                assert [tuple(frame[30:34]) for frame in sent
                        ] == [address] * 2, (match, change, sent)


def empty_nat(ovs):
    """Freed connections must leave nothing in conntrack's table."""
    switch = DummySwitch(ovs)
    switch.env["MALLOC_PERTURB_"] = "165"       # Spoils what is freed.
    with switch:
        switch.load(["ip,actions=ct(commit,nat),3"])
        for _ in range(10):
            switch.send([udp(host) for host in range(1, 31)])
            assert switch.call("dpctl/dump-conntrack").count("orig=") == 30
            switch.call("dpctl/flush-conntrack")
            switch.revalidate()
        assert not switch.call("dpctl/dump-conntrack").strip()


def hidden_checksums(ovs):
    """After NAT, the packet is parsed behind a new header, or cut short."""
    natted = frames.udp_frame(("11.0.0.1", 1000), ("20.1.1.7", 80))[14:]
    with DummySwitch(ovs) as switch:
        for header in ("push_vlan:0x8100,push_vlan:0x8100", "push_mpls:0x8847",
                       "encap(mpls),encap(ethernet)",
                       "encap(nsh),encap(ethernet)"):
            sent, _ = outputs(switch, [
                "ip,actions=ct(commit,nat(dst=20.1.1.7),table=1)",
                f"table=1,ip,actions={header},debug_recirc,3"], [udp()] * 2)
            assert [frame[-len(natted):] for frame in sent
                    ] == [natted] * 2, (header, sent)

        for size in (20, 40, 50):
            sent, _ = outputs(switch, [
                "ip,actions=ct(commit,nat(dst=20.1.1.7)),"
                f"output(port=3,max_len={size})"], [udp()] * 2)
            assert [frame[14:size] for frame in sent
                    ] == [natted[:size - 14]] * 2, (size, sent)


def partial_nsh_set(ovs):
    """What the action does not name stays as it is."""
    packet = frames.ethernet(frames.MACS, frames.nsh(1, 63, udp()))
    with DummySwitch(ovs) as switch:
        for change, expected in (
                ("dec_nsh_ttl",
                 frames.ethernet(frames.MACS, frames.nsh(1, 62, udp()))),
                ("set_field:0x61626364->nsh_c2",
                 packet[:26] + b"abcd" + packet[30:])):
            sent, _ = outputs(switch, [f"dl_type=0x894f,actions={change},3"],
                              [packet] * 2)
            assert sent == [expected] * 2, (change, sent)


def stack_without_bottom(ovs):
    """Such a megaflow's key does not fit, which is no fault of revalidation.
    The audit would abort if it took it for one."""
    packet = frames.ethernet(frames.MACS,
                             struct.pack("!HI42x", 0x8847, 17 << 12 | 64))
    switch = DummySwitch(ovs, {"classifier-engine": "tupletree"})
    switch.env["TUPLECLS_AUDIT"] = "1"
    switch.expected_errors = "error parsing flow key"       # As on stock.
    with switch:
        sent, _ = outputs(switch, [
            "mpls,mpls_label=17,actions=dec_mpls_ttl,3"], [packet] * 2)
        assert len(sent) == 2
        for n in range(3):
            switch.load([f"table=2,reg0={n},actions=drop"])
            switch.revalidate()
        verified = switch.call("coverage/read-counter", "revalidate_verified")
        if not int(verified):
            # Later releases fail to modify it, and so delete it at once.
            assert "failed to put[modify]" in switch.log()
            assert not switch.dump_megaflows()
            sys.exit(SKIP)


if __name__ == "__main__":
    run_case(globals())
