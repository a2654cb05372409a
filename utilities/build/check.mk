# SPDX-License-Identifier: Apache-2.0

# Forces an engine on every test that does not choose its own.
force_engines = \
	$(if $(DPCLS_ENGINE),TUPLECLS_DPCLS_ENGINE='$(DPCLS_ENGINE)') \
	$(if $(LIVE_TABLES),TUPLECLS_LIVE_TABLES='$(LIVE_TABLES)') \
	$(if $(CLASSIFIER_ENGINE), \
	     TUPLECLS_CLASSIFIER_ENGINE='$(CLASSIFIER_ENGINE)' TUPLECLS_AUDIT=1 \
	     PATH='$(abs_srcdir)/tests/tuplecls/forced':"$$PATH")
run_suite = $(force_engines) $(run_python) $(helpers)/run_suite.py

# The stock test files that exercise the code that we patch.
stock_tests = classifier dpctl dpif-netdev learn ofproto-dpif pmd tunnel \
	tunnel-push-pop tunnel-push-pop-ipv6

run_tests = \
	$(run_suite) $(ovs_tree)/tests/testsuite --tally=_build/tally \
	$(stock_tests:%=--file=%.at) --keyword=megaflow --keyword=tuplecls \
	-- $(TESTSUITEFLAGS)
run_linters = $(run_python) $(helpers)/lint.py $(ovs_tree)

# What Open vSwitch's "make check" builds, SSL keys included, without its run.
suite_inputs = tests/atconfig check TESTSUITEFLAGS=--version

# The linters run even if a test failed, and their last line counts both.
check-local: check-masks
	@rm -f _build/tally
	@$(run_tests) || test -f _build/tally
	@$(run_linters) --tally=_build/tally

check-classification: testsuite
	@$(run_tests)

# The stock groups that expect stock's megaflow masks, with an engine's.
mask_groups = $(abs_srcdir)/tests/tuplecls/forced/mask-groups.txt
check-masks: CLASSIFIER_ENGINE = tupletree
check-masks: testsuite
	@$(run_suite) $(ovs_tree)/tests/testsuite -- $$($(ovs_tree)/tests/testsuite \
	    --list | grep -F -f '$(mask_groups)' | cut -d: -f1)

lint: all
	@$(run_linters) $(FILES)

check-tuplecls: all
	@$(MAKE) -s -C $(ovs_tree) tests/atconfig tests/atlocal
	@$(run_suite) $(ovs_tree)/tests/tuplecls-testsuite -- $(TESTSUITEFLAGS)

unprivileged_tests = engines oracle stress structures
check-unprivileged: all
	@$(MAKE) -s -C $(ovs_tree) tests/atconfig tests/atlocal
	@$(run_suite) $(ovs_tree)/tests/tuplecls-testsuite --no-sockets \
	    $(unprivileged_tests:%=--file=%.at)

check-all: testsuite
	@$(run_suite) $(ovs_tree)/tests/testsuite -- $(TESTSUITEFLAGS)

check-stock: stock
	@$(MAKE) -s -C $(stock_tree) $(suite_inputs)
	@$(run_suite) $(stock_tree)/tests/testsuite -- $(TESTSUITEFLAGS)

# RUN is a command to run after the build, in place of the tests.
releases = $(run_python) $(helpers)/releases.py --git='$(OVS_GIT)'
FROM = upstream
DPDK = yes
check-release:
	@$(releases) check --release='$(RELEASE)' --origin='$(FROM)' \
	    --dpdk='$(DPDK)' --run='$(RUN)'

check-applies:
	@$(releases) applies

# RUN is a command to run after each commit, in place of the build.
check-series:
	@$(releases) check-series --release='$(SERIES)' --run='$(RUN)'

check-packaging: export-patches
	@$(run_python) $(helpers)/check_packaging.py $(source_tree) \
	    $(series_dir) _build/export

# Each test in tests/tuplecls/vm boots a machine, and installs the package in
# it.  One starts with that of the Git revision UPGRADE_FROM, release 1.2.0.
VM_TESTS = install dpdk kernel
UPGRADE_FROM = 9652cd8
old_tree = _build/vm/$(UPGRADE_FROM)

check-vm:
	@test "$$(id -u)" = 0 && command -v mmdebstrap >/dev/null && \
	    command -v qemu-system-x86_64 >/dev/null || { \
	    echo '$@ needs root, mmdebstrap and qemu-system-x86' >&2; exit 1; }
	$(MAKE) $(old_tree)
	DEB_BUILD_OPTIONS="nocheck $$DEB_BUILD_OPTIONS" $(MAKE) deb
	@PYTHONPATH=$(helpers) $(run_python) \
	    $(srcdir)/tests/tuplecls/vm/machine.py --old=$(old_tree) \
	    --groups='$(TESTSUITEFLAGS)' $(VM_TESTS)

$(old_tree):
	rm -rf $@.tmp
	$(MKDIR_P) $@.tmp/_build/deb/source
	git -C $(srcdir) archive $(UPGRADE_FROM) >$@.tmp/source.tar
	cd $@.tmp/_build/deb/source && tar -xf ../../../source.tar && \
	    DEB_BUILD_OPTIONS="nocheck noopt $$DEB_BUILD_OPTIONS" $(build_deb)
	rm -rf $@.tmp/source.tar $@.tmp/_build/deb/source
	mv $@.tmp $@

# Only ovstest is cross-compiled.  The native suite runs it through a wrapper.
engine_tests = engines oracle structures
aarch64_tree = _build/aarch64
aarch64_flags = \
	--host=aarch64-linux-gnu CC='$(CCACHE) aarch64-linux-gnu-gcc' \
	CFLAGS=-O2 PKG_CONFIG=false PYTHON3='$(PYTHON3)' \
	--disable-afxdp --disable-libcapng --disable-ssl --enable-silent-rules

check-aarch64: all
	@$(overlay) copy $(source_tree) $(aarch64_tree)
	@$(overlay) apply $(source_tree) '$(series_dir)' $(aarch64_tree)
	@$(overlay) configure $(aarch64_tree) -- $(aarch64_flags)
	$(MAKE) -C $(aarch64_tree) built-sources
	$(MAKE) -C $(aarch64_tree) tests/ovstest
	@$(MKDIR_P) $(aarch64_tree)/qemu
	@printf '#!/bin/sh\nexec qemu-aarch64 -L %s "%s" "$$@"\n' \
	    /usr/aarch64-linux-gnu '$(abspath $(aarch64_tree))/tests/ovstest' \
	    > $(aarch64_tree)/qemu/ovstest
	@chmod +x $(aarch64_tree)/qemu/ovstest
	@$(MAKE) -s -C $(ovs_tree) tests/atconfig tests/atlocal
	@$(run_suite) $(ovs_tree)/tests/tuplecls-testsuite \
	    --path=$(aarch64_tree)/qemu $(engine_tests:%=--file=%.at) \
	    -- $(TESTSUITEFLAGS)

testsuite: all
	$(MAKE) -C $(ovs_tree) $(suite_inputs)

.PHONY: check-aarch64 check-all check-classification check-masks check-stock
.PHONY: check-packaging check-series check-unprivileged check-vm
.PHONY: check-applies check-release check-tuplecls lint testsuite
