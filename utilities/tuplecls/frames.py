# SPDX-License-Identifier: Apache-2.0
"""Builds Ethernet frames, with checksums that conntrack accepts."""
from __future__ import annotations

import struct
from functools import lru_cache
from ipaddress import ip_address

ICMP, IGMP, TCP, UDP, ICMP6, SCTP = 1, 2, 6, 17, 58, 132
FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02")

# Values of IPv4's fragment field.
FIRST_FRAGMENT, LATER_FRAGMENT = 0x2000, 0x0010

Socket = tuple[str, int]


@lru_cache(maxsize=4096)
def packed(address: str) -> bytes:
    return ip_address(address).packed


def checksum(data: bytes) -> bytes:
    padded = data + bytes(len(data) % 2)
    return (0xffff - int.from_bytes(padded) % 0xffff).to_bytes(2)


def ethernet(macs: tuple[str, str], payload: bytes, vlan: int = 0) -> bytes:
    """'macs' are the source and the destination.  'payload' starts with its
    Ethertype."""
    return (bytes.fromhex((macs[1] + macs[0]).replace(":", ""))
            + (struct.pack("!2H", 0x8100, vlan) if vlan else b"") + payload)


def with_checksum(source: str, destination: str, protocol: int,
                  segment: bytes) -> bytes:
    place = {TCP: 16, UDP: 6}.get(protocol, 2)
    pseudo = (b"" if protocol in (ICMP, IGMP) else
              packed(source) + packed(destination)
              + struct.pack("!2H", protocol, len(segment)))
    return segment[:place] + checksum(pseudo + segment) + segment[place + 2:]


def ip_header(source: str, destination: str, protocol: int, size: int, *,
              ttl: int = 64, tos: int = 0, fragment: int = 0,
              identifier: int = 0) -> bytes:
    """For a payload of 'size' bytes.  'fragment' is as in IPv4."""
    hosts = packed(source) + packed(destination)
    if ":" not in source:
        start = struct.pack("!BB3HBB", 0x45, tos, 20 + size, identifier,
                            fragment, ttl, protocol)
        return b"\x08\x00" + start + checksum(start + hosts) + hosts
    extension = b""
    if fragment:
        offset = (fragment & 0x1fff) << 3 | bool(fragment & FIRST_FRAGMENT)
        extension = struct.pack("!BBHI", protocol, 0, offset, identifier)
        protocol = 44
    return struct.pack("!HIHBB", 0x86dd, 6 << 28 | tos << 20,
                       len(extension) + size, protocol,
                       ttl) + hosts + extension


def ip(source: str, destination: str, protocol: int, segment: bytes, *,
       ttl: int = 64, tos: int = 0, fragment: int = 0) -> bytes:
    """Fills in the checksum of 'segment'."""
    return (ip_header(source, destination, protocol, len(segment), ttl=ttl,
                      tos=tos, fragment=fragment)
            + with_checksum(source, destination, protocol, segment))


def fragments(source: str, destination: str, protocol: int, segment: bytes,
              identifier: int, size: int = 1280) -> list[bytes]:
    """Does as ip(), in pieces of 'size' bytes of 'segment'."""
    segment = with_checksum(source, destination, protocol, segment)
    return [ip_header(source, destination, protocol, len(segment[i:i + size]),
                      fragment=(i // 8
                                | FIRST_FRAGMENT * (i + size < len(segment))),
                      identifier=identifier) + segment[i:i + size]
            for i in range(0, len(segment), size)]


def udp(source_port: int, destination_port: int, payload: bytes) -> bytes:
    return struct.pack("!4H", source_port, destination_port, 8 + len(payload),
                       0) + payload


def tcp(source_port: int, destination_port: int, flags: int,
        payload: bytes = b"", sequence: int = 0) -> bytes:
    return struct.pack("!HHIIBB3H", source_port, destination_port, sequence,
                       bool(flags & ACK), 0x50, flags, 65535, 0, 0) + payload


def arp(source: str, target: str, operation: int = 1) -> bytes:
    return (struct.pack("!3HBBH", 0x0806, 1, 0x0800, 6, 4, operation)
            + bytes(6) + packed(source) + bytes(6) + packed(target))


def mpls(labels: list[int], ttl: int, payload: bytes) -> bytes:
    """'payload' loses its Ethertype."""
    entries = [label << 12 | ttl for label in labels]
    entries[-1] |= 0x100
    return struct.pack(f"!H{len(entries)}I", 0x8847, *entries) + payload[2:]


def nsh(path: int, ttl: int, frame: bytes) -> bytes:
    return struct.pack("!2H2BI16x", 0x894f, ttl << 6 | 6, 1, 3,
                       path << 8 | 255) + frame


def geneve(key: int, option: int, frame: bytes) -> bytes:
    """The option has class 0xffff, type 0x80 and four bytes."""
    return struct.pack("!BBHIHBBI", 2, 0x40, 0x6558, key << 8, 0xffff, 0x80, 1,
                       option) + frame


def udp_frame(source: Socket, destination: Socket, payload: bytes = bytes(18),
              macs: tuple[str, str] = MACS, ttl: int = 64) -> bytes:
    return ethernet(macs, ip(source[0], destination[0], UDP,
                             udp(source[1], destination[1], payload), ttl=ttl))
