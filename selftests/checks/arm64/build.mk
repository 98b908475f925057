# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-arm64
CI_SKIP += check-arm64

.PHONY: check-arm64

check-arm64: ## cross-compile the module and the library for arm64
	@selftests/checks/arm64/check
