# SPDX-License-Identifier: Apache-2.0
"""Live tables on bridges that sample packets or have in-band control."""
import socket
import struct
from collections import Counter

from dummy import run_case, wait_until
from inputs import ALWAYS, access_list, audited, packet
from tuplecls import frames

N_PACKETS = 192


def sflow_records(datagram):
    """Yields each flow sample's ports and the types of its records."""
    n_samples, = struct.unpack_from("!I", datagram, 24)
    at = 28
    for _ in range(n_samples):
        kind, size = struct.unpack_from("!2I", datagram, at)
        if kind == 1:
            ports = struct.unpack_from("!2I", datagram, at + 28)
            n_records, = struct.unpack_from("!I", datagram, at + 36)
            place, types = at + 40, []
            for _ in range(n_records):
                record, length = struct.unpack_from("!2I", datagram, place)
                types.append(record)
                place += 8 + length
            yield ports, tuple(types)
        at += 8 + size


def ipfix_records(datagram):
    """Yields each data set's template and size."""
    at = 16
    while at < len(datagram):
        template, size = struct.unpack_from("!2H", datagram, at)
        if template >= 256:
            yield template, size
        at += size


def collect(ovs, kind, settings):
    """Half of the packets leave through a tunnel, which sFlow reports only if
    it finds their megaflow."""
    parse = sflow_records if kind == "sflow" else ipfix_records
    with (socket.socket(type=socket.SOCK_DGRAM) as collector,
          audited(ovs, settings) as switch):
        collector.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        collector.bind(("127.0.0.1", 0))
        collector.setblocking(False)
        switch.add_tunnel()
        switch.of("add-flow", "phy", "priority=40000,in_port=LOCAL,actions=12")
        switch.call("tnl/neigh/set", "phy", "192.0.2.2", frames.MACS[0])
        switch.vsctl("--", "--id=@x", "create", kind, "sampling=1",
                     f'targets="127.0.0.1:{collector.getsockname()[1]}"',
                     *["agent=lo", "polling=0"] * (kind == "sflow"),
                     "--", "set", "Bridge", "br0", f"{kind}=@x")
        switch.load([flow.replace("OUT", "3" if i % 2 else
                                  "set_field:192.0.2.2->tun_dst,8")
                     for i, flow in enumerate(access_list("OUT"))])
        switch.settle()
        records = Counter()

        def has_all():
            try:
                while True:
                    records.update(parse(collector.recv(1 << 16)))
            except BlockingIOError:
                switch.call("time/warp", "1000")
            return records.total() >= n_sent

        for n_sent in range(16, N_PACKETS + 1, 16):
            switch.send([packet(4 * n) for n in range(n_sent - 16, n_sent)])
            wait_until(has_all, "the samples come")
        has_all()
        return records, switch.live_packets()


def same_records(ovs, kind):
    expected, _ = collect(ovs, kind, {"classifier-engine": "tss",
                                      "dpcls-engine": "tss"})
    seen, n_live = collect(ovs, kind, ALWAYS)
    assert seen == expected, (seen, expected)
    assert kind == "ipfix" or len({types for _, types in seen}) == 2, seen
    assert n_live > N_PACKETS / 2


def in_band(ovs):
    """A DHCP server's reply also goes to the local port."""
    with socket.socket() as controller, audited(ovs) as switch:
        controller.bind(("127.0.0.1", 0))
        switch.vsctl("set-controller", "br0",
                     f"tcp:127.0.0.1:{controller.getsockname()[1]}")
        switch.load(["udp,actions=3"])
        wait_until(lambda: "priority=18000" in switch.call(
            "bridge/dump-flows", "br0"), "in-band control has its flows")
        switch.settle()
        for _ in range(2):
            for ports in ((66, 68), (67, 69), (40000, 68), (67, 68)):
                switch.send([frames.udp_frame(("11.0.0.1", ports[0]),
                                              ("10.0.0.1", ports[1]))])
        assert len(switch.output(3)) == 8
        assert switch.port_count("br0", "TX") == 2
        assert switch.live_packets() == 4


if __name__ == "__main__":
    run_case(globals())
