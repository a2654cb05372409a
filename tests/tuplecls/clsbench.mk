# SPDX-License-Identifier: Apache-2.0

TUPLECLS_AT += \
	tests/tuplecls/clsbench.at \
	tests/tuplecls/clsbench-input.at

noinst_PROGRAMS += tests/tuplecls/faulty-clsbench
tests_tuplecls_faulty_clsbench_SOURCES = \
	$(utilities_ovs_clsbench_SOURCES) \
	tests/tuplecls/clsbench-faults.c
tests_tuplecls_faulty_clsbench_LDADD = $(utilities_ovs_clsbench_LDADD)
tests_tuplecls_faulty_clsbench_LDFLAGS = \
	$(AM_LDFLAGS) -Wl,--wrap=dpcls_lookup -Wl,--wrap=classifier_lookup

# Only our parsers are instrumented.  The library is the one built already.
FUZZ_CC = clang
fuzz_clsbench_sources = \
	tests/tuplecls/fuzz-clsbench.c \
	utilities/tuplecls/input.c \
	utilities/tuplecls/megaflow.c \
	utilities/tuplecls/parse-classbench.c \
	utilities/tuplecls/parse-datapath.c \
	utilities/tuplecls/parse-openflow.c \
	utilities/tuplecls/parse-pcap.c \
	utilities/tuplecls/rule-file.c \
	utilities/tuplecls/rule-set.c \
	utilities/tuplecls/trace.c \
	utilities/tuplecls/traffic.c
tests/tuplecls/fuzz-clsbench: $(fuzz_clsbench_sources) lib/libopenvswitch.la
	$(AM_V_GEN)$(LIBTOOL) --quiet --tag=CC --mode=link $(FUZZ_CC) -g -O1 \
	    -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
	    $(DEFS) $(DEFAULT_INCLUDES) $(AM_CPPFLAGS) $(DPDK_CFLAGS) \
	    -o $@ $^ $(LIBS)
CLEANFILES += tests/tuplecls/fuzz-clsbench

EXTRA_DIST += \
	tests/tuplecls/clsbench/classbench.rules \
	tests/tuplecls/clsbench/classbench.trace \
	tests/tuplecls/clsbench/datapath.in \
	tests/tuplecls/clsbench/ofctl.in \
	tests/tuplecls/clsbench/openflow.flows \
	tests/tuplecls/fuzz-clsbench.c
