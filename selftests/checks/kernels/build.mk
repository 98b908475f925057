# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-kernels
IDLE_STEPS += check-kernels

.PHONY: check-kernels

check-kernels: ## check that DKMS and the guests pass over kernels that are too new
	@selftests/checks/kernels/check
