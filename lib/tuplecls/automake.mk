# SPDX-License-Identifier: Apache-2.0

lib_libopenvswitch_la_SOURCES += \
	lib/datapath/dpcls-index.c \
	lib/datapath/dpcls-index.h \
	lib/datapath/dpif-netdev-compat.h \
	lib/datapath/dpif-netdev-engine.c \
	lib/datapath/dpif-netdev-engine.h \
	lib/datapath/emc-bypass.c \
	lib/datapath/emc-bypass.h \
	lib/live/action.c \
	lib/live/action.h \
	lib/live/budget.c \
	lib/live/budget.h \
	lib/live/input.c \
	lib/live/input.h \
	lib/live/path.c \
	lib/live/path.h \
	lib/live/tally.c \
	lib/live/tally.h \
	lib/live/upcall.c \
	lib/live/upcall.h \
	lib/live/walk.c \
	lib/live/walk.h \
	lib/openflow/classifier-audit.c \
	lib/openflow/classifier-audit.h \
	lib/openflow/classifier-batch.c \
	lib/openflow/classifier-batch.h \
	lib/openflow/classifier-index.c \
	lib/openflow/classifier-index.h \
	lib/tuplecls/auto-cost.c \
	lib/tuplecls/auto-cost.h \
	lib/tuplecls/auto.c \
	lib/tuplecls/auto.h \
	lib/tuplecls/compat.h \
	lib/tuplecls/dims.c \
	lib/tuplecls/dims.h \
	lib/tuplecls/engine.c \
	lib/tuplecls/engine.h \
	lib/tuplecls/engines/decomposition-field.c \
	lib/tuplecls/engines/decomposition-field.h \
	lib/tuplecls/engines/decomposition.c \
	lib/tuplecls/engines/partitionsort-grind.c \
	lib/tuplecls/engines/partitionsort-grind.h \
	lib/tuplecls/engines/partitionsort-tree.c \
	lib/tuplecls/engines/partitionsort-tree.h \
	lib/tuplecls/engines/partitionsort.c \
	lib/tuplecls/engines/smartsplit-filter.c \
	lib/tuplecls/engines/smartsplit-filter.h \
	lib/tuplecls/engines/smartsplit-lookup.c \
	lib/tuplecls/engines/smartsplit-parts.c \
	lib/tuplecls/engines/smartsplit-parts.h \
	lib/tuplecls/engines/smartsplit-plan.c \
	lib/tuplecls/engines/smartsplit-plan.h \
	lib/tuplecls/engines/smartsplit-tree.c \
	lib/tuplecls/engines/smartsplit-tree.h \
	lib/tuplecls/engines/smartsplit.c \
	lib/tuplecls/engines/smartsplit.h \
	lib/tuplecls/engines/splitlookup-trie.c \
	lib/tuplecls/engines/splitlookup-trie.h \
	lib/tuplecls/engines/splitlookup.c \
	lib/tuplecls/engines/tuplechain-bisect.c \
	lib/tuplecls/engines/tuplechain-chains.c \
	lib/tuplecls/engines/tuplechain-chains.h \
	lib/tuplecls/engines/tuplechain-cover.c \
	lib/tuplecls/engines/tuplechain-cover.h \
	lib/tuplecls/engines/tuplechain-heads.c \
	lib/tuplecls/engines/tuplechain-heads.h \
	lib/tuplecls/engines/tuplechain-store.c \
	lib/tuplecls/engines/tuplechain-store.h \
	lib/tuplecls/engines/tuplechain.c \
	lib/tuplecls/engines/tuplemerge-masks.c \
	lib/tuplecls/engines/tuplemerge.c \
	lib/tuplecls/engines/tuplemerge.h \
	lib/tuplecls/engines/tupletree-build.c \
	lib/tuplecls/engines/tupletree-lookup.c \
	lib/tuplecls/engines/tupletree-overlap.c \
	lib/tuplecls/engines/tupletree.c \
	lib/tuplecls/engines/tupletree.h \
	lib/tuplecls/kernels-avx2.c \
	lib/tuplecls/kernels-avx512.c \
	lib/tuplecls/kernels-portable.c \
	lib/tuplecls/kernels-x86.h \
	lib/tuplecls/kernels.c \
	lib/tuplecls/kernels.h \
	lib/tuplecls/layout.c \
	lib/tuplecls/layout.h \
	lib/tuplecls/multimap.c \
	lib/tuplecls/multimap.h \
	lib/tuplecls/radix.c \
	lib/tuplecls/radix.h \
	lib/tuplecls/rangemap.c \
	lib/tuplecls/rangemap.h \
	lib/tuplecls/rebuilder.c \
	lib/tuplecls/rebuilder.h \
	lib/tuplecls/registry.c \
	lib/tuplecls/registry.h \
	lib/tuplecls/remainder.c \
	lib/tuplecls/remainder.h \
	lib/tuplecls/rule.c \
	lib/tuplecls/rule.h \
	lib/tuplecls/setting.c \
	lib/tuplecls/setting.h \
	lib/tuplecls/sort.c \
	lib/tuplecls/sort.h \
	lib/tuplecls/stats.c \
	lib/tuplecls/stats.h \
	lib/tuplecls/store.c \
	lib/tuplecls/store.h \
	lib/tuplecls/table-lookup.c \
	lib/tuplecls/table-private.h \
	lib/tuplecls/table-rebuild.c \
	lib/tuplecls/table.c \
	lib/tuplecls/table.h \
	lib/tuplecls/version.h \
	lib/tuplecls/wildcards.c \
	lib/tuplecls/wildcards.h \
	lib/tuplecls/words.c \
	lib/tuplecls/words.h

ofproto_libofproto_la_SOURCES += \
	lib/live/flows.c \
	lib/live/flows.h \
	lib/live/question.c \
	lib/live/question.h \
	lib/live/translate.c \
	lib/live/translate.h \
	lib/openflow/bridge-state.h \
	lib/openflow/ofproto-engine.c \
	lib/openflow/ofproto-engine.h \
	lib/openflow/ofproto-show.c \
	lib/openflow/ofproto-show.h \
	lib/openflow/table-traffic.c \
	lib/openflow/table-traffic.h \
	lib/openflow/translation.c \
	lib/openflow/translation.h

MAN_FRAGMENTS += \
	lib/datapath/dpif-netdev-unixctl.man \
	lib/openflow/ofproto-unixctl.man

BUILT_SOURCES += lib/tuplecls/ovs-features.h
CLEANFILES += lib/tuplecls/ovs-features.h
lib/tuplecls/ovs-features.h: lib/tuplecls/automake.mk lib/automake.mk
	@$(MKDIR_P) lib/tuplecls
	$(AM_V_GEN)(cd $(srcdir)/lib; \
	 have () { ! grep -q "$$2" $$3 || echo "#define TCLS_HAVE_$$1 1"; }; \
	 have BAD_CSUM bad_csum flow.h; \
	 have CONJ_FLOWS conj_flows classifier.h; \
	 have JSON_REPLIES unixctl_command_reply_json unixctl.h; \
	 have PRIVATE_HEADERS dpif-netdev-private-flow.h automake.mk) > $@.tmp
	@cmp -s $@.tmp $@ && rm $@.tmp || mv $@.tmp $@
