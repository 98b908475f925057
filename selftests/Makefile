# SPDX-License-Identifier: GPL-2.0
#
# The usual kselftest entry points. run_tests uses this machine's kernel, which
# must have the module loaded; `make test` at the top uses guests instead.

.PHONY: all run_tests

all:
	@./run-tests --build-only $(TESTS)

run_tests:
	@$(MAKE) --no-print-directory -C .. test-here
