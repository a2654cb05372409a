# SPDX-License-Identifier: Apache-2.0

EXTRA_DIST += \
	utilities/tuplecls_bench.py \
	utilities/tuplecls_demo.py \
	utilities/tuplecls_plot.py \
	utilities/tuplecls_switch.py

bin_PROGRAMS += utilities/ovs-clsbench
utilities_ovs_clsbench_SOURCES = \
	utilities/tuplecls/analyze.c \
	utilities/tuplecls/analyze.h \
	utilities/tuplecls/contender-dpcls.c \
	utilities/tuplecls/contender-openflow.c \
	utilities/tuplecls/contender-rte-acl.c \
	utilities/tuplecls/contender.c \
	utilities/tuplecls/contender.h \
	utilities/tuplecls/generate.c \
	utilities/tuplecls/generate.h \
	utilities/tuplecls/input.c \
	utilities/tuplecls/input.h \
	utilities/tuplecls/measure.c \
	utilities/tuplecls/measure.h \
	utilities/tuplecls/megaflow.c \
	utilities/tuplecls/megaflow.h \
	utilities/tuplecls/oracle.c \
	utilities/tuplecls/oracle.h \
	utilities/tuplecls/ovs-clsbench.c \
	utilities/tuplecls/parse-classbench.c \
	utilities/tuplecls/parse-datapath.c \
	utilities/tuplecls/parse-openflow.c \
	utilities/tuplecls/parse-pcap.c \
	utilities/tuplecls/parse.h \
	utilities/tuplecls/pcap-format.h \
	utilities/tuplecls/progress.c \
	utilities/tuplecls/progress.h \
	utilities/tuplecls/report.c \
	utilities/tuplecls/report.h \
	utilities/tuplecls/rule-file.c \
	utilities/tuplecls/rule-file.h \
	utilities/tuplecls/rule-set.c \
	utilities/tuplecls/rule-set.h \
	utilities/tuplecls/save.c \
	utilities/tuplecls/save.h \
	utilities/tuplecls/timing.c \
	utilities/tuplecls/timing.h \
	utilities/tuplecls/trace.c \
	utilities/tuplecls/trace.h \
	utilities/tuplecls/traffic.c \
	utilities/tuplecls/traffic.h \
	utilities/tuplecls/upcalls.c \
	utilities/tuplecls/upcalls.h \
	utilities/tuplecls/workload.c \
	utilities/tuplecls/workload.h
utilities_ovs_clsbench_LDADD = lib/libopenvswitch.la
