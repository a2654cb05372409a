# SPDX-License-Identifier: Apache-2.0
"""Two PMD threads forward the same connections, which expire and are flushed.

    test-shared-connections.py OVS share ROUNDS

It is meant for the sanitizers.  It also checks that each packet comes out
once, and with the addresses that its state calls for.
"""
import random
from collections import Counter

from dummy import CHUNK, SENTINEL_FLOW, DummySwitch, run_case, wait_until
from tuplecls import frames

N_CONNECTIONS = 48
SERVER, NAT = "10.1.0.1", "10.2.0.1"
NEW, ESTABLISHED, REPLY, STRAY = 3, 4, 5, 6

# Each connection has megaflows of its own, as it might under OVN.
FLOWS = [
    SENTINEL_FLOW,
    *(f"udp,tp_{side}={1000 + n},actions=ct(zone={n % 3},nat,table=1)"
      for n in range(N_CONNECTIONS) for side in ("src", "dst")),
    *(f"table=1,priority=3,ip,nw_dst={SERVER},ct_state=+new-snat,"
      f"ct_zone={zone},actions=ct(commit,zone={zone},nat(src={NAT}),"
      f"exec(set_field:1->ct_mark)),{NEW}" for zone in range(3)),
    f"table=1,priority=2,ct_state=+new+snat,actions={NEW}",
    f"table=1,priority=2,ct_state=+est-rpl,actions={ESTABLISHED}",
    f"table=1,priority=2,ct_state=+est+rpl,actions={REPLY}",
    f"table=1,priority=1,actions={STRAY}"]


def client(n):
    return f"10.0.0.{n + 1}"


def packet(n, is_reply, serial):
    ends = ((SERVER, 53), (NAT, 1000 + n)) if is_reply else (
        (client(n), 1000 + n), (SERVER, 53))
    return frames.udp_frame(*ends, bytes([n]) + serial.to_bytes(17))


def share(ovs, n_rounds):
    rng = random.Random(1)
    n_sent = 0
    with DummySwitch(ovs, pmds=True) as switch:
        switch.load(FLOWS)
        switch.call("dpctl/ct-set-limits", "zone=1,limit=1000")
        for _ in range(int(n_rounds)):
            for port in ("p1", "p2"):
                chunk = [packet(rng.randrange(N_CONNECTIONS),
                                rng.getrandbits(1), n_sent + i)
                         for i in range(CHUNK)]
                switch.call("netdev-dummy/receive", port,
                            *map(bytes.hex, chunk))
                n_sent += CHUNK
            # The threads are busy with those meanwhile.
            switch.call(*rng.choice((
                ("dpctl/flush-conntrack",), ("time/warp", "61000"),
                ("dpctl/flush-conntrack", "zone=1"), ("dpctl/dump-conntrack",),
                ("version",))))
            wait_until(lambda: sum(switch.port_count(port, "RX") for port
                                   in ("p1", "p2")) == n_sent, "all are taken")
        switch.drain()

        outputs = {port: switch.output(port)
                   for port in (NEW, ESTABLISHED, REPLY, STRAY)}
        assert all(outputs.values()), "a state is missing"
        serials = Counter(int.from_bytes(frame[-17:])
                          for port in outputs for frame in outputs[port])
        assert serials == Counter(range(n_sent)), "lost or doubled"
        for frame in outputs[ESTABLISHED]:
            assert frame[26:30] == frames.packed(NAT), frame.hex()
        for frame in outputs[REPLY]:
            expected = frames.packed(client(frame[-18]))
            assert frame[30:34] == expected, frame.hex()
        assert len(outputs[NEW]) > 4 * N_CONNECTIONS, "few were opened again"
        assert int(switch.call("coverage/read-counter", "lookahead_ct"))
        print({port: len(output) for port, output in outputs.items()})


if __name__ == "__main__":
    run_case({"share": share})
