# SPDX-License-Identifier: GPL-2.0
#
# These tests have disk.c between the library and its files.

JOURNAL_TESTS := $(addprefix $(BUILD)/selftests/,journal_test journal_faults_test journal_files_test)

$(JOURNAL_TESTS): $(call objects,selftests/journal/disk.c)
$(JOURNAL_TESTS): private LDLIBS += -ljansson \
	$(addprefix -Xlinker --wrap=,pwrite64 fsync fdatasync clock_gettime syscall)
