# SPDX-License-Identifier: Apache-2.0
"""Network namespaces that have no name, and so end with the process."""
from __future__ import annotations

import ctypes
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

CLONE_NEWNET = 0x40000000
OWN_NAMESPACE = "/proc/thread-self/ns/net"

libc = ctypes.CDLL(None, use_errno=True)


def checked(result: int) -> None:
    if result:
        sys.exit("error: the test needs network namespaces, which take root: "
                 + os.strerror(ctypes.get_errno()))


@contextmanager
def returning() -> Iterator[None]:
    with open(OWN_NAMESPACE) as home:
        try:
            yield
        finally:
            checked(libc.setns(home.fileno(), CLONE_NEWNET))


class Namespace:
    def __init__(self) -> None:
        with returning():
            checked(libc.unshare(CLONE_NEWNET))
            self.file = open(OWN_NAMESPACE)
        # For "ip link set DEVICE netns PATH".
        self.path = f"/proc/{os.getpid()}/fd/{self.file.fileno()}"
        self.ip("link set lo up")

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile stay here."""
        with returning():
            checked(libc.setns(self.file.fileno(), CLONE_NEWNET))
            yield

    def ip(self, *commands: str) -> None:
        with self.entered():
            subprocess.run(["ip", "-batch", "-"], input="\n".join(commands),
                           text=True, check=True)
