# SPDX-License-Identifier: Apache-2.0

# Forces an engine on every test that does not choose its own.
force_engines = \
	$(if $(DPCLS_ENGINE),TUPLECLS_DPCLS_ENGINE='$(DPCLS_ENGINE)') \
	$(if $(CLASSIFIER_ENGINE), \
	     TUPLECLS_CLASSIFIER_ENGINE='$(CLASSIFIER_ENGINE)')
run_suite = $(force_engines) $(run_python) $(helpers)/run_suite.py

# The stock test files that exercise classification.
classification_tests = \
	classifier dpctl dpif-netdev learn ofproto-dpif pmd \
	tunnel tunnel-push-pop tunnel-push-pop-ipv6

check-local: testsuite
	@$(run_suite) $(ovs_tree)/tests/testsuite \
	    $(classification_tests:%=--file=%.at) --keyword=tuplecls \
	    -- $(TESTSUITEFLAGS)

check-tuplecls: all
	@$(MAKE) -s -C $(ovs_tree) tests/atconfig tests/atlocal
	@$(run_suite) $(ovs_tree)/tests/tuplecls-testsuite -- $(TESTSUITEFLAGS)

check-all: testsuite
	@$(run_suite) $(ovs_tree)/tests/testsuite -- $(TESTSUITEFLAGS)

check-stock: stock
	@$(MAKE) -s -C $(stock_tree) tests/atconfig tests/atlocal
	@$(run_suite) $(stock_tree)/tests/testsuite -- $(TESTSUITEFLAGS)

testsuite: all
	$(MAKE) -C $(ovs_tree) tests/atconfig tests/atlocal tests/testsuite

.PHONY: check-tuplecls check-all check-stock testsuite
