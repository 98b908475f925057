# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-install
CI_SKIP += test-install
CI_EXTRA += test-upgrade

.PHONY: test-install test-packages test-upgrade

test-install: ## install from the packages and from a clone, and run both in a guest
	@selftests/checks/install/check

test-packages: ## install from the packages alone, and run them in a guest
	@selftests/checks/install/check packages

test-upgrade: ## build the packages, and upgrade the last release to them in a guest
	@selftests/checks/install/check upgrade
