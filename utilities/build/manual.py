# SPDX-License-Identifier: Apache-2.0
"""Reads the commands off a page of the manual, for tests that follow it."""
from __future__ import annotations

import re
from pathlib import Path

HOWTO = Path(__file__).resolve().parents[2] / "Documentation/howto"


def section(page: str, title: str) -> str:
    """Returns the text from 'title' to the next heading of any level."""
    parts = re.split(r"^(.+)\n[-~]{4,}\n", (HOWTO / f"{page}.rst").read_text(),
                     flags=re.M)
    return parts[parts.index(title) + 1]


def scripts(page: str, title: str) -> list[str]:
    """Returns a shell script for each block of commands in a section."""
    blocks = (re.findall(r"^    [$#] ((?:.*\\\n)*.*)", paragraph, re.M)
              for paragraph in section(page, title).split("\n\n"))
    return ["\n".join(commands) for commands in blocks if commands]
