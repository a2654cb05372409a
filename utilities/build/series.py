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
from collections.abc import Callable
from pathlib import Path

from overlay import SOURCE_STAMP
from patchset import (BuildError, Patch, Source, exit_on_errors,
                      patched_contents, read_series)

BASE = "upstream"

# Ties a commit that is being edited to its file.
TRAILER = "Tuplecls-patch"


class Repository:
    """A Git tree in which what we commit is by the author of 'series'."""

    def __init__(self, path: Path, series: Path) -> None:
        self.path = path
        self.series = series
        self.patches = read_series(series)
        name, address = email.utils.parseaddr(self.patches[0].header("From"))
        self.env = os.environ | {
            f"GIT_{role}_{key}": value for role in ("AUTHOR", "COMMITTER")
            for key, value in (("NAME", name), ("EMAIL", address),
                               ("DATE", self.patches[0].header("Date")))}
        self.env |= {"GIT_CONFIG_GLOBAL": os.devnull}

    def git(self, *args: str | Path) -> str:
        return subprocess.check_output(["git", "-C", self.path, *args],
                                       env=self.env, text=True)

    def create(self, pristine: Path) -> None:
        shutil.copytree(pristine, self.path, symlinks=True,
                        ignore=shutil.ignore_patterns(SOURCE_STAMP, ".git"))
        self.git("init", "--quiet", "--initial-branch=patches")
        self.git("add", "--all", "--force")
        self.git("commit", "--quiet", "--message=Open vSwitch as released.")
        self.git("tag", BASE)

    def commit_patches(self, pristine: Path, with_trailers: bool) -> None:
        source = Source(pristine, self.series)
        for patch in self.patches:
            if not source.needs(patch):
                continue
            source.apply(patch)
            for name, lines in source.changed.items():
                (self.path / name).write_text("\n".join(lines))
            message = patch.commit_message().rstrip()
            if with_trailers:
                message += (f"\n{TRAILER}: "
                            f"{patch.path.relative_to(self.series)}")
            self.commit(message, patch)

    def commit(self, message: str, patch: Patch) -> None:
        self.git("commit", "--quiet", "--all", "--message", message,
                 "--author", patch.header("From"),
                 "--date", patch.header("Date"))

    def is_clean(self) -> bool:
        return not (self.git("status", "--porcelain")
                    or any((self.path / ".git").glob("rebase-*")))

    def note_saved(self) -> None:
        self.git("config", "tuplecls.series", digest(self.series))
        self.git("config", "tuplecls.saved",
                 self.git("rev-parse", "HEAD").strip())

    def patch_for(self, commit: str) -> Patch:
        """Returns the patch that 'commit' came from, with its message now."""
        author, date, subject, body = self.git(
            "show", "--no-patch", "--format=%an <%ae>%n%aD%n%s%n%b",
            commit).split("\n", 3)
        found = re.search(rf"^{TRAILER}: (.*)\n", body, re.M)
        slug = "-".join(re.findall(r"\w+", subject.split(": ")[-1].lower()))
        path = self.series / (found[1] if found else f"hooks/{slug}.patch")
        patch = next((p for p in self.patches if p.path == path),
                     Patch(path, "\n\n", []))
        headers = [f"From: {author}", f"Date: {date}", f"Subject: {subject}",
                   *patch.message.split("\n\n")[0].splitlines()[3:]]
        body = body.replace(found[0], "") if found else body
        patch.message = "\n".join([*headers, "", body.strip(), "", ""])
        return patch

    def files_in(self, commit: str) -> dict[str, list[str]]:
        return {name: self.git("show", f"{commit}:{name}").split("\n")
                for name in self.git("diff", "--name-only", f"{commit}^",
                                     commit).split()}


def digest(series: Path) -> str:
    return hashlib.sha256("".join(
        patch.text() for patch in read_series(series)).encode()).hexdigest()


def edit(pristine: Path, series: Path, path: Path) -> None:
    repository = Repository(path, series)
    if path.exists():
        if (not repository.is_clean() or repository.git("rev-parse", "HEAD")
                != repository.git("config", "--default=", "tuplecls.saved")):
            raise BuildError(f"{path} has changes that are not in {series}; "
                             "run \"make refresh-patches\" or remove it")
        shutil.rmtree(path)

    patched_contents(pristine, series)
    repository.create(pristine)
    repository.commit_patches(pristine, with_trailers=True)
    repository.note_saved()
    print(f"Commit or rebase in {path}, then run \"make refresh-patches\".")


def refresh(pristine: Path, series: Path, path: Path) -> None:
    if not (path / ".git").exists():
        raise BuildError("run \"make edit-patches\" first")
    repository = Repository(path, series)
    if not repository.is_clean():
        raise BuildError(f"{path} has uncommitted changes, or is in the "
                         "middle of \"git am\" or \"git rebase\"")
    if repository.git("config", "tuplecls.series").strip() != digest(series):
        raise BuildError(f"{series} has changed since \"make edit-patches\", "
                         "and refreshing would undo that")

    source = Source(pristine, series)
    for_others = [patch for patch in repository.patches
                  if not source.needs(patch)]
    patches = []
    for commit in repository.git("rev-list", "--reverse", f"{BASE}..").split():
        patches.append(repository.patch_for(commit))
        source.rewrite(patches[-1], repository.files_in(commit))
    if not patches:
        raise BuildError(f"{path} has no commits after {BASE}")
    for patch in for_others:
        patches.insert(repository.patches.index(patch), patch)

    for patch in repository.patches:
        patch.path.unlink()
    for patch in patches:
        patch.path.parent.mkdir(exist_ok=True)
        patch.path.write_text(patch.text())
    (series / "series").write_text("".join(
        f"{patch.path.relative_to(series)}\n" for patch in patches))
    repository.note_saved()
    print(f"Wrote {series}")


def run_command(description: str, path_help: str,
                *functions: Callable[[Path, Path, Path], None]) -> None:
    """Calls the one of 'functions' that the command line names."""
    commands = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("command", choices=commands)
    parser.add_argument("pristine", type=Path)
    parser.add_argument("series", type=Path)
    parser.add_argument("path", type=Path, help=path_help)
    args = parser.parse_args()
    with exit_on_errors():
        commands[args.command](args.pristine, args.series, args.path)


if __name__ == "__main__":
    run_command(__doc__, "the Git tree", edit, refresh)
