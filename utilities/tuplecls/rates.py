# SPDX-License-Identifier: Apache-2.0
"""Packet rates for cached and for new traffic, from OpenFlow port 1."""
from __future__ import annotations

import random
import time
from pathlib import Path

from tuplecls.pcap_files import read_pcap, write_pcap
from tuplecls.switch import Switch, SwitchError

# The settings that put the signature match cache in place of the EMC.
SMC = {"smc-enable": "true", "emc-insert-inv-prob": "0"}

# Lasting connections, among the new ones of mixed traffic.
N_REGULARS = 4096

# Stock ranks its subtables once a second.
SETTLE_SECONDS = 1.2
WARM_UP_SECONDS = 15


def mix(source: Path, target: Path, new_share: float) -> None:
    """Replaces all but 'new_share' of the packets by a few that repeat."""
    rng = random.Random(1)
    frames = read_pcap(source)
    regulars = frames[:N_REGULARS]
    write_pcap(target, [frame if rng.random() < new_share
                        else rng.choice(regulars) for frame in frames])


def start_cached(switch: Switch, pcap: Path,
                 timeout: float = WARM_UP_SECONDS) -> float | None:
    """Repeats 'pcap' until it is cached.  Returns as Switch.warm_up() does."""
    switch.add_pcap_port("in", 1, rx=pcap, repeat=True)
    seconds = switch.warm_up(timeout)
    time.sleep(SETTLE_SECONDS)
    return seconds


def time_pass(switch: Switch, n_packets: int, seconds: float = 2) -> float:
    """Times the pass that has just begun, or its first 'seconds'."""
    first = last = switch.wait_for_packets(1)
    while last.time < first.time + seconds:
        time.sleep(0.005)
        if (now := switch.pmd_stats()).packets >= n_packets:
            break
        last = now
    if last.packets == first.packets:
        raise SwitchError("the packets were over too soon to be timed")
    return (last.packets - first.packets) / (last.time - first.time)


def new_rate(switch: Switch, pcap: Path, n_packets: int,
             seconds: float = 2) -> float:
    """Times one pass from a cold cache."""
    switch.add_pcap_port("in", 1, rx=pcap)
    return time_pass(switch, n_packets, seconds)
