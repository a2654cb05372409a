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

FIRST_SEED = 1
LAST_SEED = 1000
switch_tests = $(abs_srcdir)/tests/tuplecls
with_switch = PYTHONPATH=$(abs_srcdir)/utilities:$(switch_tests)/switch \
	$(run_python)
run_pipelines = $(with_switch) $(switch_tests)/pipelines/test-pipelines.py
check-pipelines: all
	$(run_pipelines) $(ovs_tree) compare $(FIRST_SEED) $(LAST_SEED) \
	    $(PIPELINE_OPTIONS)

# These change flows, engines and bridges under live traffic.
live_cases = "changes_under_traffic bundles" "changes_under_traffic steps auto" \
	bridges_and_engines_come_and_go modified_flows

# $(call check_switch,VARIANT) runs a whole sanitized switch.
SANITIZED_PIPELINES = 20
define check_switch
	+$(call sanitized,$1,vswitchd/ovs-vswitchd)
	for case in $(live_cases); do \
	    $(with_switch) $(switch_tests)/live/test-live.py \
	        $(ovs_tree)/sanitized/$1 $$case || exit 1; \
	done
	$(run_pipelines) $(ovs_tree)/sanitized/$1 \
	    compare 1 $(SANITIZED_PIPELINES) pmds racing
	$(with_switch) $(switch_tests)/stress/test-shared-connections.py \
	    $(ovs_tree)/sanitized/$1 share 300
endef

asan_ovstest = $(ovs_tree)/sanitized/asan/ovstest
check-asan: all
	+$(call sanitized,asan,ovstest)
	@$(call for_each_seed,$(call concurrency_runs,$(asan_ovstest)) \
	                      $(call oracle_runs,$(asan_ovstest)))
	$(call check_switch,asan)

check-tsan: export TSAN_OPTIONS = halt_on_error=1 \
	suppressions=$(abs_srcdir)/tests/tuplecls/stress/tsan.supp
check-tsan: all
	+$(call sanitized,tsan,ovstest)
	@$(call for_each_seed, \
	    $(call concurrency_runs,$(ovs_tree)/sanitized/tsan/ovstest))
	$(call check_switch,tsan)

# The corpus is kept, so each run goes on from the last.
FUZZ_SECONDS = 300
fuzz: all
	+$(call sanitized,fuzz,fuzz-engines)
	@mkdir -p _build/fuzz/corpus
	$(ovs_tree)/sanitized/fuzz/fuzz-engines -max_len=512 -len_control=0 \
	    -max_total_time=$(FUZZ_SECONDS) -print_funcs=0 \
	    -artifact_prefix=_build/fuzz/ _build/fuzz/corpus

WORST_RULES = 4000
check-worst-cases: all
	$(ovs_tree)/tests/ovstest test-worst-cases $(ENGINE) all $(WORST_RULES)

bench-worst-cases: all
	$(ovs_tree)/tests/ovstest test-worst-cases $(ENGINE) all $(WORST_RULES) \
	    timed

with_package = PYTHONPATH=$(abs_srcdir)/utilities \
	PATH="$$PATH:/usr/sbin:/sbin" $(as_root) env $(run_python)
run_script = $(with_package) $(abs_srcdir)/tests/tuplecls/stress

# Lets an ordinary user make network namespaces.
check-advice check-ovn bench-ovn soak: as_root = \
	$$(test "$$(id -u)" = 0 || echo unshare --map-root-user --net)

SOAK_MINUTES = 15
SOAK_SEED = 1
heap_probe = _build/heap-probe.so
soak: all
	$(CC) $(CFLAGS) -I$(ovs_tree) -fPIC -shared -pthread -o $(heap_probe) \
	    $(srcdir)/tests/tuplecls/stress/heap-probe.c
	$(run_script)/test-soak.py $(ovs_tree) $(heap_probe) $(SOAK_MINUTES) \
	    $(SOAK_SEED)

check-going-back: all stock
	$(run_script)/test-going-back.py $(ovs_tree) $(stock_tree)

# Debian's packages are unpacked and not installed, which takes no root, starts
# no service and brings no second Open vSwitch.
packages_ovn = ovn-central ovn-common ovn-host libunbound8 libevent-2.1-7
packages_dpdk = dpdk-dev
_build/packages/%:
	rm -rf $@.tmp && mkdir -p $@.tmp/debs
	cd $@.tmp/debs && apt-get download -q $(packages_$*)
	for deb in $@.tmp/debs/*.deb; do dpkg-deb -x $$deb $@.tmp || exit 1; done
	rm -r $@.tmp/debs && mv $@.tmp $@

check-ovn: all stock _build/packages/ovn
	$(run_script)/test-ovn.py $(ovs_tree) $(stock_tree) _build/packages/ovn

SITUATIONS = .
check-advice: all stock _build/packages/ovn
	$(run_script)/test-advice.py $(ovs_tree) $(stock_tree) \
	    _build/packages/ovn _build/cloud _build/advice '$(SITUATIONS)'

check-vhost-user: all _build/packages/dpdk
	$(run_script)/test-vhost-user.py $(ovs_tree) \
	    _build/packages/dpdk/usr/bin/dpdk-testpmd

.PHONY: soak check-advice check-going-back check-ovn check-vhost-user
.PHONY: check-pipelines check-concurrency check-asan check-tsan fuzz
.PHONY: check-worst-cases bench-worst-cases
