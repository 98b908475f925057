# SPDX-License-Identifier: GPL-2.0
#
# The command's tests read its JSON, and call the dump reader directly.

$(addprefix $(BUILD)/selftests/,cli_test cli_maps_test cli_contention_test dump_test \
	cli_queues_test keep_test): \
	LDLIBS += -ljansson -lz
$(BUILD)/selftests/dump_test: $(call objects,tools/cli/dump/dumpfile.c)
$(addprefix $(BUILD)/selftests/,cli_caches_test dump_replace_test dump_stream_test \
	cli_embedded_test cli_engines_test cli_holds_test keep_embedded_test): \
	LDLIBS += -ljansson
$(BUILD)/selftests/examples_test: | $(BUILD)/bin/txmem-bench
