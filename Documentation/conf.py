# SPDX-License-Identifier: Apache-2.0
"""Sphinx configuration for the manual."""
import re
from pathlib import Path

here = Path(__file__).resolve().parent

project = "tuplecls"
author = "The tuplecls maintainers"
release = re.findall(r'TUPLECLS_VERSION "(.*)"',
                     (here.parent / "lib/tuplecls/version.h").read_text())[0]
version = release

highlight_language = "none"
html_show_copyright = False

# As in Open vSwitch, ref/NAME.SECTION.rst is a manual page.  The description
# in its "meta" directive is the summary that follows its name.
man_pages = []
for page in sorted(here.glob("ref/*.[1-8].rst")):
    name, section = page.stem.rsplit(".", 1)
    summary = re.findall(r":description: (.*)", page.read_text())
    man_pages.append((f"ref/{page.stem}", name,
                      summary[0] if summary else "part of tuplecls",
                      [author], int(section)))
