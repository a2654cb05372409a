# SPDX-License-Identifier: Apache-2.0

noinst_PROGRAMS += tests/tuplecls/faulty-clsbench
tests_tuplecls_faulty_clsbench_SOURCES = \
	$(utilities_ovs_clsbench_SOURCES) \
	tests/tuplecls/clsbench/clsbench-faults.c
tests_tuplecls_faulty_clsbench_LDADD = $(utilities_ovs_clsbench_LDADD)
tests_tuplecls_faulty_clsbench_LDFLAGS = \
	$(AM_LDFLAGS) -Wl,--wrap=dpcls_lookup -Wl,--wrap=classifier_lookup

# Only our parsers are instrumented.  The library is the one built already.
FUZZ_CC = clang
fuzz_clsbench_sources = \
	tests/tuplecls/clsbench/fuzz-clsbench.c \
	utilities/clsbench/advise/counters.c \
	utilities/clsbench/advise/evidence.c \
	$(filter utilities/clsbench/model/%.c utilities/clsbench/readers/%.c, \
	         $(utilities_ovs_clsbench_SOURCES))
tests/tuplecls/fuzz-clsbench: $(fuzz_clsbench_sources) lib/libopenvswitch.la
	$(AM_V_GEN)$(LIBTOOL) --quiet --tag=CC --mode=link $(FUZZ_CC) -g -O1 \
	    -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
	    $(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) $(DPDK_CFLAGS) \
	    -o $@ $^ -lpcap $(LIBS)
CLEANFILES += tests/tuplecls/fuzz-clsbench
