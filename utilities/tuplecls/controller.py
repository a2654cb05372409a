# SPDX-License-Identifier: Apache-2.0
"""Adds flows in microseconds, where ovs-ofctl takes many milliseconds."""
from __future__ import annotations

import socket
import struct

from tuplecls.switch import BRIDGE, Switch, SwitchError

OPENFLOW_13 = 4
HELLO, ERROR, FLOW_MOD, BARRIER_REQUEST, BARRIER_REPLY = 0, 1, 14, 20, 21
OXM_ETH_TYPE, OXM_IPV4_DST = 0x80000a02, 0x80001804
ANY = 0xffffffff
HEADER = struct.Struct("!BBHI")


class Controller(socket.socket):
    def __init__(self, switch: Switch) -> None:
        super().__init__(socket.AF_UNIX)
        self.connect(switch.short_path(f"{BRIDGE}.mgmt"))
        self.send_message(HELLO)
        self.barrier()

    def send_message(self, kind: int, body: bytes = b"") -> None:
        self.sendall(HEADER.pack(OPENFLOW_13, kind, HEADER.size + len(body), 0)
                     + body)

    def add_drop(self, table: int, destination: int) -> None:
        """Adds a flow of priority 1 for an IPv4 address.  Does not wait."""
        self.send_message(
            FLOW_MOD,
            struct.pack("!16xB5xH3I4x", table, 1, ANY, ANY, ANY)
            + struct.pack("!HHIHII6x", 1, 18, OXM_ETH_TYPE, 0x0800,
                          OXM_IPV4_DST, destination))

    def barrier(self) -> None:
        """Waits until the switch has accepted all that was sent."""
        self.send_message(BARRIER_REQUEST)
        while header := self.recv(HEADER.size, socket.MSG_WAITALL):
            _, kind, length, _ = HEADER.unpack(header)
            if kind == BARRIER_REPLY:
                return
            body = self.recv(length - HEADER.size, socket.MSG_WAITALL)
            if kind == ERROR:
                raise SwitchError(f"OpenFlow error {body[:4].hex()}")
        raise SwitchError("the switch closed the OpenFlow connection")
