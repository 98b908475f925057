# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-mutants test-mutants
CI_SKIP += test-mutants

.PHONY: check-mutants test-mutants

check-mutants: ## check that each mutant's patch still applies
	@selftests/checks/mutants/check

test-mutants: ## see the selftests fail with each mechanism switched off; takes MUTANTS
	@selftests/checks/mutants/run $(MUTANTS)
