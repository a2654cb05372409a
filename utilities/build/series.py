# SPDX-License-Identifier: Apache-2.0
"""Turns a patch series into Git commits, and back."""
from __future__ import annotations

import argparse
import email.utils
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from overlay import (PROJECT, SOURCE_STAMP, BuildError, overlay_files,
                     read_series)

BASE = "upstream"

# The patches that add our files in an exported series.  A file goes to the
# first whose directory holds it.
FILE_PATCHES = (
    ("lib/tuplecls/engines", "tuplecls: Add the classification engines.",
     "Each engine is an alternative to tuple space search that serves both "
     "the datapath classifier and the OpenFlow classifier."),
    ("lib/tuplecls", "tuplecls: Add the engine interface and shared code.",
     "The interface knows ternary rules, priorities and keys of 64-bit "
     "words, so that an algorithm is written only once."),
    ("lib", "tuplecls: Add the adapters to the two classifiers.",
     "They hold the logic, which leaves only thin hooks for the existing "
     "files."),
    ("utilities", "tuplecls: Add ovs-clsbench and the demo.",
     "They compare the engines on generated flows or on the user's own."),
    ("tests", "tuplecls: Add the tests.",
     "The engines are checked against a brute-force search, and through a "
     "running switch."),
)


class Repository:
    """A Git tree in which what we commit is by the author of 'series'."""

    def __init__(self, path: Path, series: Path) -> None:
        self.path = path
        self.patches = [patch.resolve() for patch in read_series(series)]
        headers = email.message_from_string(self.patches[0].read_text())
        name, address = email.utils.parseaddr(headers["From"])
        self.env = os.environ | {
            f"GIT_{role}_{key}": value for role in ("AUTHOR", "COMMITTER")
            for key, value in (("NAME", name), ("EMAIL", address),
                               ("DATE", headers["Date"]))}
        self.env |= {"GIT_CONFIG_GLOBAL": os.devnull}

    def git(self, *args: str | Path) -> str:
        return subprocess.check_output(["git", "-C", self.path, *args],
                                       env=self.env, text=True).strip()

    def create(self, pristine: Path) -> None:
        shutil.copytree(pristine, self.path, symlinks=True,
                        ignore=shutil.ignore_patterns(SOURCE_STAMP))
        self.git("init", "--quiet", "--initial-branch=patches")
        self.git("add", "--all", "--force")
        self.git("commit", "--quiet", "--message=Open vSwitch as released.")
        self.git("tag", BASE)

    def is_clean(self) -> bool:
        return not (self.git("status", "--porcelain")
                    or any((self.path / ".git").glob("rebase-*")))

    def write_series(self, directory: Path, numbering: str) -> None:
        """Replaces the series in 'directory' by the commits."""
        with tempfile.TemporaryDirectory() as scratch:
            self.git("format-patch", "--zero-commit", "--no-signature",
                     numbering, "--output-directory", scratch, BASE)
            # checkpatch.py cannot match a folded author with the sign-off.
            patches = {path.name: re.sub(r"^(From: .*)\n( <)", r"\1\2",
                                         path.read_text(), 1, re.M)
                       for path in sorted(Path(scratch).iterdir())}
        if not patches:
            raise BuildError(f"{self.path} has no commits after {BASE}")

        directory.mkdir(parents=True, exist_ok=True)
        if (directory / "series").exists():
            for old in read_series(directory):
                old.unlink(missing_ok=True)
        for name, text in patches.items():
            (directory / name).write_text(text)
        (directory / "series").write_text("".join(f"{n}\n" for n in patches))


def digest(series: Path) -> str:
    contents = [series.name.encode(),
                *(patch.read_bytes() for patch in read_series(series))]
    return hashlib.sha256(b"".join(contents)).hexdigest()


def edit(pristine: Path, series: Path, path: Path) -> None:
    repository = Repository(path, series)
    if path.exists():
        if (not repository.is_clean() or repository.git("rev-parse", "HEAD")
                != repository.git("config", "--default=", "tuplecls.saved")):
            raise BuildError(f"{path} has changes that are not in {series}; "
                             "run \"make refresh-patches\" or remove it")
        shutil.rmtree(path)

    repository.create(pristine)
    repository.git("config", "tuplecls.series", digest(series))
    try:
        repository.git("am", "--quiet", "--reject", *repository.patches)
    except subprocess.CalledProcessError:
        raise BuildError(f"a patch does not apply; in {path}, make the "
                         "changes in the .rej files, delete those, and run "
                         "\"git add -u; git am --continue\"")
    repository.git("config", "tuplecls.saved",
                   repository.git("rev-parse", "HEAD"))
    print(f"Commit or rebase in {path}, then run \"make refresh-patches\".")


def refresh(pristine: Path, series: Path, path: Path) -> None:
    if not (path / ".git").exists():
        raise BuildError("run \"make edit-patches\" first")
    repository = Repository(path, series)
    if not repository.is_clean():
        raise BuildError(f"{path} has uncommitted changes, or is in the "
                         "middle of \"git am\" or \"git rebase\"")
    if repository.git("config", "tuplecls.series") != digest(series):
        raise BuildError(f"{series} has changed since \"make edit-patches\", "
                         "and refreshing would undo that")

    repository.write_series(series, "--no-numbered")
    repository.git("config", "tuplecls.series", digest(series))
    repository.git("config", "tuplecls.saved",
                   repository.git("rev-parse", "HEAD"))
    print(f"Wrote {series}")


def export(pristine: Path, series: Path, path: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        repository = Repository(Path(scratch, "ovs"), series)
        repository.create(pristine)

        remaining = set(overlay_files())
        for directory, subject, body in FILE_PATCHES:
            files = {f for f in remaining if f.is_relative_to(directory)}
            remaining -= files
            for file in files:
                copy = repository.path / file
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(PROJECT / file, copy)
            if files:
                repository.git("add", "--force", *files)
                repository.git("commit", "--quiet", "--signoff", "-m", subject,
                               "-m", textwrap.fill(body, 72))
        repository.git("am", "--quiet", *repository.patches)
        repository.write_series(path, "--numbered")

    subprocess.run([sys.executable, pristine / "utilities/checkpatch.py",
                    "--quiet", *read_series(path)], check=True)
    print(f"Wrote {len(read_series(path))} patches to {path}")


def main() -> None:
    commands = {"edit": edit, "refresh": refresh, "export": export}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("pristine", type=Path)
    parser.add_argument("series", type=Path)
    parser.add_argument("path", type=Path,
                        help="the Git tree, or the directory to export to")
    args = parser.parse_args()
    try:
        commands[args.command](args.pristine, args.series, args.path)
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {args.command} failed with status "
                 f"{error.returncode}; see above")


if __name__ == "__main__":
    main()
