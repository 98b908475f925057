# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-docs

.PHONY: check-docs

check-docs: $(BUILD)/libtxmem.a ## build the programs in the docs and run them; check the links
	@selftests/checks/docs/check
