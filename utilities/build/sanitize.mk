# SPDX-License-Identifier: Apache-2.0
#
# Read after the Makefile of a built tree.  Compiles our files and the
# classifiers around them once more, with Clang and the sanitizers that
# $(variant) names, and links them ahead of the ordinary library.

sanitizers_asan = address,undefined
sanitizers_tsan = thread
sanitizers_fuzz = address,undefined,fuzzer-no-link

out = sanitized/$(variant)
sanitized_cc = $(filter %ccache,$(CC)) clang
sanitized_flags = -O1 -gline-tables-only -fno-omit-frame-pointer \
	-fsanitize=$(sanitizers_$(variant)) -fno-sanitize-recover=all

sanitized_library = \
	$(filter lib/tuplecls/%.c lib/datapath/%.c lib/openflow/%.c \
	         lib/lookahead/%.c \
	         lib/live/%.c,$(lib_libopenvswitch_la_SOURCES))
sanitized_switch = \
	$(filter lib/bridge/%.c lib/live/%.c,$(ofproto_libofproto_la_SOURCES))
sanitized_tests = \
	$(filter tests/tuplecls/%.c,$(tests_ovstest_SOURCES)) tests/ovstest.c
fuzzer_sources = $(addprefix tests/tuplecls/, \
	stress/fuzz-engines.c support/random-rules.c support/test-util.c)

# ThreadSanitizer has to see each store by which stock code publishes a rule.
ifeq ($(variant),tsan)
sanitized_library += $(addprefix lib/, \
	ccmap.c classifier.c cmap.c dpif-netdev.c dpif-netdev-lookup-generic.c \
	pvector.c)
sanitized_tests += tests/tuplecls/stress/tsan-rcu.c
sanitized_ldflags = -Wl,--wrap=ovsrcu_postpone__
$(foreach folder,tuplecls datapath openflow live,$(out)/lib/$(folder)/%.o): \
	CPPFLAGS += -include tests/tuplecls/stress/tsan-fences.h
endif

# The fuzzer would spend most of its time on the oracle and on comparisons.
ifeq ($(variant),fuzz)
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
		$(vswitchd_ovs_vswitchd_OBJECTS) $(vswitchd_ovs_vswitchd_LDADD)
	@mkdir -p $(@D)
	@ln -sf $(abspath ovsdb utilities) $(out)
	@ln -sf $(abspath vswitchd/vswitch.ovsschema) $(@D)
	$(AM_V_CCLD)$(link) $(DPDK_vswitchd_LDFLAGS)

$(out)/fuzz-engines: $(call objects,$(fuzzer_sources)) lib/libopenvswitch.la
	$(AM_V_CCLD)$(link) -fsanitize=fuzzer

-include $(patsubst %.o,%.d,$(call objects,$(sanitized_tests) \
                                           $(sanitized_switch)))
