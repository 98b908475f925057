# SPDX-License-Identifier: GPL-2.0

TEST_ALL_STEPS += check-releases-all
CI_SKIP += check-releases-all
CI_EXTRA += check-releases

.PHONY: check-releases check-releases-all

check-releases: ## run programs of the released commits with this module and library; takes RELEASES
	@selftests/checks/releases/check $(RELEASES)

check-releases-all: ## the same, with the slower of their selftests too
	@selftests/checks/releases/check --all $(RELEASES)
