# SPDX-License-Identifier: Apache-2.0
"""Feeds a pcap port with ever new connections, through a named pipe.

Minutes of them would not fit in a file.  So the same frames go out in rounds,
each time with other bits flipped in the client's port.  The urgent pointer,
which nothing reads, holds the complement of that port.  Flipping both leaves
the checksum right."""
from __future__ import annotations

import contextlib
import fcntl
import os
import struct
import threading
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

from tuplecls.cloud import Machine
from tuplecls.cloud_traffic import Traffic
from tuplecls.pcap_files import write_pcap
from tuplecls.traffic import CLIENT_PORTS, Connection

N_ROUNDS = 1 << 12
PIPE_BYTES = 1 << 20
FILE_HEADER_BYTES = 24

# From the end of a frame, which is that of its TCP header.
SOURCE_PORT, DESTINATION_PORT, CHECKSUM, URGENT_POINTER = -20, -18, -4, -2


class SpacedTraffic(Traffic):
    """No round has a connection that an earlier one had."""

    def connect(self, client: Machine, server: int, port: int) -> Connection:
        free = [first for first in CLIENT_PORTS[::N_ROUNDS]
                if (client.address << 32 | server, first << 16 | port)
                not in self.used]
        first = self.rng.choice(free)
        self.used.add((client.address << 32 | server, first << 16 | port))
        return Connection(client.address, self.rng.randrange(
            first, min(first + N_ROUNDS, CLIENT_PORTS.stop)), server, port)


def client_field(frame: bytes) -> int:
    source, = struct.unpack_from("!H", frame, SOURCE_PORT)
    return SOURCE_PORT if source in CLIENT_PORTS else DESTINATION_PORT


def with_complement(frame: bytes) -> bytes:
    port, = struct.unpack_from("!H", frame, client_field(frame))
    checksum, = struct.unpack_from("!H", frame, CHECKSUM)
    return frame[:CHECKSUM] + struct.pack("!2H", (checksum + port) % 0xffff,
                                          port ^ 0xffff)


class Endless:
    """Makes 'path' a capture without an end.  All 'frames' have one size."""

    def __init__(self, path: Path, frames: list[bytes]) -> None:
        write_pcap(path, list(map(with_complement, frames)))
        self.capture = path.read_bytes()
        self.path = path
        self.n_frames = len(frames)

        # For each field, a byte for each frame: 1 if the field is to change.
        fields = list(map(client_field, frames))
        self.masks = {
            field: int.from_bytes(bytes(field in (own, URGENT_POINTER)
                                        for own in fields))
            for field in (SOURCE_PORT, DESTINATION_PORT, URGENT_POINTER)}
        self.renew_pipe()
        threading.Thread(target=self.serve, daemon=True).start()

    def renew_pipe(self) -> None:
        os.mkfifo(fresh := self.path.with_suffix(".new"))
        fresh.replace(self.path)

    def rounds(self) -> Iterator[bytearray]:
        first = self.capture[FILE_HEADER_BYTES:]
        size = len(first) // self.n_frames
        records = bytearray(first)
        columns = {size + field + i: (int.from_bytes(
            first[size + field + i::size]), mask, i)
            for field, mask in self.masks.items() for i in (0, 1)}
        for number in cycle(range(N_ROUNDS)):
            for offset, (column, mask, i) in columns.items():
                flipped = column ^ mask * number.to_bytes(2)[i]
                records[offset::size] = flipped.to_bytes(self.n_frames)
            yield records

    def serve(self) -> None:
        """DPDK opens the capture anew each time that a port starts."""
        while True:
            with contextlib.suppress(BrokenPipeError), \
                    self.path.open("wb") as pipe:
                self.renew_pipe()
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
                pipe.write(self.capture[:FILE_HEADER_BYTES])
                pipe.writelines(self.rounds())
