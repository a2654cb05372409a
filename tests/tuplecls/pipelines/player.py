# SPDX-License-Identifier: Apache-2.0
"""Plays scripts on a switch, and writes down all that a user can observe.

Time stands still unless a script waits, and the revalidators run only between
its steps, so that a seed has one result however busy the machine is.
"""
import re
import select
import struct
from collections import Counter
from itertools import repeat
from tempfile import NamedTemporaryFile

import network
from dummy import CHUNK, SENTINEL, TUNNEL, DummySwitch, wait_until
from openflow import ADD, DELETE_STRICT, Channel
from script import Command, Inspect, Load, Send, Wait
from tables import MODERN
from traffic import arrival

STOCK = {"classifier-engine": "tss", "dpcls-engine": "tss"}

# The bridge's UUID, in the continuation of a paused packet.
BRIDGE_UUID = re.compile(rb"(?<=\x80\0\0\x14).{16}", re.S)

# The end of a frame that has not been cut short: see traffic.trailer().
TRAILER = re.compile(rb"\0{6}(?!\0\0)..\0\0(?!\0\0)..", re.S)

# Stock logs an error for a megaflow whose MPLS stack has no bottom label.
HARMLESS = re.compile(r"\|(INFO|WARN)\||error parsing flow key.*bos=0\)")


class Player(DummySwitch):
    def __init__(self, ovs, is_reference=False, pmds=False, is_racing=False):
        """A reference is told of 'pmds' too, but does not have them.  With
        'is_racing', the revalidators also run among the packets."""
        super().__init__(ovs, {"n-revalidator-threads": "1",
                               "n-handler-threads": "1",
                               # Without time, they quiesce by counting polls.
                               "pmd-maxsleep": "50", "pmd-sleep-max": "50",
                               **(STOCK if is_reference else {})},
                         pmds and not is_reference)
        self.env["TUPLECLS_AUDIT"] = "1"
        self.is_reference = is_reference
        self.with_pmds = pmds
        self.is_racing = is_racing

    def interface_words(self, n):
        return [*super().interface_words(n),
                f"options:tx_pcap={self.directory}/p{n}.pcap"]

    def _start(self):
        super()._start()
        network.wire_up(self)
        self.call("vlog/set", "file:err")
        self.channels = [Channel(self.short_path(f"{bridge}.mgmt"))
                         for bridge in network.BRIDGES]
        self.captures = {n: open(self.directory / f"p{n}.pcap", "rb")
                         for n in network.RECORDED}
        for capture in self.captures.values():
            capture.seek(24)
        wait_until(lambda: self.call("bond/show", "tcp").count(": enabled")
                   == 2, "LACP has brought the bond up")
        self.call("time/stop")

    def __exit__(self, *exception):
        """Leaves it to the caller to ask for complaints()."""
        super().__exit__()

    def complaints(self):
        """Errors in the log, and what an abort or a sanitizer prints."""
        status = self.daemons["ovs-vswitchd"].poll()
        return [line for line in self.log().splitlines()
                if not HARMLESS.search(line)
                ] + [f"ovs-vswitchd ended with status {status}"] * bool(status)

    def revalidate(self):
        """Runs one round.  Except on Open vSwitch 3.1.0, a pause that follows
        a resume at once may come before the round has started."""
        # The main loop passes on a change in the turn after it has seen it.
        self.call("version")
        wait_for_round = self.start_call("revalidator/wait")
        self.call("revalidator/resume")
        wait_for_round()
        self.call("revalidator/pause")

    def catch_up(self):
        # What the first round learns or expires, the second applies.
        self.revalidate()
        self.revalidate()

    def coverage(self, name):
        return int(self.call("coverage/read-counter", name))

    def live_packets(self):
        return sum(int(n) for bridge in network.BRIDGES for n in re.findall(
            r"live packets: (\d+)",
            self.call("ofproto/classifier-show", bridge)))

    def play(self, script, settings):
        """Returns a map from each thing that it has seen to its value."""
        self.seen, self.has_tunneled = {}, False
        self.snoops = "mcast_snooping_enable=true" in script.options
        self.vsctl(*script.options, *(
            word for key, value in settings.items() for word in (
                "--", "set", "Open_vSwitch", ".",
                f"other_config:{key}={value}")))
        self.call("revalidator/pause")
        # Conntrack drops its fragments after 25 s.
        self.call("time/warp", "26000")
        for command in (("revalidator/purge",), ("dpctl/flush-conntrack",),
                        ("fdb/flush",), ("mdb/flush",), *network.neighbors()):
            self.call(*command)
        self.hit_flows = set()
        self.n_live = -self.live_packets()
        self.baselines = [channel.counters() for channel in self.channels]
        for self.step, event in enumerate(script.events):
            {Load: self.load_lines, Command: self.command, Send: self.send_all,
             Wait: self.wait, Inspect: self.inspect}[type(event)](event)
        self.n_live += self.live_packets()
        self.call("dpctl/ct-del-limits", "zone=2,20")
        self.call("revalidator/resume")
        return self.seen

    def apply(self, bridge, version, lines, is_bundle):
        if is_bundle:
            lines = [line if line.startswith("group") else f"flow {line}"
                     for line in lines]
        with NamedTemporaryFile("w", dir=self.directory) as file:
            print(*lines, sep="\n", file=file, flush=True)
            self.ofctl("-O", version, "--no-names",
                       "bundle" if is_bundle else "add-flows", bridge,
                       file.name)

    def load_lines(self, event):
        for (bridge, version), lines in event.lines.items():
            self.apply(network.BRIDGES[bridge], version, lines,
                       event.is_bundle and version == MODERN)
        if not self.is_reference:
            wait_until(lambda: "building" not in self.show(),
                       "indexes are built")
        self.revalidate()

    def command(self, event):
        self.call(*event.words)

    def wait(self, event):
        self.call("time/warp", str(1000 * event.seconds))
        self.catch_up()

    def send_chunks(self, chunks):
        """Returns once a sentinel behind each has reached the controller."""
        channel = self.channels[0]
        start = len(channel.events)
        for port, frames in chunks:
            is_underlay = port == f"p{network.UNDERLAY_PORT}"
            sentinel = arrival(network.PEERS[0] if is_underlay else port,
                               SENTINEL)[1]
            self.call("netdev-dummy/receive", port,
                      *map(bytes.hex, [*frames, sentinel]))
            if self.changes:
                channel.change_flow(*self.changes.pop(0))
        while sum(SENTINEL in e for e in channel.events[start:]) < len(chunks):
            for ready in select.select(self.channels, [], [])[0]:
                ready.receive()
        channel.events[start:] = [e for e in channel.events[start:]
                                  if SENTINEL not in e]

    def send_together(self, batches):
        longest = max(len(frames) for _, frames in batches)
        for i in range(0, longest or 1, CHUNK):
            self.send_chunks([(port, frames[i:i + CHUNK])
                              for port, frames in batches])

    def send_all(self, event):
        if self.is_reference:
            self.call("upcall/set-flow-limit", str(10000 * event.reference))
        self.changes = [(command, *flow) for flow in event.churn
                        for command in (ADD, DELETE_STRICT)]
        if self.is_racing:
            self.call("revalidator/resume")
        polled = [batch for batch in event.batches
                  if self.with_pmds and batch[0] in ("p1", "p2")]
        if polled:
            self.send_together(polled)
            # A thread may still be busy with its sentinel's batch.
            self.send_chunks([(port, []) for port, _ in polled])
        for batch in event.batches:
            if batch not in polled:
                self.send_together([batch])
        for change in self.changes:
            self.channels[0].change_flow(*change)
        self.channels[0].barrier()
        if self.is_racing:
            self.call("revalidator/pause")
        self.catch_up()
        self.read_messages()
        for port, capture in self.captures.items():
            self.read_frames(port, capture.read(), event.is_ordered)
        if not event.reference and not self.has_tunneled:
            now, then = self.channels[0].counters(), self.baselines[0]
            self.has_tunneled = any(
                now["port", port][1] > then["port", port][1]
                for port in (TUNNEL, network.PEER_TUNNEL, network.VXLAN))

    def read_messages(self):
        for bridge, channel in zip(network.BRIDGES, self.channels):
            channel.barrier()
            for message, n in Counter(BRIDGE_UUID.sub(bytes(16), message)
                                      for message in channel.events).items():
                self.seen[self.step, "message", bridge, message] = n
            channel.events.clear()

    def read_frames(self, port, data, is_ordered):
        seen, step, offset = self.seen, self.step, 0
        while offset < len(data):
            length, = struct.unpack_from("=I", data, offset + 8)
            offset += 16 + length
            frame = data[offset - length:offset]
            if port == network.UNDERLAY_PORT:
                # The UDP source port: after pop_mpls, stock's is arbitrary.
                frame = frame[:34] + bytes(2) + frame[36:]
            key = step, "frame", port, frame
            seen[key] = seen.get(key, 0) + 1
            if is_ordered and TRAILER.fullmatch(frame[-12:]):
                order = seen.setdefault((step, "order", port, frame[-8:-4]),
                                        [])
                if (serial := int.from_bytes(frame[-4:])) not in order:
                    order.append(serial)

    def note_counts(self, kind, bridge, name, counts):
        # Once a megaflow has sent a packet into a tunnel, stock adds the
        # tunnel's header to all further bytes.  An upcall does not.
        if self.has_tunneled and kind in ("flow", "group", "port"):
            counts = counts[:2] if kind == "port" else counts[::2]
        # A meter sees the VLAN tag of the port that a flood came to last.
        if kind == "meter":
            counts = counts[::2]
        self.seen[self.step, kind, bridge, name] = counts

    def inspect(self, event):
        self.read_messages()
        for bridge, channel, baseline in zip(network.BRIDGES, self.channels,
                                             self.baselines):
            for (kind, number), counts in channel.counters().items():
                if kind != "group":
                    counts = [a - b for a, b in zip(
                        counts, baseline.get((kind, number), repeat(0)))]
                # Stock counts a cached IGMP report for the ports of a flood.
                if kind != "port" or (number in network.COUNTED
                                      and not self.snoops):
                    self.note_counts(kind, bridge, number, counts)
            for table, packets, size, flow in re.findall(
                    r"^(?:table_id=(\d+), )?duration=\w+, n_packets=(\d+), "
                    r"n_bytes=(\d+), (.*)",
                    self.call("bridge/dump-flows", bridge), re.M):
                if packets != "0":
                    self.hit_flows.add(flow)
                if table != "254":
                    self.note_counts("flow", bridge,
                                     f"table={table or 0},{flow}",
                                     [int(packets), int(size)])
        for kind, *command in (
                ("connection", "dpctl/dump-conntrack", "-s"),
                ("MAC", "fdb/show", "br0"),
                *[("multicast group", "mdb/show", "br0")] * self.snoops):
            # A bond goes by the number of any of its members.
            for line in re.sub(r"(?m)^ +22 ", "   21 ",
                               self.call(*command)).splitlines():
                self.seen[self.step, kind, "br0", line] = 1
