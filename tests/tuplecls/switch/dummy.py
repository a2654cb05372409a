# SPDX-License-Identifier: Apache-2.0
"""A switch with dummy ports, and the main program of a file of cases."""
import re
import sys
import time
from pathlib import Path

from tuplecls import frames
from tuplecls.pcap_files import read_pcap
from tuplecls.switch import BRIDGE, Switch, exit_on_signals

# The packets in a full batch, and the three batches that a dummy port queues.
BURST = 32
CHUNK = 3 * BURST

# The remote end of the tunnel, and the switch's own.
UNDERLAY = ("192.0.2.2", "192.0.2.1")
UNDERLAY_MACS = ("02:00:00:00:09:02", "02:00:00:00:09:01")
TLV_MAP = "{class=0xffff,type=0x80,len=4}->tun_metadata0"
TUNNEL = 8

# Follows the packets through an input, to tell when they are done.
SENTINEL = bytes(12) + b"\x88\xb5" + bytes(46)
SENTINEL_FLOW = "priority=65535,dl_type=0x88b5,actions=99"


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain until {what}"
        time.sleep(0.002)


def tunneled(frame, key, option):
    """Wraps 'frame' for the tunnel of DummySwitch.add_tunnel()."""
    return frames.udp_frame((UNDERLAY[0], 999), (UNDERLAY[1], 6081),
                            frames.geneve(key, option, frame), UNDERLAY_MACS)


class DummySwitch(Switch):
    """Ports p1 and p2 are inputs, and p3 to p6 record what they send.  With
    'pmds', each input has a PMD thread of its own.  What is sent in one call
    reaches the datapath in batches of 'burst' packets."""

    # A pattern for the errors that the test has caused the switch to log.
    expected_errors = "$^"

    def __init__(self, ovs, settings=None, pmds=False, burst=BURST):
        super().__init__(ovs, {
            "max-idle": "600000", "min-revalidate-pps": "0",
            "pmd-cpu-mask": "6", "pmd-rxq-assign": "roundrobin",
            "pmd-maxsleep": "1000", "pmd-sleep-max": "1000",
            **(settings or {})}, dpdk=False, options=["--dummy-numa=0,0,0"])
        for name in ("DPCLS_ENGINE", "CLASSIFIER_ENGINE", "LIVE_TABLES"):
            self.env.pop(f"TUPLECLS_{name}", None)
        self.input_type = "dummy-pmd" if pmds else "dummy"
        self.burst = burst

    def _start(self):
        super()._start()
        self.vsctl(*(word for n in (1, 2, 3, 4, 5, 6, 99)
                     for word in self.port_words(BRIDGE, n)))

    def __exit__(self, *exception):
        complaints = [line for line in re.findall(r".*\|(?:ERR|EMER)\|.*",
                                                  self.log())
                      if not re.search(self.expected_errors, line)]
        try:
            if exception and not exception[0]:
                self.check_daemons()
                assert not complaints, "\n".join(complaints)
        finally:
            super().__exit__()

    def interface_words(self, n):
        settings = ([f"type={self.input_type}"] if n < 3 else [
            "type=dummy", f"options:tx_pcap={self.directory}/p{n}.pcap"])
        return ["--", "set", "Interface", f"p{n}", f"ofport_request={n}",
                f"options:rx_burst={self.burst}", *settings]

    def port_words(self, bridge, n):
        return ["--", "add-port", bridge, f"p{n}", *self.interface_words(n)]

    def add_tunnel(self):
        """Geneve packets that come to port p12 enter at port TUNNEL."""
        self.vsctl(*f"""
            add-br phy -- set Bridge phy datapath_type=dummy fail_mode=secure
                other_config:hwaddr="{UNDERLAY_MACS[1]}"
            -- add-port br0 tunnel -- set Interface tunnel type=geneve
                options:remote_ip=flow options:key=flow ofport_request={TUNNEL}
            """.split(), *self.port_words("phy", 12))
        self.call("netdev-dummy/ip4addr", "phy", f"{UNDERLAY[1]}/24")
        if "192.0.2.0/24" not in self.call("ovs/route/show"):
            self.call("ovs/route/add", f"{UNDERLAY[1]}/24", "phy")
        self.ofctl("add-flow", "phy", "actions=LOCAL")
        self.ofctl("add-tlv-map", BRIDGE, TLV_MAP)

    def add_patched_bridge(self):
        """Port 7 leads to br1."""
        self.vsctl(*"""
            add-br br1 -- set Bridge br1 datapath_type=dummy fail_mode=secure
            -- add-port br0 to1 -- set Interface to1 type=patch
                options:peer=to0 ofport_request=7
            -- add-port br1 to0 -- set Interface to0 type=patch
                options:peer=to1""".split())

    def of(self, *args):
        return self.ofctl("-O", "OpenFlow15", "--no-names", *args)

    def load(self, flows, bridge=BRIDGE, bundle=True):
        path = self.directory / "flows"
        path.write_text("".join(f"{flow}\n" for flow in flows))
        self.of(*["--bundle"] * bundle, "add-flows", bridge, str(path))

    def revalidate(self):
        # The first may end a round that began earlier.
        self.call("revalidator/wait")
        self.call("revalidator/wait")

    def settle(self):
        """Waits until indexes are built and the megaflows are up to date."""
        wait_until(lambda: "building" not in self.show(), "indexes are built")
        self.revalidate()

    def show(self, *table):
        return self.call("ofproto/classifier-show", BRIDGE, *map(str, table))

    def shown(self, name, table=0):
        return re.search(rf"^  {name}: (.*)", self.show(table), re.M)[1]

    def live_packets(self):
        return sum(map(int, re.findall(r"live packets: (\d+)", self.show())))

    def port_count(self, port, direction):
        return int(re.search(rf": {port}\b.*?{direction} packets:(\d+)",
                             self.call("dpctl/show", "-s"), re.S)[1])

    def send(self, packets, port="p1"):
        self.send_to_each({port: packets})

    def send_to_each(self, frames_by_port):
        """Returns once they have been taken from the ports."""
        goals = {port: self.port_count(port, "RX") for port in frames_by_port}
        for i in range(0, max(map(len, frames_by_port.values())), CHUNK):
            for port, packets in frames_by_port.items():
                if chunk := packets[i:i + CHUNK]:
                    goals[port] += len(chunk)
                    self.call("netdev-dummy/receive", port,
                              *map(bytes.hex, chunk))
            wait_until(lambda: all(self.port_count(port, "RX") >= goal
                                   for port, goal in goals.items()),
                       "packets are received")

    def drain(self):
        """Waits for PMD threads.  The bridge must have SENTINEL_FLOW."""
        goal = self.port_count("p99", "TX") + 2
        self.send_to_each({"p1": [SENTINEL], "p2": [SENTINEL]})
        wait_until(lambda: self.port_count("p99", "TX") >= goal,
                   "packets are forwarded")

    def output(self, n):
        return read_pcap(self.directory / f"p{n}.pcap")

    def upcalls(self):
        return int(re.search(r"missed:(\d+)", self.call("dpctl/show"))[1])

    def dump_megaflows(self):
        return re.findall(r".*actions:.*", self.call("dpctl/dump-flows"))

    def counters(self, bridge=BRIDGE):
        """Maps each flow, without its actions, to its packets and bytes."""
        self.revalidate()
        return {(table, match): (int(packets), int(size))
                for table, packets, size, match in re.findall(
                    r"table=(\d+), n_packets=(\d+), n_bytes=(\d+),"
                    r"(?: \w+_(?:age|timeout)=\d+,)* ?(.*?) ?actions",
                    self.of("dump-flows", bridge))}


def run_case(cases):
    """Runs the function that the command line names, on the build there."""
    exit_on_signals()
    ovs, name, *args = sys.argv[1:]
    cases[name](Path(ovs), *args)
