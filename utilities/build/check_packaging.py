# SPDX-License-Identifier: Apache-2.0
"""Follows the manual's instructions for packagers, short of compiling."""
from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import manual
from export import check_tree
from overlay import SOURCE_STAMP
from patchset import BuildError, Source, exit_on_errors


def follow(title: str, directory: Path, exported: Path) -> None:
    """Runs the commands in one section of the page."""
    script = "\n".join(manual.scripts("package", title))
    subprocess.run(["sh", "-e", "-c", script], cwd=directory,
                   env=os.environ | {"SERIES": str(exported.resolve())},
                   stdout=subprocess.DEVNULL, check=True)


def pack(pristine: Path, top: Path, name: str, tarball: str) -> Path:
    """Stands in for downloading a release.  Returns it unpacked."""
    top.mkdir()
    shutil.copytree(pristine, top / name, symlinks=True,
                    ignore=shutil.ignore_patterns(SOURCE_STAMP, ".pc"))
    subprocess.run(["tar", "-czf", tarball, name], cwd=top, check=True)
    return top / name


def prepare_rpm(source: Source, exported: Path, top: Path) -> Path:
    name = f"openvswitch-{source.version}"
    tree = pack(source.top, top, name, f"{name}.tar.gz")
    spec = top / "openvswitch-fedora.spec"
    spec.write_text((tree / f"rhel/{spec.name}.in").read_text().replace(
        "@VERSION@", source.version))
    follow("An RPM", top, exported)

    for edit in ("/ovs-clsbench\n", ".tuplecls1\n"):
        if edit not in spec.read_text():
            raise BuildError(f"the spec file did not get {edit.strip()}")
    if "tuplecls" not in (top / "build" / name / "Makefile.in").read_text():
        raise BuildError("the spec file did not regenerate the makefile")
    return top / "build" / name


def prepare_deb(source: Source, exported: Path, top: Path) -> Path:
    tree = pack(source.top, top, f"openvswitch-{source.version}",
                f"openvswitch_{source.version}.orig.tar.gz")
    # The source has the package's own patches in it already.
    shutil.rmtree(tree / "debian/patches", ignore_errors=True)
    follow("A Debian source package", tree, exported)
    subprocess.run(["dpkg-source", "--extract", *top.glob("*.dsc"), "again"],
                   cwd=top, stdout=subprocess.DEVNULL, check=True)
    return top / "again"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("pristine", "series", "exported"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    with exit_on_errors():
        source = Source(args.pristine, args.series)
        with tempfile.TemporaryDirectory() as scratch:
            for tool, prepare in (("rpmbuild", prepare_rpm),
                                  ("dpkg-source", prepare_deb)):
                if not shutil.which(tool):
                    raise BuildError(f"{tool} is not installed")
                tree = prepare(source, args.exported, Path(scratch, tool))
                check_tree(args.pristine, args.series, tree, tool)
                print(f"{tool} gives the patched source")


if __name__ == "__main__":
    main()
