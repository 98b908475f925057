# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-pip

.PHONY: test-pip

test-pip: ## install from a wheel and from a git URL, and use both as an ordinary user
	@selftests/checks/pip/check
