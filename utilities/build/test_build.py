# SPDX-License-Identifier: Apache-2.0
"""Tests the build helpers on a stand-in for Open vSwitch's source."""
from __future__ import annotations

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import export
import layers
import overlay
import patchset
import releases
import run_suite
import series

PATCH = """\
From: Test <test@example.org>
Date: Thu, 1 Jan 2026 00:00:00 +0000
Subject: Change {0}.

Why.

---
+++ {0}
@@
-stock
+patched
"""

TWO_FUNCTIONS = """\
int
one(void)
{
    work();
}

int
two(void)
{
    work();
}
"""

SUITE = """\
m4_define([AT_PACKAGE_STRING], [test])
m4_define([AT_PACKAGE_BUGREPORT], [test@example.org])
AT_INIT
m4_define([GROUP], [AT_SETUP([$1])
AT_KEYWORDS([$3])
AT_CHECK([$2])
AT_CLEANUP])
GROUP([sees only loopback], [test "$(ip -o link show up | wc -l)" = 1])
GROUP([is skipped], [exit 77])
GROUP([fails once], [test -e ../../ran || { touch ../../ran; false; }])
GROUP([fails], [false])
GROUP([ours fails once], [test -e ../../our || { touch ../../our; false; }],
      [tuplecls])
"""


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


class InScratchDirectory(unittest.TestCase):
    def setUp(self) -> None:
        self.top = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.enterContext(contextlib.redirect_stdout(io.StringIO()))


class WithSource(InScratchDirectory):
    def setUp(self) -> None:
        super().setUp()
        self.project = self.top / "project"
        self.pristine = self.top / "pristine"
        self.series = self.top / "series"
        self.tree = self.top / "tree"
        self.enterContext(mock.patch.object(overlay, "PROJECT", self.project))
        for name in ("a.c", "b.c", overlay.SOURCE_STAMP):
            write(self.pristine / name, "stock\n")
        self.set_version("3.1.0")
        write(self.series / "renamed", "old.c b.c\n")
        write(self.series / "releases", "3.1 22.11\n3.5 24.11\n")
        self.patch("a.c")

    def set_version(self, version: str) -> None:
        write(self.pristine / "configure.ac",
              f"AC_INIT(openvswitch, {version}, bugs)\n")

    def patch(self, *names: str) -> None:
        for name in names:
            write(self.series / f"hooks/{name}.patch", PATCH.format(name))
        write(self.series / "series",
              "".join(f"hooks/{name}.patch\n" for name in names))

    def set_hunks(self, hunks: str, header: str = "") -> None:
        write(self.series / "hooks/a.c.patch", PATCH.format("a.c").replace(
            "\n\nWhy", f"\n{header}\nWhy").split("@@")[0] + hunks)

    def patched(self, name: str = "a.c") -> str:
        return patchset.patched_contents(self.pristine, self.series).get(
            name, b"unchanged").decode()


class PatchTest(WithSource):
    def test_takes_the_named_function(self) -> None:
        write(self.pristine / "a.c", TWO_FUNCTIONS)
        self.set_hunks("@@ two\n {\n+    hook();\n     work();\n")
        self.assertIn("two(void)\n{\n    hook();\n    work();", self.patched())

    def test_reports_every_inexact_match(self) -> None:
        write(self.pristine / "a.c", TWO_FUNCTIONS)
        self.set_hunks("@@ one\n     gone();\n+    first();\n     work();\n"
                       "@@ two\n     work();\n+    second();\n     gone();\n")
        both = "(?s)a.c:4 has only part.*first.*a.c:11 has only part.*second"
        self.assertRaisesRegex(patchset.BuildError, both, self.patched)

        self.set_version("3.5.90")
        with contextlib.redirect_stderr(io.StringIO()) as warnings:
            self.assertIn("first();\n    work();", self.patched())
        self.assertRegex(warnings.getvalue(), both)

    def test_refuses_to_guess(self) -> None:
        write(self.pristine / "a.c", TWO_FUNCTIONS)
        for hunk, error in (("@@\n+    hook();\n     work();\n", "several"),
                            ("@@ two\n {\n+    hook();\n", "no place"),
                            ("@@ six\n-    work();\n", "no place")):
            self.set_hunks(hunk)
            self.assertRaisesRegex(patchset.BuildError,
                                   f"(?s){error}.*3.1 and 3.5", self.patched)

    def test_variants(self) -> None:
        self.set_hunks("@@ [-3.3]\n-stock\n+old\n@@ [3.5-]\n-stock\n+new\n")
        self.assertEqual(self.patched(), "old\n")
        self.set_version("3.4.90")
        self.assertEqual(self.patched(), "new\n")

    def test_leaves_out_a_fix_that_is_there(self) -> None:
        self.set_hunks("@@\n-stock\n+fixed\n", "Not-needed-if: b.c has fix\n")
        self.assertEqual(self.patched(), "fixed\n")
        write(self.pristine / "b.c", "a fix\n")
        self.assertEqual(self.patched(), "unchanged")

    def test_follows_a_renamed_file(self) -> None:
        self.patch("old.c")
        self.assertEqual(self.patched("b.c"), "patched\n")

    def test_names_the_supported_releases(self) -> None:
        write(self.project / "patches/releases", "3.1 22.11\n3.5 24.11\n")
        write(self.pristine / "vswitchd/ovs-vswitchd.c", "")
        self.set_version("3.2.1")
        self.assertRaisesRegex(patchset.BuildError, "3.2.1.*3.1 and 3.5",
                               overlay.print_version, self.pristine)


class OverlayTest(WithSource):
    def apply(self) -> set[str]:
        """Returns the C files that a compiler would now see as changed."""
        overlay.copy(self.pristine, self.tree)
        for path in self.tree.glob("*.c"):
            os.utime(path, (1, 1))
        overlay.apply(self.pristine, self.series, self.tree)
        return {path.name for path in self.tree.glob("*.c")
                if path.stat().st_mtime != 1}

    def test_touches_only_what_changed(self) -> None:
        self.assertEqual(self.apply(), {"a.c"})
        self.assertEqual(self.apply(), set())
        self.patch("a.c", "b.c")
        self.assertEqual(self.apply(), {"b.c"})
        self.patch("b.c")
        self.assertEqual(self.apply(), {"a.c"})
        self.assertEqual((self.tree / "a.c").read_text(), "stock\n")

    def test_follows_new_and_deleted_files(self) -> None:
        write(self.project / "lib/new.c", "ours\n")
        self.apply()
        self.assertEqual((self.tree / "lib/new.c").read_text(), "ours\n")
        (self.project / "lib/new.c").unlink()
        self.apply()
        self.assertEqual(list((self.tree / "lib").iterdir()), [])

    def test_refuses_to_hide_a_stock_file(self) -> None:
        write(self.project / "lib/flow.c", "ours\n")
        write(self.pristine / "lib/flow.c", "stock\n")
        self.assertRaisesRegex(patchset.BuildError, "lib/flow.c", self.apply)

    def test_bad_patch_changes_nothing(self) -> None:
        self.patch("a.c", "absent.c")
        self.assertRaisesRegex(patchset.BuildError, "absent.c.patch",
                               self.apply)
        self.assertEqual((self.tree / "a.c").read_text(), "stock\n")

    def test_refuses_other_source(self) -> None:
        for source in (self.pristine, self.pristine / "a.c"):
            self.assertRaisesRegex(patchset.BuildError, source.name,
                                   overlay.print_version, source)


class SeriesTest(WithSource):
    def setUp(self) -> None:
        super().setUp()
        self.paths = (self.pristine, self.series, self.tree)
        series.edit(*self.paths)
        write(self.tree / "b.c", "edited\n")

    def commit(self) -> None:
        series.Repository(self.tree, self.series).git("commit", "-am", "Edit.")

    def test_round_trip(self) -> None:
        self.commit()
        series.refresh(*self.paths)
        self.assertEqual(patchset.patched_contents(self.pristine, self.series),
                         {"a.c": b"patched\n", "b.c": b"edited\n"})
        self.assertEqual((self.series / "hooks/a.c.patch").read_text(),
                         PATCH.format("a.c"))
        series.edit(*self.paths)

    def test_keeps_the_variants_for_other_releases(self) -> None:
        self.commit()
        series.refresh(*self.paths)
        self.set_hunks("@@ [3.1]\n-stock\n+old\n@@ [3.5]\n-stock\n+new\n")
        series.edit(*self.paths)
        repository = series.Repository(self.tree, self.series)
        repository.git("reset", "--quiet", "--hard", "HEAD^")
        write(self.tree / "a.c", "older\n")
        repository.git("commit", "--all", "--amend", "--no-edit")
        series.refresh(*self.paths)
        self.assertEqual(self.patched(), "older\n")
        self.set_version("3.5.0")
        self.assertEqual(self.patched(), "new\n")

    def test_keeps_unsaved_work(self) -> None:
        self.assertRaises(patchset.BuildError, series.edit, *self.paths)
        self.assertRaises(patchset.BuildError, series.refresh, *self.paths)
        self.commit()
        self.assertRaises(patchset.BuildError, series.edit, *self.paths)

    def test_keeps_a_series_changed_meanwhile(self) -> None:
        self.commit()
        self.patch("a.c", "b.c")
        self.assertRaises(patchset.BuildError, series.refresh, *self.paths)


class ExportTest(WithSource):
    LIST = "X += \\\n\tlib/high/b.c \\\n\tlib/low/a.h\n\nrule:\n\ttrue\n"

    def setUp(self) -> None:
        super().setUp()
        self.enterContext(mock.patch.object(layers, "PROJECT", self.project))
        self.paths = (self.pristine, self.series, self.top / "export")
        for name, text in (("lib/low/a.h", "low\n"),
                           ("lib/low/automake.mk", self.LIST),
                           ("lib/high/b.c", '#include "low/a.h"\n'),
                           ("Documentation/index.rst", ":doc:`/howto/a`\n")):
            write(self.project / name, text)
        for name in ("contents.rst", "automake.mk"):
            write(self.pristine / "Documentation" / name, "stock\n")
        write(self.series / "cover-letter", "Subject.\n\nBody.\n")
        self.set_headers("Adds: lib/low", "Adds: lib")

    def set_headers(self, *headers: str) -> None:
        self.patch("a.c", "b.c")
        for name, header in zip(("a.c", "b.c"), headers):
            write(self.series / f"hooks/{name}.patch",
                  PATCH.format(name).replace("\n\nWhy", f"\n{header}\n\nWhy"))

    def test_each_step_lists_just_the_files_that_it_has(self) -> None:
        export.write_series(*self.paths)
        log = self.top / "log"
        export.check(*self.paths, "echo $(grep -o 'lib/[a-z/.]*' "
                     f"lib/low/automake.mk) = $(ls lib/*/*.[ch]) >> {log}")
        both = "lib/high/b.c lib/low/a.h"
        self.assertEqual(log.read_text().splitlines(),
                         ["lib/low/a.h = lib/low/a.h",
                          *[f"{both} = {both}"] * 2])

    def test_brings_the_manual(self) -> None:
        text = export.write_series(*self.paths)[-1].read_text()
        for line in (":doc:`/tuplecls/howto/a`", "   tuplecls/index",
                     "\tDocumentation/tuplecls/index.rst"):
            self.assertIn(f"\n+{line}\n", text)

    def test_merges_patches_that_need_each_other(self) -> None:
        self.set_headers("Part-of: Both.\nAdds: lib/high",
                         "Part-of: Both.\nAdds: lib/low")
        self.assertEqual(export.write_series(*self.paths)[0].name,
                         "0001-Both.patch")
        export.check(*self.paths, "test $(cat a.c b.c | uniq) = patched")

    def test_refuses_a_plan_that_cannot_build(self) -> None:
        for first, second, error in (
                ("lib/high", "lib/low", "needs lib/low/a.h from a later"),
                ("lib/low", "lib/*.c", "no patch has lib/high/b.c")):
            self.set_headers(f"Adds: {first}", f"Adds: {second}")
            self.assertRaisesRegex(patchset.BuildError, error,
                                   export.write_series, *self.paths)

    def test_the_check_can_fail(self) -> None:
        write(self.pristine / "a.c", "1\n2\n3\nstock\n4\n5\n6\n")
        export.write_series(*self.paths)
        self.assertRaisesRegex(patchset.BuildError, "fails after 0002",
                               export.check, *self.paths, "grep -q stock b.c")
        write(self.project / "lib/low/a.h", "newer\n")
        self.assertRaisesRegex(patchset.BuildError, "another lib/low/a.h",
                               export.check, *self.paths)
        for text in ("0\n1\n2\n3\nstock\n4\n5\n6\n",
                     "other\n2\n3\nstock\n4\n5\n6\n"):
            write(self.pristine / "a.c", text)
            self.assertRaisesRegex(patchset.BuildError, "not apply exactly",
                                   export.check, *self.paths)


class ReleasesTest(InScratchDirectory):
    def test_an_edit_during_a_build_is_built_next_time(self) -> None:
        project, copy = self.top / "project", self.top / "copy"
        for name in ("edited", "same", "deleted"):
            write(project / name, "old")
        subprocess.run(["git", "init", "--quiet", project], check=True)
        with mock.patch.object(releases, "PROJECT", project):
            releases.copy_project(copy)
            write(project / "edited", "new")
            (project / "deleted").unlink()
            edited_at, built_at = 100, 200
            os.utime(project / "edited", (edited_at, edited_at))
            os.utime(copy / "same", (0, 0))
            releases.copy_project(copy)
        self.assertGreater((copy / "edited").stat().st_mtime, built_at)
        self.assertEqual((copy / "same").stat().st_mtime, 0)
        self.assertFalse((copy / "deleted").exists())


class LayersTest(InScratchDirectory):
    def faults(self, **includes: str) -> str:
        """Each keyword, such as low_a, is a header that includes another."""
        self.enterContext(mock.patch.object(layers, "PROJECT", self.top))
        files = set()
        for name, other in includes.items():
            path = Path(f"lib/{name.replace('_', '/')}.h")
            write(self.top / path, f'#include "{other}.h"\n')
            files.add(path)
        return "\n".join(layers.find_faults(["lib/low", "lib/high"], files))

    def test_faults(self) -> None:
        self.assertEqual(self.faults(low_a="util", high_b="low/a"), "")
        self.assertIn("below it", self.faults(low_a="high/b", high_b="util"))
        self.assertIn("circle", self.faults(low_a="low/b", low_b="low/a"))
        self.assertIn("not on the map", self.faults(other_a="util"))
        self.assertIn("the tree does not", self.faults(low_a="util"))
        self.assertIn("21 files",
                      self.faults(**{f"low_{n}": "util" for n in range(21)}))


class RunSuiteTest(InScratchDirectory):
    def run_suite(self, *flags: str) -> tuple[int, str]:
        result = subprocess.run(
            [sys.executable, "-B", Path(__file__).with_name("run_suite.py"),
             self.top / "suite", "--", *flags], text=True,
            env=os.environ | {"RECHECK": "yes"},
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        return result.returncode, result.stdout

    def test_runs_spinning_groups_apart(self) -> None:
        groups = {1: "learn.at", 2: "pmd.at", 3: "tunnel.at"}
        for flags in ("", "1-", "-k !tuplecls 3"):
            runs = run_suite.plan_runs(groups, flags.split())
            self.assertEqual([run[1:] for run in runs], [["2"], ["1", "3"]])
        self.assertEqual(len(run_suite.plan_runs(groups, ["-d", "1-"])), 1)
        self.assertEqual(run_suite.plan_runs(groups, ["-j9"]), [["-j9"]])

    def test_only_groups_with_sockets_need_a_namespace(self) -> None:
        refused = subprocess.CompletedProcess(["unshare"], 1, "", "denied")
        with mock.patch("subprocess.run", return_value=refused), \
                mock.patch("socket.if_nameindex", return_value=[(2, "eth0")]):
            self.assertEqual(run_suite.isolation(is_needed=False), [])
            self.assertRaises(SystemExit, run_suite.isolation, is_needed=True)

    def test_counts(self) -> None:
        write(self.top / "suite.at", SUITE)
        subprocess.run(["autom4te", "--language=autotest", "--output=suite",
                        "suite.at"], cwd=self.top, check=True)
        status, output = self.run_suite("1-4")
        self.assertEqual(output.splitlines()[-3:],
                         ["Passed only on the second run: 3", "1 skipped",
                          "2 passed, 1 failed"])
        self.assertEqual(status, 1)
        self.assertEqual(self.run_suite("1-3")[0], 0)
        self.assertEqual(self.run_suite("5")[0], 1)
        self.assertEqual(self.run_suite("5")[0], 0)
        self.assertEqual(self.run_suite("-k", "absent")[0], 1)


if __name__ == "__main__":
    unittest.main()
