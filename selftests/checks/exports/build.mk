# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-exports

.PHONY: test-exports

test-exports: $(BUILD)/libtxmem.so ## check the shared library's symbols against its headers
	@selftests/checks/exports/check $< $(wildcard lib/include/*.h lib/include/*/*.h)
