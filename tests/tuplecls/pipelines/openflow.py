# SPDX-License-Identifier: Apache-2.0
"""Just enough of an OpenFlow 1.3 controller to read counters and packet-ins.

ovs-ofctl could do it, but would take most of a run's time to start.
"""
import socket
import struct

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER = range(5)
SET_CONFIG, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = 9, 14, 18, 19
BARRIER_REQUEST, BARRIER_REPLY, SET_ASYNC = 20, 21, 28
TABLE_STATS, PORT_STATS, GROUP_STATS, METER_STATS = 3, 4, 6, 9
NICIRA, SET_PACKET_IN_FORMAT, PACKET_IN2 = 0x2320, 16, 2
ADD, DELETE_STRICT = 0, 4
OXM_ETH_TYPE, OXM_IPV4_SRC_W = 0x80000a02, 0x80001708


class Channel:
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path)
        self.buffer = b""
        self.replies, self.events = [], []
        self.send(HELLO)
        self.send(SET_CONFIG, struct.pack("!2H", 0, 0xffff))
        self.send(SET_ASYNC, struct.pack("!6I", 7, 7, 0, 0, 15, 15))
        self.send(EXPERIMENTER, struct.pack("!3I", NICIRA,
                                            SET_PACKET_IN_FORMAT, PACKET_IN2))
        self.barrier()

    def fileno(self):
        return self.socket.fileno()

    def send(self, kind, body=b""):
        self.socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), 0)
                            + body)

    def receive(self):
        """Waits for data, and adds its messages to 'replies' or 'events'."""
        if not (data := self.socket.recv(1 << 20)):
            raise ConnectionError("the switch closed the OpenFlow connection")
        data, start = self.buffer + data, 0
        while start + 8 <= len(data):
            kind, length = struct.unpack_from("!xBH", data, start)
            if start + length > len(data):
                break
            message = data[start:start + length]
            start += length
            assert kind != ERROR, message.hex()
            if kind == ECHO_REQUEST:
                self.send(ECHO_REPLY, message[8:])
            elif kind in (MULTIPART_REPLY, BARRIER_REPLY):
                self.replies.append(message)
            elif kind != HELLO:
                self.events.append(message)
        self.buffer = data[start:]

    def barrier(self):
        """Returns the replies to the requests so far."""
        self.send(BARRIER_REQUEST)
        while not self.replies or self.replies[-1][1] != BARRIER_REPLY:
            self.receive()
        replies, self.replies = self.replies[:-1], []
        return replies

    def change_flow(self, command, table, priority, source, length):
        """The flow drops an IPv4 source prefix.  Does not wait."""
        mask = 0xffffffff << 32 - length & 0xffffffff
        self.send(FLOW_MOD, struct.pack(
            "!16x2B4xH3I4x" "2H" "IH" "3I2x", table, command, priority,
            *[0xffffffff] * 3, 1, 22, OXM_ETH_TYPE, 0x800, OXM_IPV4_SRC_W,
            source & mask, mask))

    def counters(self):
        """Maps each table, port, group and meter to its counters."""
        for kind, body in ((TABLE_STATS, b""),
                           (PORT_STATS, struct.pack("!I4x", 0xffffffff)),
                           (GROUP_STATS, struct.pack("!I4x", 0xfffffffc)),
                           (METER_STATS, struct.pack("!I4x", 0xffffffff))):
            self.send(MULTIPART_REQUEST, struct.pack("!H6x", kind) + body)
        return {(name, number): values for reply in self.barrier()
                for name, number, *values in entries(reply[9], reply[16:])}


def entries(kind, data):
    if kind == TABLE_STATS:
        yield from (("table", *entry) for entry
                    in struct.iter_unpack("!B3xI2Q", data) if any(entry[1:]))
    elif kind == PORT_STATS:
        yield from (("port", *entry)
                    for entry in struct.iter_unpack("!I4x4Q72x", data))
    else:
        while data:
            if kind == GROUP_STATS:
                name, (length, number) = "group", struct.unpack("!H2xI",
                                                                data[:8])
            else:
                name, (number, length) = "meter", struct.unpack("!IH",
                                                                data[:6])
            # The totals, and after the duration those of the buckets or bands.
            counts = data[16:32] + data[40:length]
            yield name, number, *struct.unpack(f"!{len(counts) // 8}Q", counts)
            data = data[length:]
