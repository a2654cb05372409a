# SPDX-License-Identifier: Apache-2.0
"""A private Open vSwitch for demos, benchmarks and tests.

    with Switch(Path("_build/ovs"), {"dpcls-engine": "tss"}) as switch:
        switch.add_null_port("out", 2)
        switch.add_flows(Path("acl.flows"))
        switch.add_pcap_port("in", 1, rx=Path("acl.pcap"), repeat=True)
        switch.warm_up()
        print(switch.packet_rate(2))

Its database, sockets and logs are in a temporary directory.  Its bridge has
the datapath type "dummy", which is the userspace datapath without the tap
devices that "netdev" makes.  It therefore needs no privileges and shares
nothing with a system Open vSwitch.
"""
from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

BRIDGE = "br0"

# Where a build tree or an installation prefix keeps its programs.
PROGRAM_DIRS = ("vswitchd", "ovsdb", "utilities", "sbin", "bin")

# An empty mask would mean the default; this one names a core that is absent.
NO_CORES = f"{1 << 8192:x}"

# Without an upcall for so long, the cache counts as full.
QUIET_SECONDS = 0.5


class SwitchError(Exception):
    pass


@dataclass(frozen=True)
class PmdStats:
    """Counters summed over the PMD threads, and when they were read."""
    time: float
    packets: int
    emc_hits: int
    smc_hits: int
    megaflow_hits: int
    upcalls: int
    lost: int
    busy_cycles: int


def program_path(ovs: Path | None) -> str:
    """Returns a PATH on which the programs of 'ovs' come first."""
    if ovs is None:
        return os.environ["PATH"]
    if not any((ovs / d / "ovs-vswitchd").exists() for d in PROGRAM_DIRS):
        raise SwitchError(f"{ovs} is neither a built Open vSwitch tree nor "
                          "an installation prefix")
    return os.pathsep.join([*(str(ovs.resolve() / d) for d in PROGRAM_DIRS),
                            os.environ["PATH"]])


def parse_setting(text: str) -> tuple[str, str]:
    """Parses KEY=VALUE, for argparse."""
    key, value = text.split("=", 1)
    return key, value


def exit_on_signals() -> None:
    """Makes SIGTERM and SIGHUP unwind "with" blocks, as Ctrl-C does."""
    def unwind(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, unwind)


@contextlib.contextmanager
def off_pmd_core() -> Iterator[None]:
    """Keeps this thread, and what it starts, out of the PMD thread's way."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:-1] or cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _receive_json(link: socket.socket) -> dict[str, object]:
    reply = b""
    while data := link.recv(1 << 20):
        reply += data
        if reply.endswith(b"}"):
            with contextlib.suppress(ValueError):
                return dict(json.loads(reply))
    raise ConnectionError("no reply")


class Switch:
    """An ovsdb-server and an ovs-vswitchd with one bridge, BRIDGE.

    'ovs' is a build tree or an installation prefix, or None to search PATH.
    'other_config' adds to and overrides the Open_vSwitch table's settings.
    With 'dpdk', one PMD thread runs on the last core available, and DPDK has
    'memory_mb' of ordinary memory: 2048 can repeat 200,000 packets, and 512
    will do for a single pass between two ports.
    'env' adds to the environment of the daemons and commands, and 'options' to
    the command line of ovs-vswitchd.
    """

    # If false, job control also suspends and interrupts the daemons.
    own_sessions = True

    def __init__(self, ovs: Path | None,
                 other_config: Mapping[str, str] | None = None, *,
                 dpdk: bool = True, memory_mb: int = 2048,
                 env: Mapping[str, str] | None = None,
                 options: Sequence[str] = ()) -> None:
        self.ovs = ovs
        self.options = options
        self.dpdk = dpdk
        self.env = {**os.environ, "PATH": program_path(ovs), **(env or {})}
        self.env.pop("OVS_CTL_TIMEOUT", None)
        self.stopped_cores = ""
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self.other_config = {
            **(dpdk_config(memory_mb) if dpdk else {}), **(other_config or {})}

    def __enter__(self) -> Switch:
        self.directory = Path(tempfile.mkdtemp(prefix="tuplecls-"))
        self.directory_fd = os.open(self.directory, os.O_PATH)
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        # A second Ctrl-C must not cut the cleaning short.
        mask = signal.pthread_sigmask(
            signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        for daemon in reversed(self.daemons.values()):
            daemon.kill()
            daemon.wait()
        os.close(self.directory_fd)
        shutil.rmtree(self.directory)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def short_path(self, name: str) -> str:
        """Names a file in the directory, for this process and the daemons.

        A socket's path must be short.  So must DPDK's device arguments, which
        cannot quote a comma either."""
        return f"/proc/self/fd/{self.directory_fd}/{name}"

    def _start(self) -> None:
        # The last two are where DPDK puts its files.
        for name in ("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR",
                     "RUNTIME_DIRECTORY", "XDG_RUNTIME_DIR"):
            self.env[name] = str(self.directory)
        if self.dpdk and "DPDK" not in self.run("ovs-vswitchd", "--version"):
            raise SwitchError("ovs-vswitchd was built without DPDK")

        # An installed ovsdb-tool knows where its schema is.
        schemas = [str(path) for pattern in ("vswitchd", "share/openvswitch")
                   if self.ovs
                   for path in self.ovs.glob(f"{pattern}/vswitch.ovsschema")]
        self.run("ovsdb-tool", "create", str(self.directory / "conf.db"),
                 *schemas[:1])
        self.start_daemons()
        self.add_bridge(BRIDGE)

    def start_daemons(self) -> None:
        self.spawn("ovsdb-server", str(self.directory / "conf.db"),
                   f"--remote=punix:{self.directory}/db.sock")
        self._wait_for_file("db.sock")
        self.vsctl("--retry", "--no-wait", "init")
        self.configure(dict(self.other_config), wait=False)
        self.spawn("ovs-vswitchd", "--enable-dummy", "--disable-system",
                   "--disable-system-route", *self.options)

    def _wait_for_file(self, name: str) -> None:
        while not (self.directory / name).exists():
            self.check_daemons()
            time.sleep(0.01)

    def spawn(self, program: str, *args: str, name: str = "") -> None:
        """Starts an Open vSwitch style daemon that ends with the switch.

        The kernel ends it too if the calling thread dies first."""
        name = name or program
        with open(self.directory / f"{name}.stderr", "wb") as stderr:
            self.daemons[name] = subprocess.Popen(
                ["setpriv", "--pdeathsig=KILL", program, *args,
                 f"--pidfile={self.directory}/{name}.pid",
                 f"--log-file={self.directory}/{name}.log",
                 "-vconsole:off", "-vsyslog:off"],
                env=self.env, stdin=subprocess.DEVNULL, stdout=stderr,
                stderr=stderr, pass_fds=[self.directory_fd],
                start_new_session=self.own_sessions)

    def log(self, name: str = "ovs-vswitchd") -> str:
        paths = (self.directory / f"{name}.{end}" for end in ("log", "stderr"))
        return "".join(path.read_text(errors="replace")
                       for path in paths if path.exists())

    def _log_tail(self, name: str = "ovs-vswitchd") -> str:
        return "\n".join(self.log(name).splitlines()[-10:])

    def check_daemons(self) -> None:
        for name, daemon in self.daemons.items():
            if daemon.poll() is not None:
                raise SwitchError(f"{name} ended with status "
                                  f"{daemon.returncode}:\n"
                                  + self._log_tail(name))

    def run(self, *argv: str, timeout: float = 600) -> str:
        """Returns a command's output; does not wait on a dead daemon."""
        deadline = time.monotonic() + timeout
        try:
            process = subprocess.Popen(
                argv, env=self.env, text=True, stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        except OSError as error:
            raise SwitchError(f"{argv[0]}: {error.strerror}") from error
        with process:
            try:
                while True:
                    try:
                        output, errors = process.communicate(timeout=1)
                        break
                    except subprocess.TimeoutExpired:
                        self.check_daemons()
                        if time.monotonic() > deadline:
                            raise SwitchError(f"{' '.join(argv)}: timed out")
            finally:
                process.kill()
        if process.returncode:
            self.check_daemons()
            raise SwitchError(errors.strip() or f"{' '.join(argv)}: failed")
        return output

    def vsctl(self, *args: str) -> str:
        return self.run("ovs-vsctl", *args)

    def appctl(self, *args: str) -> str:
        return self.run("ovs-appctl", *args)

    def call(self, command: str, *args: str) -> str:
        """Does as appctl(), without the time that a process takes."""
        return self.start_call(command, *args)()

    def start_call(self, command: str, *args: str) -> Callable[[], str]:
        """Returns a function that waits for the answer.  The daemon takes
        calls in the order in which they start."""
        pid = self.daemons["ovs-vswitchd"].pid
        link = socket.socket(socket.AF_UNIX)
        with self._using(link, command):
            link.connect(self.short_path(f"ovs-vswitchd.{pid}.ctl"))
            link.sendall(json.dumps({"method": command, "params": args,
                                     "id": 0}).encode())

        def finish() -> str:
            with link, self._using(link, command):
                answer = _receive_json(link)
            if answer.get("error"):
                raise SwitchError(f"{command}: {answer['error']}")
            return str(answer["result"])
        return finish

    @contextlib.contextmanager
    def _using(self, link: socket.socket, command: str) -> Iterator[None]:
        """Blames a broken link on the daemon, if that has died."""
        try:
            yield
        except OSError as error:
            link.close()
            time.sleep(0.5)
            self.check_daemons()
            raise SwitchError(f"{command}: {error}") from error

    def ofctl(self, *args: str) -> str:
        return self.run("ovs-ofctl", *args)

    def configure(self, other_config: Mapping[str, str], *,
                  wait: bool = True) -> None:
        self.other_config.update(other_config)
        if other_config:
            self.vsctl(*([] if wait else ["--no-wait"]),
                       "set", "Open_vSwitch", ".",
                       *(f'other_config:{key}="{value}"'
                         for key, value in other_config.items()))

    def engines(self) -> list[str]:
        """Lists the names that the engine settings take, "auto" first."""
        return re.findall(r"^  (\S+)", self.appctl("tuplecls/engines"), re.M)

    def add_bridge(self, name: str, *settings: str) -> None:
        self.vsctl("add-br", name, "--", "set", "Bridge", name,
                   "datapath_type=dummy", "fail_mode=secure", *settings)

    def add_flows(self, flows: Path) -> None:
        self.ofctl("--bundle", "add-flows", BRIDGE, str(flows))

    def add_port(self, name: str, number: int, *settings: str,
                 bridge: str = BRIDGE) -> None:
        """Adds OpenFlow port 'number' with the Interface 'settings'."""
        self.vsctl("add-port", bridge, name, "--", "set", "Interface", name,
                   f"ofport_request={number}", *settings)
        error = self.vsctl("get", "Interface", name, "error").strip()
        if error != "[]":
            raise SwitchError(f"port {name}: {error}\n{self._log_tail()}")

    def add_null_port(self, name: str, number: int) -> None:
        """Adds a DPDK port that receives nothing and discards its output."""
        self.add_port(name, number, "type=dpdk",
                      f'options:dpdk-devargs="net_null{number},no-rx=1"')

    def add_pcap_port(self, name: str, number: int, *, rx: Path | None = None,
                      tx: Path | None = None, repeat: bool = False,
                      bridge: str = BRIDGE) -> None:
        """Adds a DPDK port that at once starts to receive the packets of
        'rx', over and over if 'repeat', and writes its output to 'tx'.

        A PMD thread polls a port before OpenFlow knows it, and drops those
        packets.  So that a single pass loses none, the PMD threads are
        stopped meanwhile.  If they were stopped already, they stay so, but
        a port that repeats does not survive their start."""
        devargs = f"net_pcap{number}"
        for key, path in (("rx_pcap", rx), ("tx_pcap", tx)):
            if path:
                link = self.directory / f"{name}.{key}"
                link.unlink(missing_ok=True)
                link.symlink_to(path.resolve())
                devargs += f",{key}={self.short_path(link.name)}"
        if repeat:
            devargs += ",infinite_rx=1"
        # The megaflow limit otherwise takes minutes to creep up to this.
        self.call("upcall/set-flow-limit", "200000")
        with (self.pmds_stopped()
              if rx and not repeat and not self.stopped_cores
              else contextlib.nullcontext()):
            self.add_port(name, number, "type=dpdk",
                          f'options:dpdk-devargs="{devargs}"', bridge=bridge)

    def repeat_pcap_port(self, name: str) -> None:
        """Makes a pcap port receive its packets again, over and over."""
        self.vsctl("set", "Interface", name,
                   f'options:dpdk-devargs="net_pcap_{name},rx_pcap='
                   f'{self.short_path(name)}.rx_pcap,infinite_rx=1"')

    def stop_pmds(self) -> None:
        """Also resets their counters and megaflows."""
        self.stopped_cores = self.other_config["pmd-cpu-mask"]
        self.configure({"pmd-cpu-mask": NO_CORES})

    def start_pmds(self) -> None:
        self.configure({"pmd-cpu-mask": self.stopped_cores})
        self.stopped_cores = ""

    @contextlib.contextmanager
    def pmds_stopped(self) -> Iterator[None]:
        self.stop_pmds()
        yield
        self.appctl("revalidator/wait")
        self.start_pmds()

    def pmd_stats(self) -> PmdStats:
        text = self.call("dpif-netdev/pmd-perf-show")
        now = time.monotonic()
        threads = "".join(part for part
                          in re.split(r"(?m)^(?=\w+ thread)", text)
                          if part.startswith("pmd"))
        counts = [sum(map(int, re.findall(rf"{label}: +(\d+)  \(", threads)))
                  for label in ("Rx packets", "EMC hits", "SMC hits",
                                "Megaflow hits", "- Upcalls", "Lost upcalls")]
        counts.append(sum(int(packets) * int(cycles) for packets, cycles
                          in re.findall(r"Rx packets: +(\d+) .* (\d+) cycles",
                                        threads)))
        return PmdStats(now, *counts)

    def wait_for_packets(self, count: int, timeout: float = 300) -> PmdStats:
        """Waits until the PMD threads have received 'count' packets."""
        deadline = time.monotonic() + timeout
        while (stats := self.pmd_stats()).packets < count:
            if stats.time > deadline:
                raise SwitchError(f"only {stats.packets} of {count} packets "
                                  f"arrived in {timeout} s")
            time.sleep(0.005)
        return stats

    def warm_up(self, timeout: float = 60) -> float | None:
        """Waits until packets flow without upcalls.  Returns the seconds from
        the first packet to the last upcall, or None if those never stop."""
        first = changed = self.wait_for_packets(1, timeout)
        while (now := self.pmd_stats()).time < first.time + timeout:
            if now.upcalls != changed.upcalls:
                changed = now
            elif (now.time >= changed.time + QUIET_SECONDS
                  and now.packets > changed.packets):
                return changed.time - first.time
            time.sleep(0.05)
        return None

    def packet_rate(self, seconds: float) -> float:
        """Measures the packets received a second."""
        before = self.pmd_stats()
        time.sleep(seconds)
        after = self.pmd_stats()
        return (after.packets - before.packets) / (after.time - before.time)

    def megaflows(self) -> int:
        found = re.search(r"flows: (\d+)", self.call("dpctl/show"))
        return int(found[1]) if found else 0

    def port_packets(self) -> dict[str, tuple[int, int]]:
        """Returns the packets that each port has received and sent."""
        return {name: (int(received), int(sent)) for name, received, sent
                in re.findall(r"port \d+: (\S+).*\n +RX packets:(\d+).*\n"
                              r" +TX packets:(\d+)",
                              self.call("dpctl/show", "-s"))}

    def side_seconds(self) -> float:
        """Returns the CPU time of all threads but the PMD threads."""
        tasks = Path(f"/proc/{self.daemons['ovs-vswitchd'].pid}/task")
        stats = (path.read_text().rsplit(")", 1)
                 for path in tasks.glob("*/stat"))
        return sum(int(ticks) for name, fields in stats if "(pmd" not in name
                   for ticks in fields.split()[11:13]
                   ) / os.sysconf("SC_CLK_TCK")


def dpdk_config(memory_mb: int) -> dict[str, str]:
    cores = sorted(os.sched_getaffinity(0))
    return {
        "dpdk-init": "true",
        # Otherwise Open vSwitch 4.0 wants a driver for every bus.
        "dpdk-probe-at-init": "true",
        "dpdk-extra": "--no-huge --no-pci --no-shconf --no-telemetry "
                      f"--legacy-mem -m {memory_mb}",
        "dpdk-lcore-mask": f"{1 << cores[0]:x}",
        "pmd-cpu-mask": f"{1 << cores[-1]:x}",
        "n-revalidator-threads": "1",
        # The pool that ports otherwise share takes most of a gigabyte.
        "per-port-memory": "true" if memory_mb < 2048 else "false",
    }
