# SPDX-License-Identifier: GPL-2.0
#
# Builds the selftests into $(BUILD)/selftests. selftests/run-tests runs them.

KERNELS ?= embedded sanitized 6.1 latest

TEST_SUPPORT := $(wildcard selftests/support/*.c)
TEST_SOURCES := $(wildcard selftests/*/*_test.c)
TEST_HELPERS := $(wildcard selftests/*/helpers/*_32.c)

# A link to the kernel's kselftest directory in the cache.
KSELFTEST := $(BUILD)/kselftest

test_programs = $(addprefix $(BUILD)/selftests/,$(basename $(notdir $1)))

$(BUILD)/obj/plain/selftests/%.o $(BUILD)/obj/32/selftests/%.o: \
	TXM_CFLAGS += -Iselftests -isystem $(KSELFTEST)
$(call objects,$(wildcard selftests/*/*.c)): | kselftest needs-command
$(call objects,$(TEST_HELPERS),32): | kselftest needs-32

$(foreach source,$(TEST_SOURCES), \
	$(eval $(call test_programs,$(source)): $(call objects,$(source))))
$(foreach source,$(TEST_HELPERS), \
	$(eval $(call test_programs,$(source)): $(call objects,$(source),32)))

$(call test_programs,$(TEST_SOURCES)): $(call objects,$(TEST_SUPPORT)) $(BUILD)/libtxmem.a
	$(LINK)

# A test's own code is quicker to compile without.
$(call objects,$(TEST_SOURCES)): private SANITIZE_FLAGS := $(if $(SANITIZE),-O1 -g0)
$(call test_programs,$(TEST_HELPERS)): private SANITIZE_FLAGS :=

$(call test_programs,$(TEST_HELPERS)): $(BUILD)/libtxmem-32.a
	$(LINK) -m32 -static

IN_MUTANT = $(if $(BROKEN),selftests/checks/mutants/with '$(BROKEN)')
RUN_TESTS = $(IN_MUTANT) selftests/run-tests $(if $(CASE),--case '$(CASE)') \
	$(if $(JOBS),--jobs '$(JOBS)')

OTHER_KERNELS := test-6.12 test-rt test-debug test-slow-others
TEST_ALL_STEPS += test-slow $(OTHER_KERNELS)
CI_SKIP += test-slow $(OTHER_KERNELS)
CI_EXTRA += test-slow-distinct debug-kernel
CI_LAST += test-debug-short
IDLE_STEPS += debug-kernel

.PHONY: kselftest test test-slow test-slow-distinct $(OTHER_KERNELS) test-here
.PHONY: debug-kernel test-debug-short

kselftest:
	@source=$$(tools/guest/source) && mkdir -p $(BUILD) && \
		ln -sfn "$$source/tools/testing/selftests" $(KSELFTEST)

test: ## run the selftests on both engines; takes KERNELS, TESTS, CASE, BROKEN and JOBS
	@$(RUN_TESTS) --kernels '$(KERNELS)' $(TESTS)

test-slow: ## run the slow selftests on the newest kernel
	@$(RUN_TESTS) --kernels latest --suite slow

test-slow-distinct: ## run the slow selftests that do not repeat a fast one
	@$(RUN_TESTS) --kernels latest crowd_test trace_cmd_test

test-slow-others: ## run the slow selftests on 6.1, rt and debug
	@$(RUN_TESTS) --kernels '6.1 rt debug' --suite slow

test-6.12: ## run the selftests on Linux 6.12
	@$(RUN_TESTS) --kernels 6.12

test-rt: ## run the selftests on the PREEMPT_RT kernel
	@$(RUN_TESTS) --kernels rt

test-debug: ## run the selftests under KASAN, lockdep and kmemleak
	@$(RUN_TESTS) --kernels debug

debug-kernel:
	@tools/guest/kernel debug

test-debug-short: ## run the selftests of the ioctls and of injected faults on that kernel
	@$(RUN_TESTS) --kernels debug inject_test uapi_test seal_test

test-here:
	@$(RUN_TESTS) --kernels here $(TESTS)
