# SPDX-License-Identifier: Apache-2.0

TUPLECLS_AT += tests/tuplecls/stress.at

tests_ovstest_SOURCES += \
	tests/tuplecls/fuzz-engines.c \
	tests/tuplecls/fuzz-engines.h \
	tests/tuplecls/hostile-rules.c \
	tests/tuplecls/hostile-rules.h \
	tests/tuplecls/test-concurrency.c \
	tests/tuplecls/test-fuzz.c \
	tests/tuplecls/test-worst-cases.c

EXTRA_DIST += \
	tests/tuplecls/tsan-rcu.c \
	tests/tuplecls/tsan-refcount.h \
	tests/tuplecls/tsan.supp
