# SPDX-License-Identifier: Apache-2.0
"""TCP connections over IPv4, by the hundred thousand.

Addresses are numbers here, which makes a packet ten times as fast to build as
with frames.py."""
from __future__ import annotations

import socket
import struct
from typing import NamedTuple

from tuplecls.frames import ACK, FIN, SYN, TCP

CLIENT_PORTS = range(32768, 61000)

HEADERS = struct.Struct("!HHHIBBHIIHHIIHHHH")
TTL = 255
WINDOW = 0xfff0

# Whether the server sends it, its flags, and its sequence number and ACK.
Step = tuple[bool, int, int, int]
OPEN: Step = (False, SYN, 0, 0)
ACCEPT: Step = (True, SYN | ACK, 0, 1)
ASK: Step = (False, ACK, 1, 1)
ANSWER: Step = (True, ACK, 1, 1)
CLOSE: Step = (False, FIN | ACK, 1, 1)
CLOSE_TOO: Step = (True, FIN | ACK, 1, 2)


def conversation(n_packets: int) -> list[Step]:
    """Returns an even number of steps, at least four, in which the client
    and the server take turns."""
    return [OPEN, ACCEPT, *[ASK, ANSWER] * (n_packets // 2 - 2), CLOSE,
            CLOSE_TOO]


def dotted(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4))


class Connection(NamedTuple):
    client: int
    client_port: int
    server: int
    server_port: int

    def packet(self, step: Step) -> bytes:
        """Returns a frame from its Ethertype on."""
        is_reply, flags, sequence, ack = step
        source, source_port, target, target_port = (
            self[2:] + self[:2] if is_reply else self)
        # A number and the sum of its 16-bit words are alike modulo 0xffff.
        hosts = source + target + TCP
        flags |= 0x5000
        return HEADERS.pack(
            0x0800, 0x4500, 40, 0, TTL, TCP,
            -(0x4500 + 40 + (TTL << 8) + hosts) % 0xffff, source, target,
            source_port, target_port, sequence, ack, flags, WINDOW,
            -(hosts + 20 + source_port + target_port + sequence + ack + flags
              + WINDOW) % 0xffff, 0)
