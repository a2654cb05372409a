# SPDX-License-Identifier: Apache-2.0
"""Runs the linters on the project's files, or on those named."""
from __future__ import annotations

import argparse
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from overlay import PROJECT, files_below, overlay_files

SOURCE_DIRS = (".ci", "Documentation", "debian", "lib", "patches", "tests",
               "utilities")

# A twentieth of the default budget for each function, which would take most
# of the time of "make check".
ANALYZER_FLAGS = ["-Xclang", "-analyzer-config", "-Xclang", "max-nodes=12000"]


@dataclass
class Job:
    name: str
    argv: list[str]
    directory: Path = PROJECT


def project_files() -> list[Path]:
    return [Path("boot.sh")] + [Path(top, name) for top in SOURCE_DIRS
                                for name in files_below(PROJECT / top)]


def language(path: Path) -> str:
    """Returns the usual suffix for the language of 'path'."""
    with open(PROJECT / path, "rb") as file:
        first_line = file.readline()
    if re.match(rb"#!.*python", first_line):
        return ".py"
    return ".sh" if re.match(rb"#!.*sh\b", first_line) else path.suffix


def make_variables(tree: Path, text: str) -> list[str]:
    """Expands 'text' as the makefile in 'tree' would."""
    return shlex.split(subprocess.check_output(
        ["make", "-s", "-C", tree, f"--eval=expand-text: ; @: $(info {text})",
         "expand-text"], text=True, env=os.environ | {"MAKEFLAGS": ""}
    ).splitlines()[-1])


def c_jobs(sources: list[str], tree: Path) -> Iterator[Job]:
    if not sources:
        return
    compiler = make_variables(tree, "$(CC)")
    flags = make_variables(tree, "$(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) "
                           "$(CPPFLAGS) $(AM_CFLAGS) $(CFLAGS)")
    for source in sources:
        yield Job(f"clang-tidy {source}",
                  ["clang-tidy", "--quiet",
                   f"--config-file={PROJECT}/.clang-tidy", source, "--",
                   *flags, "-w", *ANALYZER_FLAGS], tree)
        yield Job(f"-Werror {source}",
                  [*compiler, *flags, "-Werror", "-g0", "-c", source,
                   "-o", os.devnull], tree)


def jobs(files: list[Path], tree: Path) -> Iterator[Job]:
    languages = {str(path): language(path) for path in files}

    def written_in(*wanted: str) -> list[str]:
        return [name for name in languages if languages[name] in wanted]

    python = [sys.executable, "-B"]
    if scripts := written_in(".py"):
        yield Job("flake8", ["flake8", *scripts])
    if scripts := [name for name in scripts if not name.startswith("tests/")]:
        yield Job("mypy", ["mypy", "--strict",
                           f"--cache-dir={tree.parent}/mypy", *scripts])
    if scripts := written_in(".sh"):
        yield Job("shellcheck", ["shellcheck", *scripts])
    if any(name.startswith("Documentation/") for name in languages):
        yield Job("sphinx", [*python, "-m", "sphinx", "-q", "-W", "-n", "-E",
                             "--keep-going", "-b", "html", "Documentation",
                             f"{tree.parent}/html"])

    if any(name.startswith("utilities/build/") for name in languages):
        yield Job("tests of the build helpers",
                  [*python, "utilities/build/test_build.py"])

    yield Job("layers", [*python, "utilities/build/layers.py"])
    if written_in(".patch"):
        yield Job("checkpatch on patches", [
            *python, "utilities/build/export.py", "lint",
            f"{tree.parent}/source", "patches", f"{tree.parent}/hooks"])
    # Every file in the tree, whatever it is, goes into the exported series.
    overlaid = sorted(set(files) & set(overlay_files()))
    if sources := {*written_in(".py", ".mk", ".rst"), *map(str, overlaid)}:
        yield Job("checkpatch", [*python, "utilities/build/check_style.py",
                                 str(tree), *sorted(sources)])
    if overlaid:
        yield Job("Open vSwitch's source checks",
                  [*python, "utilities/build/ovs_checks.py", str(tree),
                   *map(str, overlaid)])
    yield from c_jobs(written_in(".c"), tree)


def passes(job: Job) -> bool:
    try:
        result = subprocess.run(job.argv, cwd=job.directory, text=True,
                                stdout=subprocess.PIPE,
                                stderr=subprocess.STDOUT)
    except OSError as error:
        print(f"lint: {job.name}: {error}", flush=True)
        return False
    print(f"lint: {job.name}: "
          + (f"FAILED\n{result.stdout}" if result.returncode else "ok"),
          flush=True)
    return not result.returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tally", type=Path,
                        help="add the counts in this file to the last line")
    parser.add_argument("tree", type=Path, help="the built, patched tree")
    parser.add_argument("files", type=Path, nargs="*",
                        help="files or directories, from the project's top")
    args = parser.parse_args()

    files = project_files()
    for name in args.files:
        if not any(path.is_relative_to(name) for path in files):
            sys.exit(f"error: {name}: no such file to lint")
    if args.files:
        files = [path for path in files
                 if any(map(path.is_relative_to, args.files))]

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results = list(pool.map(passes, jobs(files, args.tree.resolve())))

    passed, failed = results.count(True), results.count(False)
    if args.tally:
        tests_passed, tests_failed = map(int, args.tally.read_text().split())
        print(f"linters: {passed} passed, {failed} failed")
        print(f"tests: {tests_passed} passed, {tests_failed} failed")
        passed += tests_passed
        failed += tests_failed
    print(f"{passed} passed, {failed} failed")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
