# SPDX-License-Identifier: Apache-2.0
"""Builds and tests on the releases of Open vSwitch in patches/releases.

Sources, copies of this project and Debian chroots are kept in _build/releases.
"""
from __future__ import annotations

import argparse
import os
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import export
from overlay import PROJECT, read_stamp, source_root, update_file
from patchset import BuildError, exit_on_errors, patched_contents, read_table

TOP = PROJECT / "_build/releases"
UPSTREAM = "https://github.com/openvswitch/ovs.git"
NONE = "-"

# Compiles and links all programs, and makes the manual pages.  Optimizing, and
# generating the test suites, would take several times as long.
BUILD_STEP = """
test -f Makefile || {
    ./boot.sh && ./configure --quiet --enable-silent-rules --enable-Werror \\
        CC="$(command -v ccache) gcc" CFLAGS=-O0
} && make -s -j"$(nproc)" step \\
    --eval='step: ; $(MAKE) $(BUILT_SOURCES) && $(MAKE) $(PROGRAMS) $(MANS)'
"""


@dataclass(frozen=True)
class Release:
    name: str
    dpdk: str
    revision: str               # Upstream's.
    suite: str                  # Debian's that has the release, or NONE.
    dpdk_suite: str             # The one that has its DPDK, or NONE.


RELEASES = {row[0]: Release(*row)
            for row in read_table(PROJECT / "patches/releases")}


def run(*argv: str | Path, quiet: bool = False) -> None:
    subprocess.run(argv, check=True, env=os.environ | {"MAKEFLAGS": ""},
                   stdout=subprocess.DEVNULL if quiet else None)


def get_source(release: Release, origin: str, git: str) -> Path:
    path = TOP / f"source-{release.name}-{origin}"
    scratch = path.with_name(f"{path.name}.tmp")
    if not path.exists():
        shutil.rmtree(scratch, ignore_errors=True)
        if origin == "upstream":
            run("git", "-c", "advice.detachedHead=false", "clone", "--quiet",
                *([] if Path(git).exists() else ["--depth=1"]),
                f"--branch={release.revision}", git, scratch)
        elif release.suite == NONE:
            raise BuildError(f"Debian has no Open vSwitch {release.name}")
        else:
            run(PROJECT / "utilities/build/fetch-ovs-source", release.suite,
                scratch, quiet=True)
        scratch.rename(path)
    return path


def host_suite() -> str:
    return subprocess.getoutput(". /etc/os-release; echo $VERSION_CODENAME")


def bootstrap(suite: str, path: Path, *options: str) -> None:
    """Installs Debian in 'path', with packages from where this machine gets
    its own.  'options' are mmdebstrap's."""
    archive = subprocess.check_output(
        ["apt-get", "indextargets", "--format", "$(REPO_URI)",
         "Label: Debian"], text=True).split()[0]
    settings = [f"--aptopt={file}"
                for file in sorted(Path("/etc/apt/apt.conf.d").iterdir())
                if "Acquire::" in file.read_text()
                and "IndexTargets" not in file.read_text()]
    path.mkdir(parents=True, exist_ok=True)
    run("mmdebstrap", "--variant=apt", *settings, *options, suite, path,
        f"deb {archive} {suite} main")


def make_chroot(suite: str) -> Path:
    path = TOP / suite
    if (path / "work").exists():
        return path
    if os.getuid() or not shutil.which("mmdebstrap"):
        raise BuildError(f"a chroot of {suite} needs root and mmdebstrap; or "
                         "give DPDK=no")
    bootstrap(suite, path)
    (path / "work").mkdir()
    return path


def chroot_prefix(root: Path) -> list[str]:
    """The mounts end with the command.  TOP is at the same path inside."""
    mounts = [(Path(name), root / name[1:])
              for name in ("/proc", "/sys", "/dev", str(TOP))]
    script = ""
    for source, target in mounts:
        target.mkdir(parents=True, exist_ok=True)
        kind = "--bind" if source == TOP else "--rbind"
        script += shlex.join(["mount", kind, str(source), str(target)]) + "&&"
    return ["unshare", "--mount", "sh", "-c", script + 'exec chroot "$@"',
            "sh", str(root), "env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin",
            "LC_ALL=C.UTF-8"]


def copy_project(path: Path) -> None:
    """Writes only the files that differ.  They get the present time, since
    the last build here may have ended after they were edited."""
    names = [name for name in subprocess.check_output(
        ["git", "-C", PROJECT, "ls-files", "--cached", "--others",
         "--exclude-standard"], text=True).splitlines()
        if (PROJECT / name).exists()]
    listing = path / ".copied"
    for name in set(read_stamp(listing).splitlines()) - set(names):
        (path / name).unlink(missing_ok=True)
    for name in names:
        update_file(path / name, (PROJECT / name).read_bytes())
        shutil.copymode(PROJECT / name, path / name)
    listing.write_text("\n".join(names))


def check(args: argparse.Namespace) -> None:
    if args.release not in RELEASES:
        raise BuildError(f"RELEASE must be one of {', '.join(RELEASES)}")
    release = RELEASES[args.release]
    with_dpdk = args.dpdk != "no" and release.dpdk_suite != NONE
    source = get_source(release, args.origin, args.git or UPSTREAM)
    tree = TOP / f"{release.name}-{args.origin}{'' if with_dpdk else '-plain'}"
    copy_project(tree)

    prefix = (chroot_prefix(make_chroot(release.dpdk_suite))
              if with_dpdk and release.dpdk_suite != host_suite() else [])
    options = [] if (tree / "config.status").exists() else [
        f"--with-ovs-source={source}", *["--without-dpdk"] * (not with_dpdk)]
    step = "build" if args.run else "check"
    run(*prefix, "sh", "-c",
        f"cd {shlex.quote(str(tree))} && ./boot.sh {step} "
        f"{shlex.join(options)} && {args.run or 'true'}")


def applies(args: argparse.Namespace) -> None:
    """A source that cannot be had is passed over."""
    for release in RELEASES.values():
        for origin in (["debian"] * (release.suite != NONE)
                       + ["upstream"] * bool(args.git)):
            label = f"{release.name} from {origin}"
            try:
                source = get_source(release, origin, args.git)
            except subprocess.CalledProcessError:
                print(f"{label}: not available")
                continue
            patched_contents(source_root(source), PROJECT / "patches")
            print(f"{label}: the patches apply")


def chosen_sources(args: argparse.Namespace) -> dict[str, Path]:
    """Returns upstream's source for each release that --release lists."""
    names = list(RELEASES) if args.release == "all" else args.release.split()
    if not set(names) <= set(RELEASES):
        raise BuildError(f"SERIES takes \"all\" or {', '.join(RELEASES)}")
    try:
        return {name: get_source(RELEASES[name], "upstream",
                                 args.git or UPSTREAM) for name in names}
    except subprocess.CalledProcessError:
        raise BuildError("a series needs its release's source; give OVS_GIT="
                         "REPOSITORY, or SERIES= to do without") from None


def write_series(args: argparse.Namespace) -> None:
    for name, source in chosen_sources(args).items():
        export.write_series(source, PROJECT / "patches", args.output / name)
        commit = subprocess.check_output(
            ["git", "-C", source, "rev-parse", "HEAD"], text=True).strip()
        (args.output / name / "base").write_text(
            f"{RELEASES[name].revision} {commit}\n")


def check_series(args: argparse.Namespace) -> None:
    os.environ["MAKEFLAGS"] = ""
    for name, source in chosen_sources(args).items():
        with tempfile.TemporaryDirectory() as scratch:
            paths = source, PROJECT / "patches", Path(scratch, name)
            export.write_series(*paths)
            export.check(*paths, args.run or BUILD_STEP)


def main() -> None:
    commands = {"check": check, "applies": applies, "series": write_series,
                "check-series": check_series}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("--release", default="")
    parser.add_argument("--origin", choices=("upstream", "debian"),
                        default="upstream")
    parser.add_argument("--dpdk", choices=("yes", "no"), default="yes")
    parser.add_argument("--git", default="", help="upstream's repository")
    parser.add_argument("--run", default="",
                        help="a command to run in place of the tests")
    parser.add_argument("--output", type=Path, default=Path("series"),
                        help="where to write a directory for each series")
    args = parser.parse_args()
    with exit_on_errors():
        commands[args.command](args)


if __name__ == "__main__":
    main()
