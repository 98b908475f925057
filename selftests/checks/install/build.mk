# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-install
CI_SKIP += test-install
CI_EXTRA += check-packages

.PHONY: test-install test-packages check-packages

test-install: ## install from the packages and from a clone, and run both in a guest
	@selftests/checks/install/check

test-packages: ## install from the packages alone, and run them in a guest
	@selftests/checks/install/check packages

check-packages: ## build the packages, and use them without installing
	@selftests/checks/install/check unbooted
