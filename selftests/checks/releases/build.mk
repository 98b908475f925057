# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-releases

.PHONY: check-releases

check-releases: ## run programs of the released commits with this module and library
	@selftests/checks/releases/check
