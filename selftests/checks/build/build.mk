# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-build
IDLE_STEPS += check-build

.PHONY: check-build

check-build: ## check that make installs nothing, and that the library builds alone
	@selftests/checks/build/check
