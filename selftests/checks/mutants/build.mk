# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-mutants test-mutants
CI_SKIP += test-mutants
CI_EXTRA += test-protocol-mutants

.PHONY: check-mutants test-mutants test-protocol-mutants

check-mutants: ## check that each mutant's patch still applies
	@selftests/checks/mutants/check

test-mutants: ## see the selftests fail with each mechanism switched off; takes MUTANTS
	@selftests/checks/mutants/run $(MUTANTS)

test-protocol-mutants: ## the same for the five that break the commit protocol and the gate
	@selftests/checks/mutants/run value_before_stamp no_hazard_check early_write_back \
		early_return no_gate
