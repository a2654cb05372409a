# SPDX-License-Identifier: Apache-2.0
"""Writes the series as ordinary patches for one source, and checks those.

Each ordinary patch is a step after which the tree builds.  It has the hunks of
one or more files in patches/, and adds the files of ours that those name.
"""
from __future__ import annotations

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path

import overlay
from layers import used_by
from patchset import BuildError, Patch, Source, patched_contents, read_series
from series import BASE, Repository, run_command

MANUAL = Path("Documentation/tuplecls")


@dataclass
class Step:
    patches: list[Patch]
    files: set[Path]

    def subject(self) -> str:
        return (self.patches[0].header("Part-of")
                or self.patches[0].header("Subject"))

    def message(self) -> str:
        bodies = [patch.message.split("\n\n", 1)[1].strip().split("\n\n")
                  for patch in self.patches]
        paragraphs = [paragraph for body in bodies for paragraph in body]
        sign_offs = [p for p in paragraphs if p.startswith("Signed-off-by:")]
        return "\n\n".join([self.subject(),
                            *(p for p in paragraphs if p not in sign_offs),
                            "\n".join(dict.fromkeys(sign_offs))])


def is_named(file: Path, patterns: list[str]) -> bool:
    """A pattern stands for files, or for folders with all that is in them."""
    return any(Path("/", path).match(f"/{pattern}")
               for pattern in patterns for path in (file, *file.parents))


def plan_steps(patches: list[Patch]) -> list[Step]:
    """Gives each of our files to the first patch that names it."""
    ours = set(overlay.overlay_files())
    remaining = set(ours)
    steps = []
    for _, group in itertools.groupby(
            patches, lambda patch: patch.header("Part-of") or patch.path):
        members = list(group)
        patterns = " ".join(patch.header("Adds") for patch in members).split()
        step = Step(members, {f for f in remaining if is_named(f, patterns)})
        remaining -= step.files
        for file in sorted(step.files):
            if file.suffix in (".c", ".h"):
                for used in set(used_by(file, ours)) & remaining:
                    raise BuildError(f"\"{step.subject()}\" adds {file}, "
                                     f"which needs {used} from a later patch")
        steps.append(step)
    if remaining:
        raise BuildError(f"no patch has {min(remaining)} in its \"Adds\"")
    return steps


def without_files(makefile: str, absent: set[Path]) -> str:
    """Takes files out of the lists of an automake.mk that have one a line."""
    def shorten(found: re.Match[str]) -> str:
        names = [name for name in found[2].replace("\\", " ").split()
                 if Path(name) not in absent]
        return (" \\\n\t".join([found[1], *names]) + "\n" + found[3]
                if names else "")

    return re.sub(r"^(\w+ \+=) \\\n((?:\t\S+ \\\n)*\t\S+\n)(\n?)", shorten,
                  makefile, flags=re.M)


def copy_file(file: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(overlay.PROJECT / file, copy)


def append(path: Path, text: str) -> None:
    path.write_text(path.read_text() + text)


def commit_steps(repository: Repository, pristine: Path) -> None:
    source = Source(pristine, repository.series)
    absent = set(overlay.overlay_files())
    makefiles: list[Path] = []
    for step in plan_steps(repository.patches):
        for patch in step.patches:
            if source.needs(patch):
                source.apply(patch)
        for name, lines in source.changed.items():
            (repository.path / name).write_text("\n".join(lines))

        absent -= step.files
        for file in step.files:
            copy_file(file, repository.path / file)
        makefiles += [f for f in step.files if f.name == "automake.mk"]
        for file in makefiles:
            (repository.path / file).write_text(without_files(
                (overlay.PROJECT / file).read_text(), absent))

        repository.git("add", "--all", "--force")
        if repository.git("diff", "--cached", "--name-only"):
            repository.commit(step.message(), step.patches[0])


def commit_manual(repository: Repository) -> None:
    """Makes our manual a chapter of Open vSwitch's."""
    names = [name for name
             in overlay.files_below(overlay.PROJECT / "Documentation")
             if name.suffix in (".rst", ".svg")]
    for name in names:
        copy = repository.path / MANUAL / name
        copy_file("Documentation" / name, copy)
        # The pages are now one folder further from the top.
        text = re.sub(r"(:doc:`(?:[^`<]*<)?/)", rf"\1{MANUAL.name}/",
                      copy.read_text())
        copy.write_text(re.sub(r"(include:: )(\.\./\.\./)", r"\1../\2", text))
    append(repository.path / "Documentation/contents.rst",
           f"   {MANUAL.name}/index\n")
    append(repository.path / "Documentation/automake.mk",
           " \\\n\t".join(["\nDOC_SOURCE +=",
                           *(str(MANUAL / name) for name in names)]) + "\n")
    repository.git("add", "--all", "--force")
    repository.git(
        "commit", "--quiet", "--signoff", "-m",
        "Documentation: Add the manual of tuplecls.", "-m", textwrap.fill(
            "It explains the settings and the design.  The make targets that "
            "it names are those of the tuplecls repository.", 72))


def write_mails(repository: Repository, path: Path) -> list[Path]:
    """Returns the patches, whose names end in .patch as the letter's does
    not, so that "git am" can be given them all."""
    shutil.rmtree(path, ignore_errors=True)
    repository.git("format-patch", "--zero-commit", "--no-signature",
                   "--no-renames", "--numbered", "--cover-letter",
                   "--output-directory", path.resolve(), BASE)
    letter, *patches = sorted(path.iterdir())
    subject, body = (repository.series / "cover-letter").read_text().split(
        "\n\n", 1)
    letter.with_suffix(".txt").write_text(
        letter.read_text().replace("*** SUBJECT HERE ***", subject)
        .replace("*** BLURB HERE ***\n", body))
    letter.unlink()
    for patch in patches:
        # checkpatch.py cannot match a folded author with the sign-off.
        patch.write_text(re.sub(r"^(From: .*)\n( <)", r"\1\2",
                                patch.read_text(), count=1, flags=re.M))
    (path / "series").write_text("".join(f"{p.name}\n" for p in patches))
    return patches


def write_series(pristine: Path, series: Path, path: Path) -> list[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        repository = Repository(Path(scratch, "ovs"), series)
        repository.create(pristine)
        commit_steps(repository, pristine)
        commit_manual(repository)
        patches = write_mails(repository, path)
    print(f"Wrote {len(patches)} patches to {path}")
    return patches


def check_style(pristine: Path, patches: list[Path]) -> None:
    subprocess.run([sys.executable, pristine / "utilities/checkpatch.py",
                    "--quiet", *patches], check=True)


def export(pristine: Path, series: Path, path: Path) -> None:
    """checkpatch.py is spared the manual, whose index it cannot follow."""
    check_style(pristine, write_series(pristine, series, path)[:-1])


def lint(pristine: Path, series: Path, path: Path) -> None:
    """Checks the plan, and the style of the hunks without our files."""
    plan_steps(read_series(series))
    with tempfile.TemporaryDirectory() as scratch:
        repository = Repository(Path(scratch, "ovs"), series)
        repository.create(pristine)
        repository.commit_patches(pristine, with_trailers=False)
        check_style(pristine, write_mails(repository, path))


def apply_with_patch(patch: Path, tree: Path) -> None:
    """GNU patch mentions a hunk only if it fails, moves or needs fuzz."""
    result = subprocess.run(
        ["patch", "-p1", "--fuzz=0", "--force", "--input", patch.resolve()],
        cwd=tree, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        env=os.environ | {"LC_ALL": "C"})
    if result.returncode or re.search(r"^Hunk #", result.stdout, re.M):
        raise BuildError(f"{patch.name} does not apply exactly:\n"
                         + result.stdout)


def check_tree(pristine: Path, series: Path, tree: Path, tool: str) -> None:
    """Checks that 'tool' has made 'tree' into the source that we build."""
    wanted = patched_contents(pristine, series) | {
        str(file): (overlay.PROJECT / file).read_bytes()
        for file in overlay.overlay_files()}
    for name, content in wanted.items():
        if not (tree / name).exists() or (tree / name).read_bytes() != content:
            raise BuildError(f"\"{tool}\" gives another {name}")


def check(pristine: Path, series: Path, path: Path, command: str = "") -> None:
    """Checks that "patch" and "git am" both make of the patches in 'path' the
    tree that we build.  Runs 'command' after each commit."""
    with tempfile.TemporaryDirectory() as scratch:
        plain = shutil.copytree(pristine, Path(scratch, "plain"),
                                symlinks=True,
                                ignore=shutil.ignore_patterns(".git"))
        repository = Repository(Path(scratch, "ovs"), series)
        repository.create(pristine)
        for name in (path / "series").read_text().split():
            apply_with_patch(path / name, plain)
            repository.git("am", "--quiet", (path / name).resolve())
            if command and subprocess.run(command, shell=True,
                                          cwd=repository.path).returncode:
                raise BuildError(f"\"{command}\" fails after {name}")

        check_tree(pristine, series, plain, "patch")
        check_tree(pristine, series, repository.path, "git am")
    print(f"The patches in {path} apply with \"patch\" and \"git am\"")


if __name__ == "__main__":
    run_command(__doc__, "the directory for the patches", export, lint)
