# SPDX-License-Identifier: Apache-2.0
"""Ethernet frames in pcap files, in this machine's byte order."""
from __future__ import annotations

import struct
from pathlib import Path


def write_pcap(path: Path, frames: list[bytes]) -> None:
    headers = {n: struct.pack("=4I", 0, 0, n, n)
               for n in set(map(len, frames))}
    path.write_bytes(
        struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1)
        + b"".join([headers[len(frame)] + frame for frame in frames]))


def read_pcap(path: Path) -> list[bytes]:
    data = path.read_bytes()
    frames = []
    offset = 24
    while offset + 16 <= len(data):
        length, = struct.unpack_from("=I", data, offset + 8)
        frames.append(data[offset + 16:offset + 16 + length])
        offset += 16 + length
    return frames
