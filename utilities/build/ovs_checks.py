# SPDX-License-Identifier: Apache-2.0
"""Runs on our files the checks that Open vSwitch makes only in a Git tree.

A tree to which the exported series is applied does not build if one fails.
"""
from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from overlay import PROJECT

ENV = os.environ | {"MAKEFLAGS": ""}


def all_distributed(tree: Path, files: list[Path]) -> bool:
    subprocess.run(["make", "-s", "-C", tree, "distfiles"], env=ENV,
                   check=True)
    listed = set(map(Path, (tree / "distfiles").read_text().split()))
    missing = [file for file in files if file not in listed]
    for file in missing:
        print(f"{file}: in no automake.mk; add it to EXTRA_DIST")
    return not missing


def source_checks_pass(tree: Path, files: list[Path]) -> bool:
    """Runs the rules from config-h-check on in a Git tree of 'files'."""
    makefile = (tree / "Makefile.am").read_text()
    rules = makefile[makefile.index("ALL_LOCAL += config-h-check"):
                     makefile.index("if HAVE_GROFF")]
    targets = re.findall(r"^ALL_LOCAL \+= (\S+)", rules, re.M)

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for file in files:
            (scratch / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(PROJECT / file, scratch / file)
        # With no C file at all, the rules would search every file instead.
        (scratch / "empty.c").write_text("#include <config.h>\n")
        for command in (["init", "--quiet"], ["add", "--all", "--force"]):
            subprocess.run(["git", *command], cwd=scratch, check=True)
        for directory in ("build-aux", "include"):
            (scratch / directory).symlink_to(tree / directory)
        (scratch / "Makefile").write_text(rules)
        return not subprocess.run(
            ["make", "-s", "-k", "srcdir=.", "EGREP=grep -E", *targets],
            cwd=scratch, env=ENV).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tree", type=Path)
    parser.add_argument("files", type=Path, nargs="+")
    args = parser.parse_args()
    results = [check(args.tree.resolve(), args.files)
               for check in (all_distributed, source_checks_pass)]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
