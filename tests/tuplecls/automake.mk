# SPDX-License-Identifier: Apache-2.0

TUPLECLS_AT = \
	tests/tuplecls/clsbench/advise.at \
	tests/tuplecls/clsbench/clsbench-input.at \
	tests/tuplecls/clsbench/clsbench.at \
	tests/tuplecls/groups.at \
	tests/tuplecls/live/live.at \
	tests/tuplecls/live/revalidation.at \
	tests/tuplecls/macros.at \
	tests/tuplecls/pipelines/pipelines.at \
	tests/tuplecls/stress/stress.at \
	tests/tuplecls/switch/batches.at \
	tests/tuplecls/switch/classifier.at \
	tests/tuplecls/switch/conntrack.at \
	tests/tuplecls/switch/defaults.at \
	tests/tuplecls/switch/dpcls.at \
	tests/tuplecls/switch/dpdk.at \
	tests/tuplecls/switch/fixes.at \
	tests/tuplecls/switch/release.at \
	tests/tuplecls/unit/engines.at \
	tests/tuplecls/unit/oracle.at \
	tests/tuplecls/unit/structures.at
TESTSUITE_AT += $(TUPLECLS_AT)

EXTRA_DIST += \
	tests/tuplecls-testsuite.at \
	tests/tuplecls/clsbench/fuzz-clsbench.c \
	tests/tuplecls/data/bridge.in \
	tests/tuplecls/data/classbench.rules \
	tests/tuplecls/data/classbench.trace \
	tests/tuplecls/data/datapath.in \
	tests/tuplecls/data/ipv6.rules \
	tests/tuplecls/data/named-fields.rules \
	tests/tuplecls/data/odd-fields.in \
	tests/tuplecls/data/ofctl.in \
	tests/tuplecls/data/openflow.flows \
	tests/tuplecls/data/pasted.in \
	tests/tuplecls/forced/diff \
	tests/tuplecls/forced/mask-groups.txt \
	tests/tuplecls/live/inputs.py \
	tests/tuplecls/live/test-fates.py \
	tests/tuplecls/live/test-live.py \
	tests/tuplecls/live/test-policy.py \
	tests/tuplecls/live/test-revalidation.py \
	tests/tuplecls/live/test-sampling.py \
	tests/tuplecls/live/test-tools.py \
	tests/tuplecls/pipelines/actions.py \
	tests/tuplecls/pipelines/firewall.py \
	tests/tuplecls/pipelines/network.py \
	tests/tuplecls/pipelines/openflow.py \
	tests/tuplecls/pipelines/player.py \
	tests/tuplecls/pipelines/script.py \
	tests/tuplecls/pipelines/tables.py \
	tests/tuplecls/pipelines/test-pipelines.py \
	tests/tuplecls/pipelines/test-traces.py \
	tests/tuplecls/pipelines/traffic.py \
	tests/tuplecls/pipelines/unmet.py \
	tests/tuplecls/stress/heap-probe.c \
	tests/tuplecls/stress/situations.py \
	tests/tuplecls/stress/test-advice.py \
	tests/tuplecls/stress/test-going-back.py \
	tests/tuplecls/stress/test-ovn.py \
	tests/tuplecls/stress/test-shared-connections.py \
	tests/tuplecls/stress/test-soak.py \
	tests/tuplecls/stress/test-vhost-user.py \
	tests/tuplecls/stress/tsan-rcu.c \
	tests/tuplecls/stress/tsan-fences.h \
	tests/tuplecls/stress/sanitizer.ignore \
	tests/tuplecls/stress/tsan.supp \
	tests/tuplecls/switch/dummy.py \
	tests/tuplecls/switch/test-batches.py \
	tests/tuplecls/switch/test-fixes.py \
	tests/tuplecls/switch/test-defaults.py \
	tests/tuplecls/switch/test-dpdk.py \
	tests/tuplecls/switch/test-emc-bypass.py

tests_ovstest_SOURCES += \
	tests/tuplecls/live/test-footprint.c \
	tests/tuplecls/live/test-policy.c \
	tests/tuplecls/stress/fuzz-engines.c \
	tests/tuplecls/stress/fuzz-engines.h \
	tests/tuplecls/stress/test-concurrency.c \
	tests/tuplecls/stress/test-fuzz.c \
	tests/tuplecls/stress/test-worst-cases.c \
	tests/tuplecls/support/example.c \
	tests/tuplecls/support/example.h \
	tests/tuplecls/support/hostile-rules.c \
	tests/tuplecls/support/hostile-rules.h \
	tests/tuplecls/support/linear-engine.c \
	tests/tuplecls/support/linear-engine.h \
	tests/tuplecls/support/random-rules.c \
	tests/tuplecls/support/random-rules.h \
	tests/tuplecls/support/test-util.c \
	tests/tuplecls/support/test-util.h \
	tests/tuplecls/unit/test-adapters.c \
	tests/tuplecls/unit/test-auto.c \
	tests/tuplecls/unit/test-classifier-oracle.c \
	tests/tuplecls/unit/test-clauses.c \
	tests/tuplecls/unit/test-decomposition.c \
	tests/tuplecls/unit/test-dpcls-oracle.c \
	tests/tuplecls/unit/test-memo.c \
	tests/tuplecls/unit/test-partitionsort.c \
	tests/tuplecls/unit/test-rebuilder.c \
	tests/tuplecls/unit/test-smartsplit.c \
	tests/tuplecls/unit/test-splitlookup.c \
	tests/tuplecls/unit/test-structures.c \
	tests/tuplecls/unit/test-tuplechain.c \
	tests/tuplecls/unit/test-tupletree.c

include tests/tuplecls/clsbench/clsbench.mk
