# SPDX-License-Identifier: Apache-2.0

TUPLECLS_AT = \
	tests/tuplecls/groups.at
TESTSUITE_AT += $(TUPLECLS_AT)
