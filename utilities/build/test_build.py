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

import overlay
import run_suite
import series

PATCH = """\
From 0000000000000000000000000000000000000000 Mon Sep 17 00:00:00 2001
From: Test <test@example.org>
Date: Thu, 1 Jan 2026 00:00:00 +0000
Subject: [PATCH] Change {0}.

---
diff --git a/{0} b/{0}
--- a/{0}
+++ b/{0}
@@ -1 +1 @@
-stock
+patched
"""

SUITE = """\
m4_define([AT_PACKAGE_STRING], [test])
m4_define([AT_PACKAGE_BUGREPORT], [test@example.org])
AT_INIT
m4_define([GROUP], [AT_SETUP([$1])
AT_CHECK([$2])
AT_CLEANUP])
GROUP([sees only loopback], [test "$(ip -o link show up | wc -l)" = 1])
GROUP([is skipped], [exit 77])
GROUP([fails once], [test -e ../../ran || { touch ../../ran; false; }])
GROUP([fails], [false])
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
        self.patch("a.c")

    def patch(self, *names: str) -> None:
        for name in names:
            write(self.series / f"{name}.patch", PATCH.format(name))
        write(self.series / "series", "".join(f"{n}.patch\n" for n in names))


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
        self.assertRaisesRegex(overlay.BuildError, "lib/flow.c", self.apply)

    def test_bad_patch_changes_nothing(self) -> None:
        self.patch("a.c", "absent.c")
        self.assertRaisesRegex(overlay.BuildError, "absent.c.patch",
                               self.apply)
        self.assertEqual((self.tree / "a.c").read_text(), "stock\n")

    def test_refuses_other_source(self) -> None:
        for source in (self.pristine, self.pristine / "a.c"):
            self.assertRaisesRegex(overlay.BuildError, source.name,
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
        self.assertEqual(overlay.patched_contents(self.pristine, self.series),
                         {"a.c": b"patched\n", "b.c": b"edited\n"})
        series.edit(*self.paths)

    def test_keeps_unsaved_work(self) -> None:
        self.assertRaises(overlay.BuildError, series.edit, *self.paths)
        self.assertRaises(overlay.BuildError, series.refresh, *self.paths)
        self.commit()
        self.assertRaises(overlay.BuildError, series.edit, *self.paths)

    def test_keeps_a_series_changed_meanwhile(self) -> None:
        self.commit()
        self.patch("a.c", "b.c")
        self.assertRaises(overlay.BuildError, series.refresh, *self.paths)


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
        runs = run_suite.plan_runs(groups, [])
        self.assertEqual([run[1:] for run in runs], [["2"], ["1", "3"]])
        self.assertEqual(run_suite.plan_runs(groups, ["-j9"]), [["-j9"]])

    def test_counts(self) -> None:
        write(self.top / "suite.at", SUITE)
        subprocess.run(["autom4te", "--language=autotest", "--output=suite",
                        "suite.at"], cwd=self.top, check=True)
        status, output = self.run_suite()
        self.assertEqual(output.splitlines()[-3:],
                         ["Passed only on the second run: 3", "1 skipped",
                          "2 passed, 1 failed"])
        self.assertEqual(status, 1)
        self.assertEqual(self.run_suite("1-3")[0], 0)
        self.assertEqual(self.run_suite("-k", "absent")[0], 1)


if __name__ == "__main__":
    unittest.main()
