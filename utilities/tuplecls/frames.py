# SPDX-License-Identifier: Apache-2.0
"""Builds Ethernet frames, with checksums that conntrack accepts."""
from __future__ import annotations

import struct
from ipaddress import ip_address

ICMP, TCP, UDP, ICMP6 = 1, 6, 17, 58
FIN, SYN, ACK = 0x01, 0x02, 0x10
MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02")

# Values of IPv4's fragment field.
FIRST_FRAGMENT, LATER_FRAGMENT = 0x2000, 0x0010

Socket = tuple[str, int]


def checksum(data: bytes) -> bytes:
    padded = data + bytes(len(data) % 2)
    return (0xffff - int.from_bytes(padded) % 0xffff).to_bytes(2)


def ethernet(macs: tuple[str, str], payload: bytes, vlan: int = 0) -> bytes:
    """'macs' are the source and the destination.  'payload' starts with its
    Ethertype."""
    return (bytes.fromhex((macs[1] + macs[0]).replace(":", ""))
            + (struct.pack("!2H", 0x8100, vlan) if vlan else b"") + payload)


def ip(source: str, destination: str, protocol: int, segment: bytes, *,
       ttl: int = 64, tos: int = 0, fragment: int = 0) -> bytes:
    """Fills in the checksum of 'segment'."""
    hosts = ip_address(source).packed + ip_address(destination).packed
    place = {TCP: 16, UDP: 6}.get(protocol, 2)
    pseudo = hosts + struct.pack("!2H", protocol, len(segment))
    segment = (segment[:place]
               + checksum(segment if protocol == ICMP else pseudo + segment)
               + segment[place + 2:])
    if ":" not in source:
        start = struct.pack("!BB3HBB", 0x45, tos, 20 + len(segment), 0,
                            fragment, ttl, protocol)
        return b"\x08\x00" + start + checksum(start + hosts) + hosts + segment
    if fragment:
        offset = (fragment & 0x1fff) << 3 | (fragment == FIRST_FRAGMENT)
        segment = struct.pack("!BBHI", protocol, 0, offset, 1) + segment
        protocol = 44
    return struct.pack("!HIHBB", 0x86dd, 6 << 28 | tos << 20, len(segment),
                       protocol, ttl) + hosts + segment


def udp(source_port: int, destination_port: int, payload: bytes) -> bytes:
    return struct.pack("!4H", source_port, destination_port, 8 + len(payload),
                       0) + payload


def tcp(source_port: int, destination_port: int, flags: int,
        payload: bytes = b"") -> bytes:
    return struct.pack("!HHIIBB3H", source_port, destination_port, 0,
                       bool(flags & ACK), 0x50, flags, 65535, 0, 0) + payload


def arp(source: str, target: str, operation: int = 1) -> bytes:
    return (struct.pack("!3HBBH", 0x0806, 1, 0x0800, 6, 4, operation)
            + bytes(6) + ip_address(source).packed
            + bytes(6) + ip_address(target).packed)


def geneve(key: int, option: int, frame: bytes) -> bytes:
    """The option has class 0xffff, type 0x80 and four bytes."""
    return struct.pack("!BBHIHBBI", 2, 0x40, 0x6558, key << 8, 0xffff, 0x80, 1,
                       option) + frame


def udp_frame(source: Socket, destination: Socket, payload: bytes = bytes(18),
              macs: tuple[str, str] = MACS, ttl: int = 64) -> bytes:
    return ethernet(macs, ip(source[0], destination[0], UDP,
                             udp(source[1], destination[1], payload), ttl=ttl))
