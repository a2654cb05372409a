# SPDX-License-Identifier: Apache-2.0
#
# Nothing is compiled here.  These rules keep Open vSwitch trees under _build
# up to date and run their makefiles.

source_tree = _build/source
ovs_tree = _build/ovs
stock_tree = _build/stock

helpers = $(srcdir)/utilities/build
run_python = PYTHONDONTWRITEBYTECODE=yes $(PYTHON3)
overlay = $(run_python) $(helpers)/overlay.py
series_dir = $(srcdir)/patches

# Open vSwitch's own documentation and Python code are not ours to check.
ovs_configure_flags = \
	--prefix='$(prefix)' --exec-prefix='$(exec_prefix)' \
	--bindir='$(bindir)' --sbindir='$(sbindir)' --libdir='$(libdir)' \
	--includedir='$(includedir)' --datadir='$(datadir)' \
	--mandir='$(mandir)' --sysconfdir='$(sysconfdir)' \
	--localstatedir='$(localstatedir)' \
	$(if $(host_alias),--host='$(host_alias)') \
	--with-dpdk=$(with_dpdk) --enable-silent-rules \
	CC='$(CC)' CFLAGS='$(strip $(CPU_CFLAGS) $(CFLAGS))' \
	CPPFLAGS='$(CPPFLAGS)' \
	LDFLAGS='$(LDFLAGS)' LIBS='$(LIBS)' PYTHON3='$(PYTHON3)' \
	SPHINXBUILD=none ovs_cv_flake8=no ovs_cv_groff=no \
	$(OVS_CONFIGURE_FLAGS)

# Open vSwitch's "all" regenerates $(TESTSUITE) after any change to a test,
# which takes a minute.  Give it the suite of our groups alone instead.
our_suite = TESTSUITE=./tests/tuplecls-testsuite

all-local: ovs-tree
	$(MAKE) -C $(ovs_tree) $(our_suite)

stock: stock-tree
	$(MAKE) -C $(stock_tree)

source-tree:
	@$(overlay) unpack '$(OVS_SOURCE)' $(source_tree)

ovs-tree: source-tree
	@$(overlay) copy $(source_tree) $(ovs_tree)
	@$(overlay) apply $(source_tree) '$(series_dir)' $(ovs_tree)
	@$(overlay) configure $(ovs_tree) -- $(ovs_configure_flags)

stock-tree: source-tree
	@$(overlay) copy $(source_tree) $(stock_tree)
	@$(overlay) configure $(stock_tree) -- $(ovs_configure_flags)

series = $(run_python) $(helpers)/series.py

edit-patches refresh-patches: source-tree
	@$(series) $(@:-patches=) $(source_tree) $(series_dir) _build/patches

export-patches: source-tree
	@$(run_python) $(helpers)/export.py export $(source_tree) \
	    $(series_dir) _build/export

.PHONY: stock source-tree ovs-tree stock-tree
.PHONY: edit-patches refresh-patches export-patches

# Spares what may be the user's: _build/patches and downloaded source.
clean-local:
	rm -rf $(source_tree) $(ovs_tree) $(stock_tree) $(addprefix _build/, \
	    aarch64 bench deb export heap-probe.so hooks html mypy tally vm)

include $(srcdir)/utilities/build/check.mk
include $(srcdir)/utilities/build/install.mk
include $(srcdir)/utilities/build/stress.mk
include $(srcdir)/utilities/build/bench.mk
