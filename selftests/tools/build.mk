# SPDX-License-Identifier: GPL-2.0
#
# The command's tests read its JSON, and take zlib's word on checksums.

$(addprefix $(BUILD)/selftests/,cli_test cli_maps_test cli_contention_test dump_test \
	cli_queues_test keep_test cli_blobs_test cli_caches_test dump_replace_test dump_stream_test \
	cli_embedded_test cli_engines_test cli_holds_test keep_embedded_test keep_journal_test \
	dump_waste_test cli_journal_test export_test compact_test): \
	LDLIBS += -ljansson
$(BUILD)/selftests/dump_test: LDLIBS += -lz
$(call objects,selftests/tools/dump_test.c): | needs-zlib
$(BUILD)/selftests/examples_test: | $(BUILD)/bin/txmem-bench

.PHONY: needs-zlib
needs-zlib: needs-lib
	@$(call require,the tests of dumps,zlib.h:zlib1g-dev)
