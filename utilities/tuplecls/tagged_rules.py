# SPDX-License-Identifier: Apache-2.0
"""Random UDP rules that send a packet back with their tag as its destination
MAC, so that each packet tells which rule it hit."""
from __future__ import annotations

import random
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address

# A header is one integer: the source, the destination and the two ports.
WIDTHS = (32, 32, 16, 16)
HEADER_BYTES = 12


@dataclass(frozen=True)
class Rule:
    tag: int
    priority: int
    value: int
    mask: int

    def matches(self, header: int) -> bool:
        return header & self.mask == self.value

    def match(self) -> str:
        values, masks = (struct.unpack("!IIHH", n.to_bytes(HEADER_BYTES))
                         for n in (self.value, self.mask))
        source, destination = (
            f"{IPv4Address(values[i])}/{IPv4Address(masks[i])}"
            for i in (0, 1))
        return (f"priority={self.priority},udp,nw_src={source},"
                f"nw_dst={destination},tp_src={values[2]}/{masks[2]},"
                f"tp_dst={values[3]}/{masks[3]}")

    def flow(self) -> str:
        mac = self.tag.to_bytes(6).hex(":")
        return f"{self.match()},actions=mod_dl_dst:{mac},in_port"


DEFAULT_RULE = Rule(0, 0, 0, 0)


def random_mask(rng: random.Random) -> int:
    mask = 0
    for width, shortest in zip(WIDTHS, (4, 4, 0, 0)):
        length = rng.choice((shortest, width, rng.randint(shortest, width)))
        mask = mask << width | (1 << width) - (1 << width - length)
    return mask


def random_rule(tag: int, headers: list[int], priorities_in_use: set[int],
                rng: random.Random) -> Rule:
    """Longer matches tend to rank higher, or a few would hide all others."""
    mask = random_mask(rng)
    priority = 500 * mask.bit_count() + rng.randrange(10000)
    while priority in priorities_in_use:
        priority += 1
    priorities_in_use.add(priority)
    return Rule(tag, priority, rng.choice(headers) & mask, mask)


def random_headers(n: int, rng: random.Random) -> list[int]:
    """Each shares prefixes with an earlier one, so that rules overlap."""
    headers = [rng.getrandbits(8 * HEADER_BYTES)]
    while len(headers) < n:
        noise = rng.getrandbits(8 * HEADER_BYTES) & ~random_mask(rng)
        headers.append(rng.choice(headers) ^ noise)
    return headers


def best_first(rules: Iterable[Rule]) -> list[Rule]:
    return sorted(rules, key=lambda rule: -rule.priority)


def winner(ranked_rules: list[Rule], header: int) -> Rule:
    return next(rule for rule in ranked_rules
                if header & rule.mask == rule.value)


def sample_workload(n_rules: int, n_headers: int
                    ) -> tuple[str, list[bytes], list[bytes]]:
    """Returns flows, packets, and the packets as they should come back."""
    rng = random.Random(1)
    headers = random_headers(n_headers, rng)
    priorities: set[int] = set()
    rules = best_first([DEFAULT_RULE, *(
        random_rule(1 + n, headers, priorities, rng) for n in range(n_rules))])
    return ("".join(f"{rule.flow()}\n" for rule in rules),
            [frame(header, n) for n, header in enumerate(headers)],
            [frame(header, n, winner(rules, header).tag)
             for n, header in enumerate(headers)])


def frame(header: int, serial: int, tag: int = 0) -> bytes:
    return (tag.to_bytes(6)
            + bytes.fromhex("020000000001 0800 4500002e 00000000 40110000")
            + header.to_bytes(HEADER_BYTES) + bytes.fromhex("001a 0000")
            + serial.to_bytes(18))


def tag_of(packet: bytes) -> int:
    return int.from_bytes(packet[:6])


def serial_of(packet: bytes) -> int:
    return int.from_bytes(packet[-18:])
