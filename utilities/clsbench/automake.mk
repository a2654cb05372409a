# SPDX-License-Identifier: Apache-2.0

EXTRA_DIST += \
	utilities/tuplecls/__init__.py \
	utilities/tuplecls/bench.py \
	utilities/tuplecls/bench_ovn.py \
	utilities/tuplecls/bench_random.py \
	utilities/tuplecls/bench_scale.py \
	utilities/tuplecls/cloud.py \
	utilities/tuplecls/cloud_node.py \
	utilities/tuplecls/cloud_traffic.py \
	utilities/tuplecls/connections/__init__.py \
	utilities/tuplecls/connections/barrier.py \
	utilities/tuplecls/connections/bench.py \
	utilities/tuplecls/connections/endless.py \
	utilities/tuplecls/controller.py \
	utilities/tuplecls/demo.py \
	utilities/tuplecls/frames.py \
	utilities/tuplecls/netns.py \
	utilities/tuplecls/ovn_cluster.py \
	utilities/tuplecls/pcap_files.py \
	utilities/tuplecls/plot.py \
	utilities/tuplecls/random_case.py \
	utilities/tuplecls/rates.py \
	utilities/tuplecls/switch.py \
	utilities/tuplecls/tagged_rules.py \
	utilities/tuplecls/traffic.py

bin_PROGRAMS += utilities/ovs-clsbench
utilities_ovs_clsbench_SOURCES = \
	utilities/clsbench/advise/advice.c \
	utilities/clsbench/advise/advice.h \
	utilities/clsbench/advise/collect.c \
	utilities/clsbench/advise/collect.h \
	utilities/clsbench/advise/counters.c \
	utilities/clsbench/advise/counters.h \
	utilities/clsbench/advise/evidence.c \
	utilities/clsbench/advise/evidence.h \
	utilities/clsbench/advise/model.c \
	utilities/clsbench/advise/model.h \
	utilities/clsbench/advise/outlook.c \
	utilities/clsbench/advise/outlook.h \
	utilities/clsbench/advise/print.c \
	utilities/clsbench/advise/print.h \
	utilities/clsbench/advise/tables.c \
	utilities/clsbench/advise/tables.h \
	utilities/clsbench/analyze.c \
	utilities/clsbench/analyze.h \
	utilities/clsbench/contenders/contender.c \
	utilities/clsbench/contenders/contender.h \
	utilities/clsbench/contenders/dpcls.c \
	utilities/clsbench/contenders/openflow.c \
	utilities/clsbench/contenders/rte-acl.c \
	utilities/clsbench/generate.c \
	utilities/clsbench/generate.h \
	utilities/clsbench/model/megaflow.c \
	utilities/clsbench/model/megaflow.h \
	utilities/clsbench/model/oracle.c \
	utilities/clsbench/model/oracle.h \
	utilities/clsbench/model/pcap-format.h \
	utilities/clsbench/model/rule-file.c \
	utilities/clsbench/model/rule-file.h \
	utilities/clsbench/model/rule-set.c \
	utilities/clsbench/model/rule-set.h \
	utilities/clsbench/model/trace.c \
	utilities/clsbench/model/trace.h \
	utilities/clsbench/model/traffic.c \
	utilities/clsbench/model/traffic.h \
	utilities/clsbench/ovs-clsbench.c \
	utilities/clsbench/readers/actions.c \
	utilities/clsbench/readers/archive.c \
	utilities/clsbench/readers/archive.h \
	utilities/clsbench/readers/classbench.c \
	utilities/clsbench/readers/datapath.c \
	utilities/clsbench/readers/fields.c \
	utilities/clsbench/readers/fields.h \
	utilities/clsbench/readers/input.c \
	utilities/clsbench/readers/input.h \
	utilities/clsbench/readers/openflow.c \
	utilities/clsbench/readers/parse.h \
	utilities/clsbench/readers/pcap.c \
	utilities/clsbench/readers/rules.c \
	utilities/clsbench/readers/rules.h \
	utilities/clsbench/readers/workload.c \
	utilities/clsbench/readers/workload.h \
	utilities/clsbench/run/measure.c \
	utilities/clsbench/run/measure.h \
	utilities/clsbench/run/progress.c \
	utilities/clsbench/run/progress.h \
	utilities/clsbench/run/report.c \
	utilities/clsbench/run/report.h \
	utilities/clsbench/run/timing.c \
	utilities/clsbench/run/timing.h \
	utilities/clsbench/run/upcalls.c \
	utilities/clsbench/run/upcalls.h \
	utilities/clsbench/save.c \
	utilities/clsbench/save.h
utilities_ovs_clsbench_LDADD = lib/libopenvswitch.la -lpcap
