# SPDX-License-Identifier: Apache-2.0
"""Runs the checkpatch.py of the tree in argv[1] on the files that follow.

"checkpatch.py --check-file" would do, but that of Open vSwitch 3.5.0 fails
every file for want of a commit subject.
"""
import importlib
import sys
from pathlib import Path


def main() -> None:
    sys.path.insert(0, f"{sys.argv[1]}/utilities")
    checkpatch = importlib.import_module("checkpatch")
    vars(checkpatch).update(checking_file=True, quiet=True)
    statuses = [checkpatch.ovs_checkpatch_parse(Path(name).read_text(), name)
                for name in sys.argv[2:]]
    sys.exit(1 if any(statuses) else 0)


if __name__ == "__main__":
    main()
