# SPDX-License-Identifier: Apache-2.0
#
# Tests that take too long, or need too much, for "make check".

# $(call sanitized,VARIANT,PROGRAM) builds $(ovs_tree)/sanitized/$1/$2.
sanitized = $(MAKE) -C $(ovs_tree) -f GNUmakefile \
	-f $(abs_srcdir)/utilities/build/sanitize.mk \
	variant=$1 sanitized/$1/$2

ENGINE = all
SEEDS = 1 2 3

# $(call for_each_seed,COMMAND...) shows a command's output only if it fails.
for_each_seed = for seed in $(SEEDS); do \
	    for command in $1; do \
	        echo "$$command"; \
	        $$command >_build/$@.log 2>&1 || { tail -n 80 _build/$@.log; exit 1; }; \
	    done; \
	done
concurrency_runs = \
	"$1 test-concurrency $(ENGINE) $$seed 16" \
	"$1 test-concurrency $(ENGINE) $$seed 1000 background"
oracle_runs = \
	"$1 test-dpcls-oracle $(ENGINE) $$seed 500" \
	"$1 test-classifier-oracle $(ENGINE) $$seed 300"

check-concurrency: all
	@$(call for_each_seed,$(call concurrency_runs,$(ovs_tree)/tests/ovstest))

asan_ovstest = $(ovs_tree)/sanitized/asan/ovstest
check-asan: all
	+$(call sanitized,asan,ovstest)
	@$(call for_each_seed,$(call concurrency_runs,$(asan_ovstest)) \
	                      $(call oracle_runs,$(asan_ovstest)))

check-tsan: export TSAN_OPTIONS = halt_on_error=1 \
	suppressions=$(abs_srcdir)/tests/tuplecls/tsan.supp
check-tsan: all
	+$(call sanitized,tsan,ovstest)
	@$(call for_each_seed, \
	    $(call concurrency_runs,$(ovs_tree)/sanitized/tsan/ovstest))

# The corpus is kept, so each run goes on from the last.
FUZZ_SECONDS = 300
fuzz: all
	+$(call sanitized,fuzz,fuzz-engines)
	@mkdir -p _build/fuzz/corpus
	$(ovs_tree)/sanitized/fuzz/fuzz-engines -max_len=512 -print_funcs=0 \
	    -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=_build/fuzz/ \
	    _build/fuzz/corpus

WORST_RULES = 4000
check-worst-cases: all
	$(ovs_tree)/tests/ovstest test-worst-cases $(ENGINE) all $(WORST_RULES)

bench-worst-cases: all
	$(ovs_tree)/tests/ovstest test-worst-cases $(ENGINE) all $(WORST_RULES) \
	    timed

.PHONY: check-concurrency check-asan check-tsan fuzz
.PHONY: check-worst-cases bench-worst-cases
