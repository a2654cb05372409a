# SPDX-License-Identifier: Apache-2.0

demo_modules = $(addprefix tuplecls/, \
	__init__.py demo.py frames.py pcap_files.py rates.py switch.py traffic.py)
man_sources = $(notdir $(wildcard $(srcdir)/Documentation/ref/*.[1-8].rst))
man_pages = $(man_sources:.rst=)
man_dir_of = $(DESTDIR)$(mandir)/man$(subst .,,$(suffix $(1)))

# Where the installed demo looks for Open vSwitch's programs first.
DEMO_PATH = $(sbindir):$(bindir)

install-exec-local: all
	$(MAKE) -C $(ovs_tree) $(our_suite) install
	$(MKDIR_P) '$(DESTDIR)$(pkgdatadir)/tuplecls'
	$(INSTALL_DATA) $(demo_modules:%=$(srcdir)/utilities/%) \
	    '$(DESTDIR)$(pkgdatadir)/tuplecls'
	printf '%s\n' '#!/bin/sh' 'PATH="$(DEMO_PATH):$$PATH"' \
	    'export PYTHONPATH="$(pkgdatadir)"' \
	    'exec "$(PYTHON3)" -B "$(pkgdatadir)/tuplecls/demo.py" "$$@"' \
	    > '$(DESTDIR)$(bindir)/tuplecls-demo'
	chmod 755 '$(DESTDIR)$(bindir)/tuplecls-demo'

# The pages are made outside the build tree, where root should leave nothing.
install-data-local:
	@if ! $(PYTHON3) -c 'import sphinx' 2>/dev/null; then \
	    echo "warning: no Sphinx, so not installing $(man_pages)" >&2; \
	    exit 0; \
	fi; \
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(sphinx) -b man $(srcdir)/Documentation "$$scratch"; \
	$(foreach page,$(man_pages), \
	    $(MKDIR_P) '$(call man_dir_of,$(page))'; \
	    $(INSTALL_DATA) "$$scratch/$(page)" '$(call man_dir_of,$(page))';)

uninstall-local: ovs-tree
	$(MAKE) -C $(ovs_tree) $(our_suite) uninstall
	rm -f '$(DESTDIR)$(bindir)/tuplecls-demo' \
	    $(demo_modules:%='$(DESTDIR)$(pkgdatadir)/%') \
	    $(foreach page,$(man_pages),'$(call man_dir_of,$(page))/$(page)')

sphinx = $(run_python) -m sphinx -q -W -n
html-local:
	$(sphinx) -b html $(srcdir)/Documentation _build/html

EXTRA_DIST = \
	.ci .clang-tidy Documentation LICENSE boot.sh debian lib patches \
	tests utilities $(notdir $(wildcard $(srcdir)/*.rst))

# The releases for which the tarball has ordinary patches.
SERIES = all

dist-hook:
	$(releases) series --release='$(SERIES)' --output='$(distdir)/series'
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +

build_deb = env -u MAKEFLAGS -u MAKELEVEL -u MFLAGS dpkg-buildpackage -b -uc

# The package is built from the tarball, with Debian's source and flags, so
# how this tree is configured does not matter.
deb:
	$(MAKE) dist SERIES=
	rm -rf _build/deb
	$(MKDIR_P) _build/deb
	tar -xf $(distdir).tar.gz -C _build/deb
	cd _build/deb/$(distdir) && $(build_deb)
	@ls _build/deb/*.deb

.PHONY: deb
