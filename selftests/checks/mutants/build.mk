# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-mutants
CI_SKIP += test-mutants
CI_EXTRA += test-protocol-mutants

.PHONY: test-mutants test-protocol-mutants

test-mutants: ## see the tests fail with each mechanism switched off; takes SWITCHES
	@selftests/checks/mutants/run $(SWITCHES)

test-protocol-mutants: ## the same for the five that break the commit protocol and the gate
	@selftests/checks/mutants/run value_before_stamp no_hazard_check early_write_back early_return no_gate
