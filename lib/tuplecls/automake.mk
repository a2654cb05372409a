# SPDX-License-Identifier: Apache-2.0

lib_libopenvswitch_la_SOURCES += \
	lib/changes/footprint.c \
	lib/changes/footprint.h \
	lib/changes/log.c \
	lib/changes/log.h \
	lib/datapath/dpcls-index.c \
	lib/datapath/dpcls-index.h \
	lib/datapath/dpif-netdev-compat.h \
	lib/datapath/dpif-netdev-engine.c \
	lib/datapath/dpif-netdev-engine.h \
	lib/datapath/emc-bypass.c \
	lib/datapath/emc-bypass.h \
	lib/datapath/flow-hints.c \
	lib/datapath/flow-hints.h \
	lib/datapath/prefetch.h \
	lib/live/datapath.c \
	lib/live/datapath.h \
	lib/live/datapath/input.c \
	lib/live/datapath/input.h \
	lib/live/datapath/order.c \
	lib/live/datapath/order.h \
	lib/live/datapath/purchase.c \
	lib/live/datapath/purchase.h \
	lib/live/datapath/search.c \
	lib/live/datapath/search.h \
	lib/live/datapath/thread.c \
	lib/live/datapath/thread.h \
	lib/live/datapath/walk.c \
	lib/live/datapath/walk.h \
	lib/live/fields.c \
	lib/live/fields.h \
	lib/live/megaflow.c \
	lib/live/megaflow.h \
	lib/live/path.c \
	lib/live/path.h \
	lib/live/policy.c \
	lib/live/policy.h \
	lib/live/table.c \
	lib/live/table.h \
	lib/live/tally.c \
	lib/live/tally.h \
	lib/live/upcall.h \
	lib/lookahead/compat.h \
	lib/lookahead/datapath.h \
	lib/lookahead/forecast.c \
	lib/lookahead/forecast.h \
	lib/lookahead/lookahead.c \
	lib/lookahead/lookahead.h \
	lib/lookahead/pass.c \
	lib/lookahead/pass.h \
	lib/lookahead/plan.c \
	lib/lookahead/plan.h \
	lib/lookahead/snapshot.h \
	lib/lookahead/tuple.c \
	lib/lookahead/tuple.h \
	lib/openflow/classifier-audit.c \
	lib/openflow/classifier-audit.h \
	lib/openflow/classifier-batch.c \
	lib/openflow/classifier-batch.h \
	lib/openflow/classifier-index.c \
	lib/openflow/classifier-index.h \
	lib/openflow/classifier-memo.c \
	lib/openflow/classifier-memo.h \
	lib/openflow/classifier-tries.c \
	lib/openflow/classifier-tries.h \
	lib/tuplecls/containers/multimap.c \
	lib/tuplecls/containers/multimap.h \
	lib/tuplecls/containers/rangemap.c \
	lib/tuplecls/containers/rangemap.h \
	lib/tuplecls/engine.c \
	lib/tuplecls/engine.h \
	lib/tuplecls/engines/decomposition/decomposition.c \
	lib/tuplecls/engines/decomposition/field.c \
	lib/tuplecls/engines/decomposition/field.h \
	lib/tuplecls/engines/partitionsort/grind.c \
	lib/tuplecls/engines/partitionsort/grind.h \
	lib/tuplecls/engines/partitionsort/partitionsort.c \
	lib/tuplecls/engines/partitionsort/tree.c \
	lib/tuplecls/engines/partitionsort/tree.h \
	lib/tuplecls/engines/smartsplit/batch-avx2.c \
	lib/tuplecls/engines/smartsplit/batch.c \
	lib/tuplecls/engines/smartsplit/batch.h \
	lib/tuplecls/engines/smartsplit/filter.c \
	lib/tuplecls/engines/smartsplit/filter.h \
	lib/tuplecls/engines/smartsplit/lookup.c \
	lib/tuplecls/engines/smartsplit/lookup.h \
	lib/tuplecls/engines/smartsplit/node.h \
	lib/tuplecls/engines/smartsplit/parts.c \
	lib/tuplecls/engines/smartsplit/parts.h \
	lib/tuplecls/engines/smartsplit/plan.c \
	lib/tuplecls/engines/smartsplit/plan.h \
	lib/tuplecls/engines/smartsplit/smartsplit.c \
	lib/tuplecls/engines/smartsplit/tree.c \
	lib/tuplecls/engines/smartsplit/tree.h \
	lib/tuplecls/engines/splitlookup/splitlookup.c \
	lib/tuplecls/engines/splitlookup/trie.c \
	lib/tuplecls/engines/splitlookup/trie.h \
	lib/tuplecls/engines/tuplechain/bisect.c \
	lib/tuplecls/engines/tuplechain/chains.c \
	lib/tuplecls/engines/tuplechain/chains.h \
	lib/tuplecls/engines/tuplechain/cover.c \
	lib/tuplecls/engines/tuplechain/cover.h \
	lib/tuplecls/engines/tuplechain/heads.c \
	lib/tuplecls/engines/tuplechain/heads.h \
	lib/tuplecls/engines/tuplechain/store.c \
	lib/tuplecls/engines/tuplechain/store.h \
	lib/tuplecls/engines/tuplechain/tuplechain.c \
	lib/tuplecls/engines/tuplemerge/masks.c \
	lib/tuplecls/engines/tuplemerge/masks.h \
	lib/tuplecls/engines/tuplemerge/tuplemerge.c \
	lib/tuplecls/engines/tupletree/build.c \
	lib/tuplecls/engines/tupletree/build.h \
	lib/tuplecls/engines/tupletree/lookup.c \
	lib/tuplecls/engines/tupletree/lookup.h \
	lib/tuplecls/engines/tupletree/node.h \
	lib/tuplecls/engines/tupletree/overlap.c \
	lib/tuplecls/engines/tupletree/overlap.h \
	lib/tuplecls/engines/tupletree/tupletree.c \
	lib/tuplecls/kernels.h \
	lib/tuplecls/key/batch.h \
	lib/tuplecls/key/dims.c \
	lib/tuplecls/key/dims.h \
	lib/tuplecls/key/gather.c \
	lib/tuplecls/key/gather.h \
	lib/tuplecls/key/kernels-avx2.c \
	lib/tuplecls/key/kernels-avx512.c \
	lib/tuplecls/key/kernels-portable.c \
	lib/tuplecls/key/kernels-x86.h \
	lib/tuplecls/key/kernels.c \
	lib/tuplecls/key/kernels.h \
	lib/tuplecls/key/layout.c \
	lib/tuplecls/key/layout.h \
	lib/tuplecls/key/rule.c \
	lib/tuplecls/key/rule.h \
	lib/tuplecls/key/words.c \
	lib/tuplecls/key/words.h \
	lib/tuplecls/layout.h \
	lib/tuplecls/multimap.h \
	lib/tuplecls/registry.c \
	lib/tuplecls/registry.h \
	lib/tuplecls/remainder.c \
	lib/tuplecls/remainder.h \
	lib/tuplecls/rule.h \
	lib/tuplecls/support/array.h \
	lib/tuplecls/support/compat.h \
	lib/tuplecls/support/flag.h \
	lib/tuplecls/support/pages.c \
	lib/tuplecls/support/pages.h \
	lib/tuplecls/support/rebuilder.c \
	lib/tuplecls/support/rebuilder.h \
	lib/tuplecls/support/setting.c \
	lib/tuplecls/support/setting.h \
	lib/tuplecls/support/sort.c \
	lib/tuplecls/support/sort.h \
	lib/tuplecls/table/auto-cost.c \
	lib/tuplecls/table/auto-cost.h \
	lib/tuplecls/table/auto.c \
	lib/tuplecls/table/auto.h \
	lib/tuplecls/table/fill.h \
	lib/tuplecls/table/lookup.c \
	lib/tuplecls/table/radix.c \
	lib/tuplecls/table/radix.h \
	lib/tuplecls/table/rebuild.c \
	lib/tuplecls/table/rebuild.h \
	lib/tuplecls/table/state.c \
	lib/tuplecls/table/state.h \
	lib/tuplecls/table/stats.c \
	lib/tuplecls/table/stats.h \
	lib/tuplecls/table/store.c \
	lib/tuplecls/table/store.h \
	lib/tuplecls/table/table.c \
	lib/tuplecls/table/table.h \
	lib/tuplecls/table/wildcards.c \
	lib/tuplecls/table/wildcards.h \
	lib/tuplecls/version.h \
	lib/tuplecls/words.h

ofproto_libofproto_la_SOURCES += \
	lib/bridge/datapath-show.c \
	lib/bridge/datapath-show.h \
	lib/bridge/datapath.c \
	lib/bridge/datapath.h \
	lib/bridge/live/explain.c \
	lib/bridge/live/explain.h \
	lib/bridge/live/megaflows.c \
	lib/bridge/live/megaflows.h \
	lib/bridge/live/question.c \
	lib/bridge/live/question.h \
	lib/bridge/live/trace.c \
	lib/bridge/live/trace.h \
	lib/bridge/ofproto-engine.c \
	lib/bridge/ofproto-engine.h \
	lib/bridge/ofproto-show.c \
	lib/bridge/ofproto-show.h \
	lib/bridge/revalidate/credits.c \
	lib/bridge/revalidate/credits.h \
	lib/bridge/revalidate/masks.c \
	lib/bridge/revalidate/masks.h \
	lib/bridge/revalidate/megaflow.c \
	lib/bridge/revalidate/megaflow.h \
	lib/bridge/revalidate/rounds.c \
	lib/bridge/revalidate/rounds.h \
	lib/bridge/state/bridge-state.h \
	lib/bridge/state/datapath-state.h \
	lib/bridge/state/flows.c \
	lib/bridge/state/flows.h \
	lib/bridge/state/suspicion.c \
	lib/bridge/state/suspicion.h \
	lib/bridge/state/table-traffic.c \
	lib/bridge/state/table-traffic.h \
	lib/bridge/state/watchlist.c \
	lib/bridge/state/watchlist.h \
	lib/bridge/upcall.c \
	lib/bridge/upcall.h \
	lib/bridge/xlate/compare.c \
	lib/bridge/xlate/compare.h \
	lib/bridge/xlate/copies.c \
	lib/bridge/xlate/copies.h \
	lib/bridge/xlate/hooks.c \
	lib/bridge/xlate/hooks.h \
	lib/bridge/xlate/reads.c \
	lib/bridge/xlate/reads.h \
	lib/bridge/xlate/sharing.c \
	lib/bridge/xlate/sharing.h \
	lib/bridge/xlate/steps.c \
	lib/bridge/xlate/steps.h \
	lib/bridge/xlate/translation.c \
	lib/bridge/xlate/translation.h

MAN_FRAGMENTS += \
	lib/datapath/dpif-netdev-unixctl.man \
	lib/bridge/ofproto-unixctl.man

BUILT_SOURCES += lib/tuplecls/ovs-features.h
CLEANFILES += lib/tuplecls/ovs-features.h
lib/tuplecls/ovs-features.h: lib/tuplecls/automake.mk lib/automake.mk
	@$(MKDIR_P) lib/tuplecls
	$(AM_V_GEN)(cd $(srcdir)/lib; \
	 have () { ! grep -q "$$2" $$3 || echo "#define TCLS_HAVE_$$1 1"; }; \
	 have BAD_CSUM bad_csum flow.h; \
	 have CHECKSUM_GOOD dp_packet_ip_checksum_good dp-packet.h; \
	 have CONJ_FLOWS conj_flows classifier.h; \
	 have CONN_KEY_NODES conn_key_node conntrack-private.h; \
	 have CONNS_BY_ZONE 'conns.UINT16_MAX' conntrack-private.h; \
	 have GROWING_BATCHES dp_packet_batch_destroy dp-packet.h; \
	 have PACKET_OFFLOADS dp_packet_ip_checksum_unknown dp-packet.h; \
	 have JSON_REPLIES unixctl_command_reply_json unixctl.h; \
	 have OFFLOADED_PARAMETER 'recircs, bool offloaded' \
	      ../ofproto/ofproto-dpif-upcall.c; \
	 have OPERATE_OFFLOAD 'enum dpif_offload_type offload_type' \
	      dpif-provider.h; \
	 have RCU_TRIE_FIELD rcu_field_ptr classifier.h; \
	 have PRIVATE_HEADERS dpif-netdev-private-flow.h automake.mk) > $@.tmp
	@mv $@.tmp $@
