# SPDX-License-Identifier: GPL-2.0
#
# Builds the selftests into $(BUILD)/selftests, and with -DTXM_BROKEN into
# $(BUILD)/selftests-broken. selftests/run-tests picks which, and runs them.

KERNELS ?= 6.1 6.12

TEST_SUPPORT := $(wildcard selftests/support/*.c)
TEST_HELPERS := $(patsubst selftests/helpers/%.c,%,$(wildcard selftests/helpers/*.c))
TEST_HELPERS_32 := $(filter %_32,$(TEST_HELPERS))
TEST_HELPERS_64 := $(filter-out %_32,$(TEST_HELPERS))

# A link to the kernel's kselftest directory in the cache.
KSELFTEST := $(BUILD)/kselftest

# $(call test_rules,DIRECTORY,VARIANT,LIBRARY)
define test_rules
$(BUILD)/obj/$2/selftests/%.o: TXM_CFLAGS += -Iselftests -isystem $(KSELFTEST)

$(call objects,$(wildcard selftests/*.c selftests/*/*.c),$2): | kselftest

$1/%_test: $(call objects,selftests/%_test.c $(TEST_SUPPORT),$2) $3
	$$(LINK)

$1/%_test: $(call objects,selftests/slow/%_test.c $(TEST_SUPPORT),$2) $3
	$$(LINK)

$1/libsupport.a: $(call objects,$(TEST_SUPPORT),$2)
	$$(ARCHIVE)

$(TEST_HELPERS_64:%=$1/%): $1/%: $(call objects,selftests/helpers/%.c,$2) $1/libsupport.a $3
	$$(LINK)

$(TEST_HELPERS_32:%=$1/%): $1/%: $(call objects,selftests/helpers/%.c,32) $(BUILD)/libtxmem-32.a
	$$(LINK) -m32 -static
endef

$(eval $(call test_rules,$(BUILD)/selftests,plain,$(BUILD)/libtxmem.a))
$(eval $(call test_rules,$(BUILD)/selftests-broken,broken,$(BUILD)/libtxmem-broken.a))

$(BUILD)/obj/32/selftests/%.o: TXM_CFLAGS += -Iselftests -isystem $(KSELFTEST)
$(call objects,$(TEST_HELPERS_32:%=selftests/helpers/%.c),32): | kselftest packages-32

RUN_TESTS = selftests/run-tests $(if $(CASE),--case '$(CASE)') \
	$(if $(BROKEN),--broken '$(BROKEN)') $(if $(JOBS),--jobs '$(JOBS)')

TEST_ALL_STEPS += test-slow test-rt test-debug test-slow-others
CI_SKIP += test-slow-others

.PHONY: kselftest test test-slow test-rt test-debug test-slow-others test-here

kselftest:
	@source=$$(tools/guest/source) && mkdir -p $(BUILD) && \
		ln -sfn "$$source/tools/testing/selftests" $(KSELFTEST)

test: ## run the selftests in guests; takes KERNELS, TESTS, CASE, BROKEN and JOBS
	@$(RUN_TESTS) --kernels '$(KERNELS)' $(TESTS)

test-slow: ## run the selftests of selftests/slow on 6.12
	@$(RUN_TESTS) --kernels 6.12 --suite slow

test-slow-others: ## run them on the other three kernels
	@$(RUN_TESTS) --kernels '6.1 rt debug' --suite slow

test-rt: ## run the selftests on the PREEMPT_RT kernel
	@$(RUN_TESTS) --kernels rt

test-debug: ## run the selftests under KASAN, lockdep and kmemleak
	@$(RUN_TESTS) --kernels debug

test-here:
	@$(RUN_TESTS) --kernels here $(TESTS)
