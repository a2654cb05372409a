# SPDX-License-Identifier: Apache-2.0
"""Ways in which the defaults could cost an operator more than stock does."""
import random
import re
from ipaddress import ip_address, ip_network

from dummy import SENTINEL_FLOW, DummySwitch, run_case, tunneled, wait_until
from tuplecls import frames

TSS = {"classifier-engine": "tss", "dpcls-engine": "tss"}
CACHED = {"live-tables": "never"}


def net(value, length):
    return ip_network((value, length), False)


def outsiders(ovs, telling_field):
    """One field rules out all flows at its first bits, whichever it is."""
    rng = random.Random(1)
    fields = ("nw_src", "nw_dst", "tp_src", "tp_dst")
    widths = dict(zip(fields, (32, 32, 16, 16)))
    rules = [{name: rng.getrandbits(width - 4 * (name == telling_field))
              for name, width in widths.items()} for _ in range(1000)]
    flows = [f"priority={100 + i},udp,"
             f"nw_src={net(rule['nw_src'], rng.randint(16, 32))},"
             f"nw_dst={net(rule['nw_dst'], rng.randint(16, 32))},"
             f"tp_src={rule['tp_src']},tp_dst={rule['tp_dst']},actions=drop"
             for i, rule in enumerate(rules)]
    for rule in rules:
        width = widths[telling_field]
        rule[telling_field] = rng.randrange(1 << width - 4, 1 << width)

    with DummySwitch(ovs, CACHED) as switch:
        switch.load([*flows, "priority=0,actions=3"])
        switch.settle()
        switch.send([frames.udp_frame(
            (str(ip_address(rule["nw_src"])), rule["tp_src"]),
            (str(ip_address(rule["nw_dst"])), rule["tp_dst"]))
            for rule in rules])
        assert len(switch.output(3)) == len(rules)
        assert switch.megaflows() <= 12, switch.megaflows()


def from_host(n):
    return frames.udp_frame((f"fd00::{n:x}", 1), ("fd01::1", 2))


def turn_off_ipv6_tries(switch):
    """They are on by default since 3.5, and shorten stock's masks too."""
    switch.vsctl("--", "--id=@t", "create", "Flow_Table",
                 "prefixes=ip_dst,ip_src",
                 "--", "set", "Bridge", "br0", "flow_tables:0=@t")


def small_table_with_many_megaflows(ovs):
    with DummySwitch(ovs, CACHED) as switch:
        turn_off_ipv6_tries(switch)
        switch.load(["priority=2,ipv6,ipv6_src=fd77::1,actions=drop",
                     "priority=1,actions=3"])
        switch.send([from_host(n) for n in range(1, 11)])
        assert switch.shown("engine").startswith("tss")
        assert switch.megaflows() == 10

        switch.send([from_host(n) for n in range(11, 600)])
        wait_until(lambda: not switch.shown("engine").startswith("tss"),
                   "the table has an index")
        switch.settle()
        before = switch.upcalls()
        switch.send([from_host(n) for n in range(1, 1200)])
        assert switch.upcalls() <= before + 1
        assert switch.megaflows() >= 200, "the old megaflows have gone"


def small_table_with_unsteady_megaflows(ovs):
    """Stock's mask for this packet has a field that it lacks."""
    ping = frames.ethernet(frames.MACS, frames.ip(
        "fd00::1", "fd00::2", frames.ICMP6, bytes([128]) + bytes(15)))

    def upcalls_for_changes(switch):
        before = switch.upcalls()
        for n in range(4):
            switch.load([f"table=9,cookie={before},reg0={n},actions=drop"])
            switch.revalidate()
            switch.send([ping])
        return switch.upcalls() - before

    for settings, expected in ((TSS, 4), ({}, 0)):
        with DummySwitch(ovs, settings) as switch:
            switch.load(["priority=2,icmp6,icmp_type=135,icmp_code=0,"
                         "nd_target=fd00::9,actions=4",
                         "priority=1,actions=3"])
            switch.send([ping])
            upcalls_for_changes(switch)
            upcalls_for_changes(switch)
            assert upcalls_for_changes(switch) == expected, settings


def count_masks(switch):
    return len({tuple(re.findall(r"(\w+)=[^,/)]*(/[^,)]*)?",
                                 line.split("packets:")[0]))
                for line in switch.dump_megaflows()})


def going_back(ovs, key, value):
    rng = random.Random(1)
    base = [0xfd << 120 | rng.getrandbits(100) for _ in range(20)]

    def near():
        return rng.choice(base) ^ 1 << rng.randrange(100)

    flows = [f"priority={10 + i},ipv6,"
             f"ipv6_src={net(near(), rng.randint(40, 128))},"
             f"ipv6_dst={net(near(), rng.randint(40, 128))},actions=drop"
             for i in range(400)]
    packets = [frames.udp_frame((str(ip_address(near())), 1),
                                (str(ip_address(near())), 2))
               for _ in range(400)]

    def masks_after_traffic(switch):
        switch.settle()
        switch.send(packets)
        return count_masks(switch)

    with DummySwitch(ovs, TSS) as switch:
        turn_off_ipv6_tries(switch)
        switch.load(flows)
        stock = masks_after_traffic(switch)
    with DummySwitch(ovs, CACHED) as switch:
        turn_off_ipv6_tries(switch)
        switch.load(flows)
        assert masks_after_traffic(switch) > stock
        # A revalidation can overlook a megaflow that none has seen before.
        switch.revalidate()
        switch.configure({key: value})
        assert (masks := masks_after_traffic(switch)) <= stock, (masks, stock)
        assert switch.shown("engine").startswith("tss")


def tunnel_options_across_recirculation(ovs):
    """Stock's mask for table 0 has the option, which saves table 1."""
    packet = frames.udp_frame(("10.0.0.1", 1), ("10.0.0.2", 2))
    with DummySwitch(ovs, {"classifier-engine": "tupletree"}) as switch:
        switch.add_tunnel()
        switch.load(["priority=2,tun_metadata0=0/1,ipv6,actions=drop",
                     "priority=1,ip,actions=ct(table=1)",
                     "table=1,tun_metadata0=0/1,actions=3",
                     "table=1,tun_metadata0=1/1,actions=4"])
        for option in (3, 6):
            switch.send([tunneled(packet, 0, option)], "p12")
        assert [len(switch.output(n)) for n in (3, 4)] == [1, 1]


def no_stalls(ovs):
    """The daemon logs an error if it does long work in the wrong place, and
    DummySwitch fails on that."""
    rng = random.Random(1)
    with DummySwitch(ovs, CACHED, pmds=True) as switch:
        switch.load([SENTINEL_FLOW, "table=1,priority=1,arp,actions=3",
                     "table=1,priority=0,actions=3",
                     *(f"table=1,priority=9,ip,nw_src={ip_address(n)},"
                       "actions=4" for n in range(6000)),
                     "udp,actions=learn(table=1,priority=2,eth_dst),"
                     "goto_table:1"])
        assert switch.shown("engine", 1).startswith("tss")
        switch.send([frames.udp_frame((str(ip_address(n)), 1), ("10.0.0.1", 2))
                     for n in range(3000)])
        switch.drain()
        assert switch.shown("masks", 1) == "4"

        for engine in ("tss", "smartsplit", "tss", "auto"):
            switch.configure({"dpcls-engine": engine,
                              "classifier-engine": engine})
            switch.load([f"table=1,priority=5,ip,nw_dst="
                         f"{net(rng.getrandbits(32), rng.randint(20, 32))},"
                         "actions=5" for _ in range(3000)])
            switch.of("mod-flows", "br0", "table=1,ip,actions=6")
            switch.settle()
        assert len(switch.output(4)) == 3000


def new_masks_change_the_verdict(ovs):
    rng = random.Random(1)
    with DummySwitch(ovs) as switch:
        switch.load([*(f"priority=50,dl_dst={rng.randbytes(6).hex(':')},"
                       "actions=3" for _ in range(20000)),
                     "priority=3,arp,actions=3", "priority=2,ipv6,in_port=2,"
                     "actions=3", "priority=1,actions=3"])
        switch.settle()
        assert switch.shown("engine").startswith("tss"), switch.show()
        switch.load([f"priority={100 + i},ip,"
                     f"nw_src={net(rng.getrandbits(32), 8 + i % 20)},"
                     f"nw_dst={net(rng.getrandbits(32), 8 + i // 20)},"
                     "actions=4" for i in range(400)])
        wait_until(lambda: not switch.shown("engine").startswith("tss"),
                   "an engine takes over")


def idle_ports_are_cheap(ovs):
    with DummySwitch(ovs, {"dpcls-engine": "tupletree"}) as switch:
        switch.load(["ipv6,actions=3"])
        switch.send([from_host(1)])
        shown = switch.call("dpif-netdev/dpcls-show")
        assert int(re.search(r"bytes: (\d+)", shown)[1]) < 4096, shown


def instruction_set(ovs):
    def kernels():
        return re.search(r"kernels: (\w+)", switch.call("tuplecls/engines"))[1]

    with DummySwitch(ovs) as switch:
        best = kernels()
        for value, expected in (("portable", "portable"), ("mmx", "portable"),
                                ("auto", best)):
            switch.configure({"lookup-isa": value})
            assert kernels() == expected
        assert 'ignoring unknown instruction set "mmx"' in switch.log()


if __name__ == "__main__":
    run_case(globals())
