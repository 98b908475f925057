# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += test-pythons
CI_SKIP += test-pythons
CI_EXTRA += test-newest-pythons

.PHONY: test-pythons test-newest-pythons

test-pythons: ## run the Python tests on each supported Python and Django; takes PYTHONS and CASE
	@selftests/checks/pythons/check $(if $(CASE),-t '$(CASE)') $(PYTHONS)

test-newest-pythons: ## the same on the newest Python, with the GIL and without
	@selftests/checks/pythons/check 3.14 3.14t
