# SPDX-License-Identifier: Apache-2.0

# PARTS picks some of "switch", "new", "engines" and "scaling".
bench: all stock
	@$(with_package) -m tuplecls.bench --ovs=$(ovs_tree) \
	    --stock=$(stock_tree) --output=_build/bench $(PARTS)

SCALE_FLOWS = 100000 1000000
bench-scale: all stock
	$(with_package) -m tuplecls.bench_scale $(ovs_tree) $(stock_tree) \
	    $(SCALE_FLOWS)

# CASES are seeds, or ranges of them.
CASES = 1-200
bench-random: all stock
	@$(with_package) -m tuplecls.bench_random $(BENCH_FLAGS) $(ovs_tree) \
	    $(stock_tree) $(CASES)

# PARTS picks some of "lasting", "churn", "short" and "scan".
bench-ovn: all stock _build/packages/ovn
	@$(with_package) -m tuplecls.bench_ovn $(BENCH_FLAGS) $(ovs_tree) \
	    $(stock_tree) _build/packages/ovn _build/cloud $(PARTS)

bench-barrier: all stock
	@$(with_package) -m tuplecls.connections.barrier $(ovs_tree) $(stock_tree)

bench-sustained bench-threads: all stock _build/packages/ovn
	@$(with_package) -m tuplecls.connections.bench $(BENCH_FLAGS) \
	    $(@:bench-%=%) $(ovs_tree) $(stock_tree) _build/packages/ovn _build/cloud

# The corpus is kept.  It starts from the tests' samples, a capture and an
# archive.
parser_corpus = _build/fuzz/parser-corpus

fuzz-parsers: all
	$(MAKE) -C $(ovs_tree) tests/tuplecls/fuzz-clsbench
	@mkdir -p $(parser_corpus)
	$(ovs_tree)/utilities/ovs-clsbench generate --rules=8 --packets=4 fields \
	    $(parser_corpus)/fields.flows $(parser_corpus)/fields.pcap
	tar -cf $(parser_corpus)/sample.tar --format=pax -b 1 \
	    -C $(srcdir)/tests/tuplecls/data bridge.in
	$(ovs_tree)/tests/tuplecls/fuzz-clsbench -max_len=4096 -print_funcs=0 \
	    -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=_build/fuzz/ \
	    $(parser_corpus) $(abs_srcdir)/tests/tuplecls/data

.PHONY: bench bench-barrier bench-ovn bench-random bench-scale \
	bench-sustained bench-threads fuzz-parsers
