# SPDX-License-Identifier: Apache-2.0
"""Reads, applies and rewrites the patches in patches/.

One patch serves every release, so a hunk has no line numbers.  It makes one
change, in the function that it names, at the one place that has all of its
context.  Only an unreleased source may make do with the place that has the
most.  Documentation/internals/patches.rst has the format.
"""
from __future__ import annotations

import difflib
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

Release = tuple[int, int]

CONTEXT = 3


class BuildError(Exception):
    pass


@contextmanager
def exit_on_errors() -> Iterator[None]:
    """Ends the program with a message in place of a traceback."""
    try:
        yield
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {error.cmd[0]} failed with status "
                 f"{error.returncode}; see above")


def is_unreleased(version: str) -> bool:
    """A version X.Y.90 is on the way to the release after X.Y."""
    return [int(part) for part in version.split(".")[2:]] >= [90]


def parse_release(version: str) -> Release:
    major, minor = map(int, version.split(".")[:2])
    return major, minor + is_unreleased(version)


def read_table(path: Path) -> list[list[str]]:
    rows = (line.split("#")[0].split()
            for line in path.read_text().splitlines())
    return [row for row in rows if row]


def function_at(lines: list[str], position: int) -> str:
    """Names the C function or structure that 'position' is in, if any."""
    for line in reversed(lines[:position]):
        if line.startswith("}"):
            break
        if (found := re.match(r"(?!OVS_)(?:\w+ )*\**(\w+)(\(| \{)", line)):
            return "" if line.endswith(";") else found[1]
    return ""


@dataclass
class Hunk:
    file: str
    function: str
    releases: str               # "", "3.1-3.7", "-3.7", "4.0-" or "3.7".
    before: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)

    def is_for(self, release: Release) -> bool:
        first, last = (self.releases.split("-") * 2)[:2]
        return ((not first or parse_release(first) <= release)
                and (not last or release <= parse_release(last)))

    def score(self, lines: list[str], start: int) -> int:
        """Counts the lines that fit around 'start', blank ones as little."""
        end = start + len(self.removed)
        if lines[start:end] != self.removed:
            return 0
        fitting = list(self.removed)
        above = lines[max(start - CONTEXT, 0):start]
        for ours, theirs in ((self.before[::-1], above[::-1]),
                             (self.after, lines[end:end + CONTEXT])):
            for line, other in zip(ours, theirs):
                if line != other:
                    break
                fitting.append(line)
        return sum(10 if re.search(r"\w", line) else 1 for line in fitting)

    def candidates(self, lines: list[str]) -> set[int]:
        """Returns the places where a line at the change itself fits."""
        anchors = ([(self.removed[:1], 0)] if self.removed
                   else [(self.before[-1:], 1), (self.after[:1], 0)])
        return {i + offset for anchor, offset in anchors
                for i, line in enumerate(lines) if line in anchor}

    def locate(self, lines: list[str]) -> int:
        scores = sorted(
            (score, start) for start in self.candidates(lines)
            if (score := self.score(lines, start)) >= 10
            and (not self.function
                 or self.function == function_at(lines, start)))
        if not scores or (scores[1:] and scores[-2][0] == scores[-1][0]):
            raise BuildError(
                f"{self.file} has {'several places' if scores else 'no place'}"
                f" for {self.name()}")
        return scores[-1][1]

    def is_exact(self, lines: list[str], start: int) -> bool:
        wanted = self.before + self.removed + self.after
        first = start - len(self.before)
        return first >= 0 and lines[first:first + len(wanted)] == wanted

    def name(self) -> str:
        first = next((line.strip() for line in self.added + self.removed
                      if line), "")
        return f'"{first}"' + (f" in {self.function}" if self.function else "")

    def text(self) -> str:
        title = ["@@", self.function, self.releases and f"[{self.releases}]"]
        return "\n".join([
            " ".join(filter(None, title)),
            *(f" {line}" if line else "" for line in self.before),
            *(f"-{line}" for line in self.removed),
            *(f"+{line}" for line in self.added),
            *(f" {line}" if line else "" for line in self.after)]) + "\n"


@dataclass
class Patch:
    path: Path
    message: str                # Mail headers, a blank line and the body.
    hunks: list[Hunk]

    @classmethod
    def read(cls, path: Path) -> Patch:
        message, _, body = path.read_text().partition("\n---\n")
        hunks: list[Hunk] = []
        file = ""
        for line in body.split("\n")[:-1]:
            title = re.fullmatch(r"@@ ?(\w*) ?(?:\[([\d.-]+)\])?", line)
            if line.startswith("+++ "):
                file = line[4:]
            elif title and file:
                hunks.append(Hunk(file, title[1], title[2] or ""))
            elif not hunks or line[:1] not in " +-":
                raise BuildError(f"{path}: cannot read \"{line}\"")
            elif line[:1] in ("", " "):
                hunk = hunks[-1]
                (hunk.after if hunk.added or hunk.removed
                 else hunk.before).append(line[1:])
            elif hunks[-1].after:
                raise BuildError(f"{path}: \"{line}\" needs a hunk of its own")
            else:
                (hunks[-1].added if line[0] == "+"
                 else hunks[-1].removed).append(line[1:])
        return cls(path, message + "\n", hunks)

    def text(self) -> str:
        parts = [self.message, "---\n"]
        for file in sorted({hunk.file for hunk in self.hunks}):
            parts += [f"+++ {file}\n",
                      *(h.text() for h in self.hunks if h.file == file)]
        return "".join(parts)

    def header(self, name: str) -> str:
        found = re.search(rf"^{name}: (.*)", self.message.split("\n\n")[0],
                          re.M)
        return found[1] if found else ""

    def commit_message(self) -> str:
        return self.header("Subject") + self.message[
            self.message.index("\n\n"):]


class Source:
    """The files of an Open vSwitch tree, as the patches so far leave them."""

    def __init__(self, top: Path, directory: Path) -> None:
        self.top = top
        self.changed: dict[str, list[str]] = {}
        self.version = version_in((top / "configure.ac").read_text(), top)
        self.release = parse_release(self.version)
        self.renamed = {old: new for old, new
                        in read_table(directory / "renamed")
                        if not (top / old).exists()}

    def lines(self, file: str) -> list[str]:
        file = self.renamed.get(file, file)
        if file in self.changed:
            return self.changed[file]
        if not (self.top / file).exists():
            raise BuildError(f"there is no {file}")
        return (self.top / file).read_text().split("\n")

    def needs(self, patch: Patch) -> bool:
        file, _, text = patch.header("Not-needed-if").partition(" has ")
        return (any(hunk.is_for(self.release) for hunk in patch.hunks)
                and not (file and any(text in line
                                      for line in self.lines(file))))

    def result(self, patch: Patch) -> dict[str, list[str]]:
        """Returns what 'patch' would make of the files that it changes."""
        places = sorted(((hunk.locate(self.lines(hunk.file)), number, hunk)
                         for number, hunk in enumerate(patch.hunks)
                         if hunk.is_for(self.release)), reverse=True)
        files: dict[str, list[str]] = {}
        for start, _, hunk in places:
            lines = files.setdefault(self.renamed.get(hunk.file, hunk.file),
                                     list(self.lines(hunk.file)))
            if lines[start:start + len(hunk.removed)] != hunk.removed:
                raise BuildError(f"two hunks overlap in {hunk.file}")
            lines[start:start + len(hunk.removed)] = hunk.added
        return files

    def inexact_matches(self, patch: Patch) -> list[str]:
        found = []
        for hunk in patch.hunks:
            if hunk.is_for(self.release):
                lines = self.lines(hunk.file)
                start = hunk.locate(lines)
                if not hunk.is_exact(lines, start):
                    found.append(
                        f"{self.renamed.get(hunk.file, hunk.file)}:{start + 1}"
                        f" has only part of the context for {hunk.name()}")
        return found

    def apply(self, patch: Patch) -> None:
        try:
            inexact = self.inexact_matches(patch)
            if inexact and not is_unreleased(self.version):
                raise BuildError("\n".join(inexact))
            for match in inexact:
                print(f"warning: {patch.path.name}: {match}", file=sys.stderr)
            self.changed |= self.result(patch)
        except BuildError as error:
            raise BuildError(
                f"{patch.path.name} does not apply to Open vSwitch "
                f"{self.version}: {error}\n"
                + supported(patch.path.parents[1])) from None

    def rewrite(self, patch: Patch, files: dict[str, list[str]]) -> None:
        """Makes 'patch' turn this source into 'files', and applies it.

        What it does to other releases stays, and so does the text of each
        hunk that is still right."""
        original = {new: old for old, new in self.renamed.items()}
        ours = [hunk for hunk in patch.hunks if hunk.is_for(self.release)]
        hunks = [hunk for hunk in patch.hunks if hunk not in ours]
        for name, lines in files.items():
            file = original.get(name, name)
            old = [hunk for hunk in ours if hunk.file == file]
            try:
                is_right = self.result(Patch(patch.path, "", old)) == {
                    name: lines}
            except BuildError:
                is_right = False
            hunks += old if is_right else [
                self.reuse(hunk, old)
                for hunk in diff(file, self.lines(file), lines)]
        if sorted(map(repr, hunks)) != sorted(map(repr, patch.hunks)):
            patch.hunks = hunks
        if self.result(patch) != files:
            raise BuildError(f"{patch.path.name}: a change has too little "
                             "context to be found again")
        self.changed |= files

    def reuse(self, new: Hunk, old: list[Hunk]) -> Hunk:
        lines = self.lines(new.file)
        for hunk in old:
            try:
                if abs(hunk.locate(lines) - new.locate(lines)) > CONTEXT:
                    continue
            except BuildError:
                continue
            if (hunk.removed, hunk.added) == (new.removed, new.added):
                return hunk
            new.releases = hunk.releases
        return new


def slide(old: list[str], start: int, added: list[str]
          ) -> tuple[int, list[str]]:
    """Moves an insertion to where it starts a statement or a paragraph."""
    while start and old[start - 1] == added[-1]:
        start, added = start - 1, added[-1:] + added[:-1]
    choices = [(start, added)]
    while start < len(old) and old[start] == added[0]:
        start, added = start + 1, added[1:] + added[:1]
        choices.append((start, added))
    return min(choices, key=lambda choice: (
        choice[1][-1] != "", len(choice[1][0]) - len(choice[1][0].lstrip())))


def diff(file: str, old: list[str], new: list[str]) -> list[Hunk]:
    hunks = []
    for kind, i, j, k, m in difflib.SequenceMatcher(None, old,
                                                    new).get_opcodes():
        added = new[k:m]
        if kind == "insert":
            i, added = slide(old, i, added)
            j = i
        if kind != "equal":
            hunks.append(Hunk(
                file, function_at(old, i) if file[-2:] in (".c", ".h") else "",
                "", old[max(i - CONTEXT, 0):i], old[i:j], added,
                old[j:min(j + CONTEXT, len(old) - 1)]))
    return hunks


def version_in(configure_ac: str, source: Path) -> str:
    found = re.search(r"^AC_INIT\(\[?openvswitch\]?, *\[?(\d+\.\d+\.\d+)",
                      configure_ac, re.M)
    if not found:
        raise BuildError(f"{source} holds no Open vSwitch source")
    return found[1]


def supported(directory: Path) -> str:
    names = [row[0] for row in read_table(directory / "releases")]
    return (f"tuplecls supports Open vSwitch {', '.join(names[:-1])} and "
            f"{names[-1]}, at their newest bug-fix releases and as Debian "
            "ships them")


def read_series(directory: Path) -> list[Patch]:
    return [Patch.read(directory / name)
            for name, in read_table(directory / "series")]


def patched_contents(pristine: Path, directory: Path) -> dict[str, bytes]:
    """Returns what the series makes of each file that it touches."""
    source = Source(pristine, directory)
    for patch in read_series(directory):
        if source.needs(patch):
            source.apply(patch)
    return {name: "\n".join(lines).encode()
            for name, lines in source.changed.items()}
