# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-models
IDLE_STEPS += check-models

.PHONY: check-models

check-models: ## verify the Spin models, and catch their broken variants
	@selftests/checks/models/check
