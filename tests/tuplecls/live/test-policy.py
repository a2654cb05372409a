# SPDX-License-Identifier: Apache-2.0
"""What "live-tables=auto" makes of traffic.  test-policy.c has the rule."""
import re

from dummy import DummySwitch, run_case, wait_until
from inputs import access_list, coverage, packet


def scan(switch, start=0, n=3000):
    switch.send([packet(i) for i in range(start, start + n)])


def only_where_needed(ovs):
    """Three large tables, of which only the second tells the senders apart."""
    def others(table, actions):
        return [f"table={table},priority=0,actions={actions}", *(
            f"table={table},ip,nw_src=200.{i // 200}.{i % 200}.0/{24 + i % 5},"
            "actions=drop" for i in range(400))]

    with DummySwitch(ovs) as switch:
        switch.load([*others(0, "goto_table:1"), *others(2, "3"),
                     *access_list("goto_table:2", table=1)])
        switch.settle()
        scan(switch, n=60)
        assert not coverage(switch, "live_flow_add")
        scan(switch, 60)
        assert [int(switch.shown("live packets", n)) > 0
                for n in range(3)] == [False, True, False]
        assert coverage(switch, "live_flow_add") == 2
        assert len(switch.output(3)) == 3060

        shown = switch.call("tuplecls/threads")
        assert f"live packets: {switch.live_packets()}\n" in shown, shown
        assert re.search(r"cycles per live packet: [1-9]", shown), shown


def nothing_shared(ovs):
    """Each sender has an outcome or a hash of its own."""
    own = [flow.replace("OWN", str(i))
           for i, flow in enumerate(access_list("set_field:OWN->pkt_mark,3"))]
    hashed = access_list("multipath(nw_src,0,modulo_n,2,0,reg0[0..7]),3")
    for flows, n_megaflows in ((own, 750), (hashed, 3000)):
        with DummySwitch(ovs) as switch:
            switch.load(flows)
            switch.settle()
            scan(switch)
            for count in switch.upcalls(), switch.megaflows():
                assert n_megaflows <= count <= 1.1 * n_megaflows, count
            assert not switch.live_packets()


def regulars_get_cached(ovs):
    with DummySwitch(ovs) as switch:
        switch.load(access_list("3"))
        switch.settle()
        scan(switch)
        assert switch.live_packets() > 1000

        def goes_live():
            before = switch.live_packets()
            switch.send(48 * [packet(3999), packet(3990)])
            return switch.live_packets() > before

        wait_until(lambda: not goes_live(), "they have megaflows")
        assert coverage(switch, "live_rent_paid") >= 1


def changes_keep_megaflows(ovs):
    """A new flow holds for live packets at once, and costs no megaflow."""
    with DummySwitch(ovs) as switch:
        switch.load([*access_list("goto_table:1"), "table=1,actions=3"])
        switch.settle()
        scan(switch, n=2000)
        n_added = coverage(switch, "live_flow_add")
        for i in range(10):
            switch.load([f"ip,nw_src=12.0.0.{4 * i}/30,actions=drop",
                         f"table=1,reg0={i + 1},actions=drop"])
            switch.revalidate()
            scan(switch, 2000 + 96 * i, 96)
        assert coverage(switch, "live_flow_add") == n_added == 2
        assert not coverage(switch, "live_megaflow_outdated")

        switch.call("revalidator/pause")
        switch.load(["table=1,actions=4"])
        scan(switch, 3500, 96)
        assert len(switch.output(4)) == 96
        assert coverage(switch, "live_megaflow_outdated")


if __name__ == "__main__":
    run_case(globals())
