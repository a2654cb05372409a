# SPDX-License-Identifier: Apache-2.0
#
# Read after the Makefile of a built tree.  Compiles our files and those that
# we patch once more, with Clang and the sanitizers that $(variant) names, and
# links them ahead of the ordinary libraries.

sanitizers_asan = address,undefined
sanitizers_tsan = thread
sanitizers_fuzz = address,undefined,fuzzer-no-link

out = sanitized/$(variant)
sanitized_cc = $(filter %ccache,$(CC)) clang

# The instruction set chooses the hash function, which must be the same as in
# the files that are not compiled again.
sanitized_flags = -O1 -gline-tables-only -fno-omit-frame-pointer \
	$(filter -m%,$(CFLAGS)) \
	-fsanitize-ignorelist=$(srcdir)/tests/tuplecls/stress/sanitizer.ignore \
	-fsanitize=$(sanitizers_$(variant)) -fno-sanitize-recover=all

# Ours are the files in the folders below lib/.
ours_in = $(foreach file,$(filter lib/%.c,$1), \
	$(if $(word 3,$(subst /, ,$(file))),$(file)))
patched := $(shell sed -n 's/^+++ \(.*\.c\)$$/\1/p' \
	$(dir $(lastword $(MAKEFILE_LIST)))../../patches/*/*.patch)
sanitized_in = $(sort $(call ours_in,$1) $(filter $(patched) $(also),$1))

sanitized_library = $(call sanitized_in,$(lib_libopenvswitch_la_SOURCES))
sanitized_switch = $(call sanitized_in,$(ofproto_libofproto_la_SOURCES)) \
	$(filter %.c,$(vswitchd_ovs_vswitchd_SOURCES))
sanitized_tests = \
	$(filter tests/tuplecls/%.c,$(tests_ovstest_SOURCES)) tests/ovstest.c
fuzzer_sources = $(addprefix tests/tuplecls/, \
	stress/fuzz-engines.c support/random-rules.c support/test-util.c)

# ThreadSanitizer has to see each atomic operation that orders what it sees.
ifeq ($(variant),tsan)
also = $(addprefix lib/, \
	ccmap.c cmap.c conntrack-icmp.c conntrack-other.c conntrack-tcp.c \
	conntrack-tp.c dpif-netdev-lookup-generic.c pvector.c) \
	ofproto/ofproto-dpif-mirror.c
sanitized_library += tests/tuplecls/stress/tsan-rcu.c
sanitized_ldflags = -Wl,--wrap=ovsrcu_postpone__
$(out)/lib/%.o $(out)/ofproto/%.o: \
	CPPFLAGS += -include tests/tuplecls/stress/tsan-fences.h
endif

# The fuzzer would spend most of its time on the oracle and on comparisons.
ifeq ($(variant),fuzz)
patched =
sanitized_flags += -fno-sanitize-coverage=trace-cmp
$(out)/tests/tuplecls/support/random-rules.o: sanitized_flags = -O2
endif

objects = $(patsubst %.c,$(out)/%.o,$(sanitized_library) $1)
link = $(LIBTOOL) --quiet --tag=CC --mode=link clang $(sanitized_flags) \
	$(sanitized_ldflags) $(AM_LDFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(out)/%.o: %.c
	@mkdir -p $(@D)
	$(AM_V_CC)$(sanitized_cc) $(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) \
		$(CPPFLAGS) $(AM_CFLAGS) -w $(sanitized_flags) -MMD -MP -c -o $@ $<

$(out)/ovstest: $(call objects,$(sanitized_tests)) lib/libopenvswitch.la
	$(AM_V_CCLD)$(link)

# With the links beside it, $(out) passes for a built tree.
$(out)/vswitchd/ovs-vswitchd: $(call objects,$(sanitized_switch)) \
		$(vswitchd_ovs_vswitchd_LDADD)
	@mkdir -p $(@D)
	@ln -sf $(abspath ovsdb utilities) $(out)
	@ln -sf $(abspath vswitchd/vswitch.ovsschema) $(@D)
	$(AM_V_CCLD)$(link) $(DPDK_vswitchd_LDFLAGS)

$(out)/fuzz-engines: $(call objects,$(fuzzer_sources)) lib/libopenvswitch.la
	$(AM_V_CCLD)$(link) -fsanitize=fuzzer

-include $(patsubst %.o,%.d,$(call objects,$(sanitized_tests) \
                                           $(sanitized_switch)))
