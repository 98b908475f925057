# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-layers
IDLE_STEPS += check-layers

.PHONY: check-layers

check-layers: ## check that no file of the module or the library calls upwards
	@selftests/checks/layers/check
