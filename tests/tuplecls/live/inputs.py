# SPDX-License-Identifier: Apache-2.0
"""Flows, packets and helpers for the tests of live tables."""
from ipaddress import ip_address

from dummy import DummySwitch, wait_until
from tuplecls import frames

# Gives even the smallest table an index, and so makes it live.
ALWAYS = {"classifier-engine": "tupletree", "live-tables": "always"}


def packet(n, port=80, ttl=64):
    """Goes to host 'n', from a sender of its own."""
    return frames.udp_frame((str(ip_address(11 << 24 | n)), 1000),
                            (f"10.0.{n % 250}.1", port), n.to_bytes(18),
                            ttl=ttl)


def hosts(n, actions, fields=""):
    return [f"{fields}priority=10,ip,nw_dst=10.0.{i}.1,actions={actions}"
            .replace("HOST", str(i + 1)) for i in range(n)]


def monitor(switch):
    """Returns a function that returns the messages to a controller so far."""
    switch.spawn("ovs-ofctl", "-P", "nxt_packet_in", "monitor", "br0", "65534",
                 "invalid_ttl", f"--unixctl={switch.directory}/monitor.ctl",
                 name="monitor")
    control = ["-t", f"{switch.directory}/monitor.ctl"]
    wait_until((switch.directory / "monitor.ctl").exists, "it has started", 30)
    switch.appctl(*control, "ofctl/barrier")

    def messages():
        switch.call("version")
        switch.appctl(*control, "ofctl/barrier")
        return (switch.directory / "monitor.stderr").read_text()
    return messages


def warp(switch, seconds):
    for _ in range(seconds):
        switch.call("time/warp", "1000")
        switch.revalidate()


def access_list(actions, n=1000, table=0):
    """Sets apart the senders of packet(), four at a time."""
    return [f"table={table},priority=9,ip,"
            f"nw_src={ip_address(11 << 24 | 4 * i)}/30,"
            f"nw_dst=10.0.0.0/{8 + i % 5},actions={actions}" for i in range(n)]


def coverage(switch, name):
    """The main thread shows its own counts only once a second."""
    switch.call("time/warp", "1001")
    switch.call("version")
    return int(switch.call("coverage/read-counter", name))


def audited(ovs, settings=ALWAYS, **options):
    switch = DummySwitch(ovs, settings, **options)
    switch.env["TUPLECLS_AUDIT"] = "1"
    return switch
