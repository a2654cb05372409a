# SPDX-License-Identifier: Apache-2.0
"""Runs an Autotest suite in a network namespace that has only loopback.

Some of Open vSwitch's tests depend on timing, so its groups that fail are run
once more, one at a time, as its RECHECK=yes does.  Ours get no second run.
"""
from __future__ import annotations

import argparse
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

AUTOTEST_PATH = "utilities:vswitchd:ovsdb:vtep:tests:ipsec"

# The tests sleep more than they compute.
JOBS_PER_CORE = 3

# These start PMD threads, which would starve the other jobs.
SPINNING_FILES = {"alb.at", "dpdk.at", "dpif-netdev.at", "pmd.at"}

OUR_KEYWORD = "tuplecls"

VERDICTS = {"ok": "ok", "expected failure": "ok", "skipped": "skipped",
            "FAILED": "failed", "UNEXPECTED PASS": "failed"}


def isolation(is_needed: bool) -> list[str]:
    """Returns the command prefix that enters a new network namespace."""
    loopback_up = ["sh", "-c", 'PATH=$PATH:/usr/sbin:/sbin; '
                   'ip link set lo up && exec "$@"', "sh"]
    # A user keeps their ID, and drops the capabilities again once loopback
    # is up, so that tests see the user as they would outside.
    for prefix in (["unshare", "--net", *loopback_up],
                   ["unshare", "--net", "--map-current-user", "--keep-caps",
                    *loopback_up,
                    "setpriv", "--inh-caps=-all", "--ambient-caps=-all"]):
        probe = subprocess.run([*prefix, "true"], stderr=subprocess.PIPE,
                               text=True)
        if not probe.returncode:
            return prefix
    if not is_needed or [name for _, name in socket.if_nameindex()] == ["lo"]:
        return []
    sys.exit("error: the tests need a network namespace, which takes root or "
             f"unprivileged user namespaces: {probe.stderr.strip()}")


class Suite:
    def __init__(self, script: Path, path: list[Path],
                 opens_sockets: bool) -> None:
        self.script = script.resolve()
        self.opens_sockets = opens_sockets
        self.log = self.script.with_name(script.name + ".log")
        self.work_dir = self.script.with_name(script.name + ".dir")
        directories = [*(str(d.resolve()) for d in path), AUTOTEST_PATH]
        self.command = ["bash", str(self.script), "-C",
                        str(self.script.parent),
                        f"AUTOTEST_PATH={':'.join(directories)}"]

    def groups(self, *flags: str) -> dict[int, str]:
        """Maps the number of each group that 'flags' select to its file."""
        listing = subprocess.run([*self.command, "--list", *flags],
                                 stdout=subprocess.PIPE, text=True)
        if listing.returncode:
            sys.exit(listing.returncode)
        return {int(number): file for number, file in re.findall(
            r"^ *(\d+): (\S+):\d+ ", listing.stdout, re.M)}

    def run(self, flags: list[str]) -> dict[int, str]:
        """Maps each group that ran to "ok", "skipped" or "failed"."""
        self.log.unlink(missing_ok=True)
        prefix = isolation(is_needed=self.opens_sockets)
        status = subprocess.run([*prefix, *self.command, *flags],
                                env=os.environ | {"MAKEFLAGS": ""}).returncode
        if not self.log.exists():
            sys.exit(status)
        log = self.log.read_text(errors="replace")
        if "## Test results. ##" not in log:
            sys.exit(f"error: {self.script.name} did not finish")
        results = {int(number): VERDICTS[verdict] for number, verdict
                   in re.findall(rf"^(\d+)\. .*: ({'|'.join(VERDICTS)})\b",
                                 log, re.M)}
        if status and "failed" not in results.values():
            sys.exit(f"error: {self.script.name} failed; see {self.log}")
        return results

    def sanitizer_complained(self) -> bool:
        return any(any(self.work_dir.glob(f"*/{name}.*"))
                   for name in ("asan", "ubsan", "sanitizers"))


def only_select(flags: list[str]) -> bool:
    return not re.sub(r"-k \S+|(?<!\S)[\d-]+(?!\S)", "",
                      " ".join(flags)).strip()


def plan_runs(groups: dict[int, str], flags: list[str]) -> list[list[str]]:
    """Returns the flags for each run, given the 'groups' that 'flags' pick."""
    if any(re.match(r"-[jvx]|--(jobs|verbose|trace)", f) for f in flags):
        return [flags]

    cores = len(os.sched_getaffinity(0))
    many_jobs = f"-j{JOBS_PER_CORE * cores}"
    few_jobs = f"-j{max(1, cores // 4)}"
    spinning = [str(n) for n in groups if groups[n] in SPINNING_FILES]
    others = [str(n) for n in groups if groups[n] not in SPINNING_FILES]
    if spinning and others and only_select(flags):
        return [[few_jobs, *spinning], [many_jobs, *others]]
    return [[*flags, many_jobs if others else few_jobs]]


def with_result(results: dict[int, str], wanted: str) -> list[str]:
    return [str(n) for n, result in sorted(results.items())
            if result == wanted]


def retry_stock_groups(suite: Suite, failed: list[str]) -> dict[int, str]:
    """Does not if one of ours failed too, whose logs that would delete."""
    if not failed or suite.groups("-k", OUR_KEYWORD).keys() & map(int, failed):
        return {}
    print(f"Running again, one at a time: {' '.join(failed)}", flush=True)
    suite.log.rename(suite.log.with_suffix(".first.log"))
    results = suite.run(failed)
    if recovered := [n for n in failed if results[int(n)] != "failed"]:
        print(f"Passed only on the second run: {' '.join(recovered)}")
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--file", action="append", default=[],
                        help="run the groups of this .at file")
    parser.add_argument("--keyword", action="append", default=[],
                        help="and the groups with this keyword")
    parser.add_argument("--path", action="append", default=[], type=Path,
                        help="look for programs here first")
    parser.add_argument("--no-sockets", action="store_true",
                        help="the groups open none, so they may run without "
                        "a namespace where there is none to be had")
    parser.add_argument("--tally", type=Path,
                        help="write the numbers passed and failed here")
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args = parser.parse_args(sys.argv[1:split])
    flags = sys.argv[split + 1:]

    suite = Suite(args.suite, args.path, not args.no_sockets)
    groups = suite.groups(*flags)
    if args.file and groups == suite.groups():
        extra = {n for keyword in args.keyword
                 for n in suite.groups("-k", keyword)}
        groups = {n: file for n, file in groups.items()
                  if file in args.file or n in extra}
        flags += map(str, groups)

    results: dict[int, str] = {}
    sanitizer_complained = False
    for run_flags in plan_runs(groups, flags):
        results |= suite.run(run_flags)
        sanitizer_complained |= suite.sanitizer_complained()
    if os.environ.get("RECHECK") != "no" and not sanitizer_complained:
        results |= retry_stock_groups(suite, with_result(results, "failed"))

    if not results:
        sys.exit("error: no test group was selected")
    n_passed, n_failed, n_skipped = (len(with_result(results, result))
                                     for result in ("ok", "failed", "skipped"))
    if args.tally:
        args.tally.write_text(f"{n_passed} {n_failed}\n")
    print(f"{n_skipped} skipped")
    print(f"{n_passed} passed, {n_failed} failed")
    sys.exit(1 if n_failed else 0)


if __name__ == "__main__":
    main()
