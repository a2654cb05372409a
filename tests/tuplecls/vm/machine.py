# SPDX-License-Identifier: Apache-2.0
"""Runs each test in this folder in a fresh virtual machine.

The machine is emulated in software, and runs Debian's kernel and systemd.  Its
NICs are wired to each other and to nothing else.  It sees the project at the
same path as here, but what it writes there stays in the machine.
"""
from __future__ import annotations

import argparse
import hashlib
import re
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import manual
from overlay import PROJECT
from patchset import exit_on_errors
from releases import bootstrap, host_suite, run

TOP = PROJECT / "_build/vm"
TESTS = ("install", "dpdk", "kernel")

PACKAGES = """
    linux-image-amd64 systemd-sysv udev openvswitch-switch-dpdk
    ~n^librte-net-af-packet ~n^librte-net-e1000 ~n^librte-net-virtio
    conntrack curl ethtool iproute2 iptables iputils-ping lftp net-tools
    netcat-openbsd python3-pkg-resources python3-pyftpdlib tcpdump
    wget""".split()

# A test that hangs is ended by the processor time that it has had, so that a
# busy or suspended host does no harm.
MAX_CPU_SECONDS = 2 * 3600

FILES = {
    "etc/apt/apt.conf.d/90yes": 'APT::Get::Assume-Yes "true";\n',
    "etc/fstab": "results /mnt 9p trans=virtio\n",
    "etc/hosts": "127.0.0.1 localhost guest\n",
    "etc/hostname": "guest\n",
    "etc/initramfs-tools/conf.d/small": "MODULES=list\n",
    "usr/share/initramfs-tools/modules.d/disk":
        "virtio_pci\nvirtio_blk\next4\ncrc32c_generic\n",
    "etc/systemd/system/test.service": """\
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
ExecStart=/bin/sh -e /mnt/script
StandardOutput=file:/dev/ttyS1
"""}

SCRIPT = """\
trap 'cp -r /var/log/openvswitch /mnt; journalctl >/mnt/journal' EXIT
stty -onlcr <&1
mkdir -p /project/lower /project/upper /project/work {project}
mount -t 9p -o trans=virtio,ro,cache=loose project /project/lower
mount -t overlay overlay {project} \\
    -o lowerdir=/project/lower,upperdir=/project/upper,workdir=/project/work
cd {project}
export PYTHONPATH="$PWD/utilities:$PWD/utilities/build"
python3 -B -u tests/tuplecls/vm/test-{test}.py {arguments}
touch /mnt/passed
"""


def dependencies() -> list[str]:
    """The image has only those drivers for the demo that the package asks
    for, so a test fails if it forgets one."""
    package, = (PROJECT / "_build/deb").glob("*-tuplecls_*.deb")
    return re.findall(r"(?:^|, )([\w.+-]+)", subprocess.check_output(
        ["dpkg-deb", "--field", package, "Depends"], text=True))


def make_image() -> Path:
    """Returns a folder with a disk, a kernel and its initrd."""
    packages = PACKAGES + dependencies()
    recipe = repr((host_suite(), packages, FILES)).encode()
    image = TOP / f"image-{hashlib.sha256(recipe).hexdigest()[:8]}"
    if image.exists():
        return image

    print("Making the machine's disk", flush=True)
    for old in TOP.glob("image-*"):
        shutil.rmtree(old)
    with tempfile.TemporaryDirectory(dir=TOP) as scratch:
        root, made = Path(scratch, "root"), Path(scratch, "image")
        for name, text in FILES.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        bootstrap(host_suite(), root, "--skip=check/empty",
                  *(f"--include={name}" for name in packages))
        made.mkdir()
        for name in ("vmlinuz", "initrd.img"):
            shutil.copy(root / name, made)
        run("mke2fs", "-q", "-t", "ext4", "-d", root, made / "disk", "4G",
            quiet=True)
        made.rename(image)
    return image


def dpdk_hardware() -> str:
    """Has a NIC at the PCI addresses that the manual names.  Each of its ports
    is wired to another NIC, which stays with the kernel.  DPDK's drivers for
    Intel's NICs do not work with QEMU 7.2's models of them."""
    options = ("-device intel-iommu,intremap=on "
               "-device pcie-root-port,id=bus1,chassis=1")
    for i in range(2):
        options += (
            f" -netdev hubport,id=near{i},hubid={i} -device virtio-net-pci,"
            f"romfile=,netdev=near{i},bus=bus1,addr=0.{i},multifunction=on,"
            "disable-legacy=on,iommu_platform=on"
            f" -netdev hubport,id=far{i},hubid={i} -device e1000,"
            f"romfile=,netdev=far{i},addr=1{i}")
    return options


def passes(test: str, image: Path, arguments: list[str]) -> bool:
    results = TOP / test
    shutil.rmtree(results, ignore_errors=True)
    results.mkdir()
    (results / "script").write_text(SCRIPT.format(
        project=shlex.quote(str(PROJECT)), test=test,
        arguments=shlex.join(arguments)))
    iommu, = re.findall(r"``(intel_iommu=.*?)``",
                        manual.section("dpdk", "Prepare the host"))

    # With -icount the guest's clock counts instructions, so its timeouts do
    # not depend on the host.  QEMU 7.2 then cannot boot several cores in any
    # useful time.  Without random addresses, it can reuse translated code.
    print(f"==> {test}", flush=True)
    subprocess.run([
        "qemu-system-x86_64",
        *"""-nodefaults -display none -no-reboot -machine q35 -accel tcg
        -icount shift=1,sleep=off -cpu Westmere -m 6G
        -serial file:console -serial stdio
        -virtfs local,path=.,mount_tag=results,security_model=none""".split(),
        *(dpdk_hardware().split() if test == "dpdk" else []),
        "-virtfs", "local,path=../../..,mount_tag=project,"
        "security_model=none,readonly=on,multidevs=remap",
        "-drive", f"file=../{image.name}/disk,format=raw,if=virtio,"
        "snapshot=on",
        "-kernel", image / "vmlinuz", "-initrd", image / "initrd.img",
        "-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 norandmaps "
        f"mitigations=off systemd.unit=test.service {iommu}"],
        cwd=results, stdin=subprocess.DEVNULL, check=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU,
                                              (MAX_CPU_SECONDS,) * 2))
    if not (results / "passed").exists():
        print(f"{test} FAILED; its logs are in {results}")
    return (results / "passed").exists()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="+", choices=TESTS)
    parser.add_argument("--old", required=True,
                        help="a tree with the package to upgrade from")
    parser.add_argument("--groups", default="",
                        help="Autotest's options for the kernel's groups")
    args = parser.parse_args()
    arguments = {"install": [args.old], "kernel": args.groups.split()}
    with exit_on_errors():
        TOP.mkdir(exist_ok=True)
        image = make_image()
        results = [passes(test, image, arguments.get(test, []))
                   for test in args.tests]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
