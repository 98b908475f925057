# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-install

.PHONY: test-install

test-install: ## install from the packages and from a clone, and run both in a guest
	@selftests/checks/install/check
