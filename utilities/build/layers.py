# SPDX-License-Identifier: Apache-2.0
"""Checks the tree against the map in Documentation/topics/design.rst.

The map lists every folder under lib/, utilities/ and tests/.  A file may use
those of its own folder and of folders above it on the map, but not in a
circle.  A C file and its header count as one.
"""
from __future__ import annotations

import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from overlay import OVERLAY_DIRS, PROJECT, files_below

MAX_FILES = 20
MAP = "Documentation/topics/design.rst"


def used_by(path: Path, files: set[Path]) -> Iterator[Path]:
    text = (PROJECT / path).read_text()
    if path.suffix == ".py":
        names = [f"{module.replace('.', '/')}{end}.py"
                 for module, first in re.findall(
                     r"^(?:from|import) ([\w.]+)(?: import (\w+))?",
                     text, re.M)
                 for end in ("", f"/{first}")]
    else:
        names = re.findall(r'^#include "(.*)"', text, re.M)
    for name in names:
        yield from files & {top / name for top in (
            Path(), Path("lib"), Path("utilities"), path.parent)} - {path}


def place_on(folders: list[str], path: Path) -> int | None:
    return next((i for i, folder in enumerate(folders)
                 if path.parent.match(folder)
                 and len(path.parts) == len(Path(folder).parts) + 1), None)


def find_faults(folders: list[str], files: set[Path]) -> Iterator[str]:
    places = {path: place_on(folders, path) for path in files}
    for folder, n in sorted(Counter(path.parent for path in files).items()):
        if n > MAX_FILES:
            yield f"{folder} has {n} files, more than {MAX_FILES}"
        if place_on(folders, folder / "file") is None:
            yield f"{folder} is not on the map in {MAP}"
    for unused in set(range(len(folders))) - set(places.values()):
        yield f"{MAP} has {folders[unused]}, but the tree does not"

    graph: graphlib.TopologicalSorter[Path] = graphlib.TopologicalSorter()
    for path in sorted(files):
        if path.suffix not in (".c", ".h", ".py"):
            continue
        for used in used_by(path, files):
            if (places[used] or 0) > (places[path] or 0):
                yield f"{path} uses {used}, which is below it on the map"
            if used.with_suffix("") != path.with_suffix(""):
                graph.add(path.with_suffix(""), used.with_suffix(""))
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        yield "a circle: " + " <- ".join(map(str, error.args[1]))


def main() -> None:
    folders = re.findall(rf"^    ((?:{'|'.join(OVERLAY_DIRS)})\S*?)/ ",
                         (PROJECT / MAP).read_text(), re.M)
    files = {Path(top, name) for top in OVERLAY_DIRS
             for name in files_below(PROJECT / top)}
    faults = list(find_faults(folders, files))
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
