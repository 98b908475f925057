# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-mutants

.PHONY: test-mutants
test-mutants: ## see the tests fail with each mechanism switched off; takes SWITCHES
	@selftests/mutants/run $(SWITCHES)
