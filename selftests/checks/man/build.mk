# SPDX-License-Identifier: GPL-2.0

LINT_TARGETS += lint-man

.PHONY: lint-man

lint-man: $(BUILD)/$(SONAME) ## check the man pages against the headers and the library
	@selftests/checks/man/check $<
