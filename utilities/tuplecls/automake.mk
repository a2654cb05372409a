# SPDX-License-Identifier: Apache-2.0

EXTRA_DIST += \
	utilities/tuplecls_demo.py \
	utilities/tuplecls_switch.py

bin_PROGRAMS += utilities/ovs-clsbench
utilities_ovs_clsbench_SOURCES = \
	utilities/tuplecls/generate.c \
	utilities/tuplecls/generate.h \
	utilities/tuplecls/ovs-clsbench.c \
	utilities/tuplecls/pcap-format.h \
	utilities/tuplecls/rule-set.c \
	utilities/tuplecls/rule-set.h \
	utilities/tuplecls/save.c \
	utilities/tuplecls/save.h \
	utilities/tuplecls/trace.c \
	utilities/tuplecls/trace.h \
	utilities/tuplecls/traffic.c \
	utilities/tuplecls/traffic.h
utilities_ovs_clsbench_LDADD = lib/libopenvswitch.la
