# SPDX-License-Identifier: Apache-2.0

# Stock has its AVX-512 lookups and CRC32 hashing only if built for SSE4.2.
tuned_tree = _build/stock-tuned
tuned_cflags = $(if $(filter x86_64,$(shell uname -m)),-msse4.2 -mpopcnt)

stock-tuned: source-tree
	@$(overlay) copy $(source_tree) $(tuned_tree)
	@$(overlay) configure $(tuned_tree) -- $(ovs_configure_flags) \
	    CFLAGS='$(CFLAGS) $(tuned_cflags)'
	$(MAKE) -C $(tuned_tree) sources \
	    --eval='sources: ; $$(MAKE) $$(BUILT_SOURCES)'
	$(MAKE) -C $(tuned_tree) vswitchd/ovs-vswitchd

# PARTS picks some of "switch", "engines" and "scaling".
bench: all stock stock-tuned
	@$(run_python) $(abs_srcdir)/utilities/tuplecls_bench.py \
	    --ovs=$(ovs_tree) --stock=$(stock_tree) --tuned=$(tuned_tree) \
	    --output=_build/bench $(PARTS)

# The corpus is kept.  It starts from the tests' samples and a capture.
parser_corpus = _build/fuzz/parser-corpus

fuzz-parsers: all
	$(MAKE) -C $(ovs_tree) tests/tuplecls/fuzz-clsbench
	@mkdir -p $(parser_corpus)
	$(ovs_tree)/utilities/ovs-clsbench generate --rules=8 --packets=4 fields \
	    $(parser_corpus)/fields.flows $(parser_corpus)/fields.pcap
	$(ovs_tree)/tests/tuplecls/fuzz-clsbench -max_len=2048 -print_funcs=0 \
	    -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=_build/fuzz/ \
	    $(parser_corpus) $(abs_srcdir)/tests/tuplecls/clsbench

.PHONY: stock-tuned bench fuzz-parsers
