# SPDX-License-Identifier: GPL-2.0

LINT_TARGETS += lint-man

.PHONY: lint-man

lint-man: ## check the man pages against the headers
	@selftests/checks/man/check
