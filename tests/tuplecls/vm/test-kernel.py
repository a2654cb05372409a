# SPDX-License-Identifier: Apache-2.0
"""Runs the traffic groups of stock's "make check-kernel" on the package's
daemon, with its default settings and under TUPLECLS_AUDIT.

Some groups do not suit this kernel, and one trips over a fragment that the
group before it leaves there.  So those that fail are run again, on our daemon
and on Debian's.  One is excused if it fails at the same line on both.
The arguments are Autotest's, to choose among the groups.
"""
from __future__ import annotations

import os
import re
import sys
import time
from pathlib import Path

from guest import OURS, STOCK, sh
from manual import scripts
from run_suite import Suite, with_result

# The kernel keeps an incomplete IPv6 packet for a minute.
FRAGMENT_SECONDS = 65


def suite_for(daemon: str) -> Suite:
    """The other programs are Debian's."""
    script, = Path("_build/deb").glob("*/*/ovs/tests/system-kmod-testsuite")
    return Suite(script, [Path(daemon).parent, Path("/usr/bin"),
                          Path("/usr/sbin")], opens_sockets=True)


def find_failures(suite: Suite, name: str) -> set[tuple[str, str]]:
    """Returns the number of each group that failed, and the line.  Saves their
    logs as 'name'.  There is no excuse for a failed audit."""
    sh(f"mkdir -p {suite.work_dir.name}\n"
       f"tar -cf /mnt/{name}.tar {suite.work_dir.name}", suite.script.parent)
    for log in suite.work_dir.glob("*/ovs-vswitchd.log"):
        assert "|EMER|" not in log.read_text(errors="replace"), log
    return set(re.findall(r"^(\d+)\. .*: FAILED \((.*)\)",
                          suite.log.read_text(errors="replace"), re.M))


def run_again(daemon: str, groups: list[str]) -> set[tuple[str, str]]:
    if not groups:
        return set()
    print(f"Running the groups that failed on {daemon}")
    time.sleep(FRAGMENT_SECONDS)
    suite = suite_for(daemon)
    suite.run(groups)
    return find_failures(suite, Path(daemon).parent.name)


def main() -> None:
    _build, install, *_ = scripts("install", "The Debian package")
    sh(install)
    sh("systemctl stop openvswitch-switch ovs-vswitchd ovsdb-server")
    os.environ["TUPLECLS_AUDIT"] = "1"

    suite = suite_for(OURS)
    results = suite.run([str(number) for number, file
                         in suite.groups(*sys.argv[1:]).items()
                         if file == "system-traffic.at"])
    passed, failed, skipped = (with_result(results, result)
                               for result in ("ok", "failed", "skipped"))
    find_failures(suite, "first")
    ours = run_again(OURS, failed)
    excused = ours & run_again(STOCK, [number for number, _line in ours])
    print(f"{len(passed)} groups passed, {len(failed) - len(ours)} passed the "
          f"second time, {len(skipped)} were skipped, {len(excused)} failed "
          f"as on stock, {len(ours - excused)} failed otherwise")
    assert passed and ours == excused


if __name__ == "__main__":
    main()
