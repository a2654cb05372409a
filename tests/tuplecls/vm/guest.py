# SPDX-License-Identifier: Apache-2.0
"""For the tests in the machine: the service, and hosts behind a firewall."""
from __future__ import annotations

import os
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path

from tuplecls.netns import Namespace

OURS = "/usr/lib/openvswitch-switch-tuplecls/ovs-vswitchd"
STOCK = "/usr/lib/openvswitch-switch/ovs-vswitchd"
STOCK_DPDK = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"

CLIENT = "10.0.0.1"
OPEN_PORT, CLOSED_PORT = 80, 23
ACL_TABLE = 2

# For an answer that should come, and for one that should not.
PATIENCE_SECONDS = 30
SILENCE_SECONDS = 1.5


def sh(script: str, directory: str | Path = ".") -> str:
    result = subprocess.run(["sh", "-e", "-c", script], cwd=directory,
                            text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT)
    assert not result.returncode, f"{script}\n{result.stdout}"
    return result.stdout


def expect(script: str, pattern: str) -> re.Match[str]:
    output = sh(script)
    found = re.search(pattern, output)
    assert found, f"no {pattern} in:\n{output}"
    return found


def ok(what: str) -> None:
    """Reports a step, unless the daemon has logged an error or crashed, which
    systemd would hide by starting it again."""
    log = Path("/var/log/openvswitch/ovs-vswitchd.log").read_text()
    # Stock logs an error if it is stopped while megaflows recirculate.
    errors = re.findall(r".*\|(?:ERR|EMER)\|(?!.*left allocated when).*", log)
    assert not errors, errors
    expect("systemctl show --property=NRestarts ovs-vswitchd", "=0")
    print(f"ok: {what}")


def audit_the_service() -> None:
    sh("echo TUPLECLS_AUDIT=1 >>/etc/default/openvswitch-switch")


def expect_daemon(program: str) -> None:
    """A daemon whose file has been replaced since it started does not do."""
    pid = Path("/run/openvswitch/ovs-vswitchd.pid").read_text().strip()
    running = os.readlink(f"/proc/{pid}/exe")
    assert running == program, running


class Host(Namespace):
    """Takes 'device' for its own, and echoes what comes to either port."""

    def __init__(self, device: str, address: str) -> None:
        super().__init__()
        self.address = address
        # The userspace datapath does not complete the kernel's checksums.
        sh(f"ethtool --offload {device} tx off\n"
           f"ip link set {device} netns {self.path}")
        self.ip(f"address add {address}/24 dev {device}",
                f"link set {device} up")
        for port in (OPEN_PORT, CLOSED_PORT):
            with self.entered():
                in_background(self.serve, socket.create_server(("", port)))

    def serve(self, listener: socket.socket) -> None:
        def echo(link: socket.socket) -> None:
            with link:
                while data := link.recv(1 << 16):
                    link.sendall(data)

        while True:
            in_background(echo, listener.accept()[0])

    def connect(self, peer: Host, port: int = OPEN_PORT,
                timeout: float = PATIENCE_SECONDS) -> socket.socket:
        with self.entered():
            return socket.create_connection((peer.address, port), timeout)


def in_background(function: Callable[..., None], *args: object) -> None:
    threading.Thread(target=function, args=args, daemon=True).start()


def receive(link: socket.socket, data: bytes) -> None:
    with link.makefile("rb") as stream:
        assert stream.read(len(data)) == data


def converse(link: socket.socket) -> None:
    data = os.urandom(30000)
    link.sendall(data)
    receive(link, data)


def times_out(function: Callable[..., object], *args: object) -> bool:
    try:
        function(*args)
    except TimeoutError:
        return True
    return False


class Firewall:
    """Lets only 'client' open connections across 'bridge', and only to
    OPEN_PORT.  The access list is long enough to get an index."""

    def __init__(self, bridge: str, client: Host, server: Host) -> None:
        self.bridge, self.client, self.server = bridge, client, server

    def load(self) -> None:
        flows = [
            "priority=1,arp,actions=normal",
            "priority=1,tcp,actions=ct(table=1)",
            # Nothing reads this copy, so it need not narrow the megaflows.
            "table=1,priority=1,tcp,ct_state=+trk+est,"
            "actions=move:tcp_src->reg0[0..15],normal",
            "table=1,priority=1,ct_state=+trk+new-est,"
            f"actions=resubmit(,{ACL_TABLE})",
            f"table={ACL_TABLE},priority=1,tcp,nw_src={CLIENT},"
            f"tp_dst={OPEN_PORT},actions=ct(commit),normal",
            *(f"table={ACL_TABLE},priority={2 + i},tcp,"
              f"nw_src=10.{1 + i % 200}.0.0/{16 + i % 17},"
              f"nw_dst=10.0.0.0/{8 + i % 13},tp_dst={i},actions=drop"
              for i in range(1000))]
        Path("/tmp/firewall").write_text("\n".join(flows))
        sh(f"ovs-ofctl --bundle replace-flows {self.bridge} /tmp/firewall")

    def flows(self) -> list[str]:
        return sorted(sh(f"ovs-ofctl --no-stats dump-flows {self.bridge}")
                      .splitlines())

    def connect(self) -> socket.socket:
        link = self.client.connect(self.server)
        converse(link)
        return link

    def check(self) -> None:
        self.connect().close()
        assert times_out(self.client.connect, self.server, CLOSED_PORT,
                         SILENCE_SECONDS)
        assert times_out(self.server.connect, self.client, OPEN_PORT,
                         SILENCE_SECONDS)

    def check_revalidation(self, datapath: str) -> None:
        """A change reaches the megaflows of a connection only if it is meant
        for them."""
        def change(command: str, flow: str) -> tuple[int, ...]:
            sh(f"ovs-ofctl --strict {command} {self.bridge} table=1,{flow}")
            # "revalidator/wait" refuses a switch that has two datapaths.
            time.sleep(1)
            return tuple(map(int, expect(
                "ovs-appctl tuplecls/revalidation",
                rf"{datapath}@.*\n +revalidation: auto\n +last: changes=1 "
                r"megaflows=(\d+) examined=\d+ translated=(\d+)").groups()))

        established = "priority=2,tcp,ct_state=+trk+est"
        with self.connect() as link:
            # The first change gives the new megaflows their footprints.
            change("add-flow", "priority=0,actions=drop")
            n_megaflows, n_translated = change("del-flows", "priority=0")
            assert 2 * n_translated < n_megaflows

            change("add-flow", f"{established},actions=drop")
            link.settimeout(SILENCE_SECONDS)
            link.sendall(b"held up")
            assert times_out(link.recv, 1)

            change("del-flows", established)
            link.settimeout(PATIENCE_SECONDS)
            receive(link, b"held up")


def check_flows_are_kept(script: str, *firewalls: Firewall) -> None:
    """'script' must replace the daemon."""
    pidfile = Path("/run/openvswitch/ovs-vswitchd.pid")
    pid = pidfile.read_text()
    flows = [firewall.flows() for firewall in firewalls]
    sh(script)
    assert pidfile.read_text() != pid
    assert [firewall.flows() for firewall in firewalls] == flows
    for firewall in firewalls:
        firewall.check()
